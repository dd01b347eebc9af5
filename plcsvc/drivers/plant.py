"""The driver for the emulator in this process, and the scan cycle of a simulation."""

from collections.abc import Collection, Coroutine
from typing import Any, TypeVar, cast

from plcsvc.core.errors import BadInput, suggest
from plcsvc.core.quality import GOOD, grade
from plcsvc.core.table import Point
from plcsvc.core.tags import Refusal, Why
from plcsvc.drivers.driver import Driver
from plcsvc.drivers.emulator import Plant
from plcsvc.engine.engine import Engine
from plcsvc.engine.image import Channel, DeviceImage
from plcsvc.ua.nodeid import NodeId

T = TypeVar("T")


class PlantDriver(Driver):
    """What the OPC UA driver would do against the emulator, without the network or the waiting."""

    def __init__(self, plant: Plant, image: DeviceImage) -> None:
        super().__init__(image)
        self._inputs = [(each, each.is_plain, _point(plant, each)) for each in image.inputs]
        self._outputs = {output: _point(plant, output) for output in image.outputs}
        for output, point in self._outputs.items():
            if point.write is None:
                raise BadInput(f"{output.address} is not an input of the plant; choose one that is")
        image.connect()

    async def read(self) -> None:
        for channel, is_plain, point in self._inputs:
            value, quality = point.reading()
            (channel.set if is_plain else channel.receive)(float(value))
            if quality != GOOD:
                channel.fail(quality, f"is {grade(quality)}")
        for output, point in self._outputs.items():
            if output.needs_reading:
                value, quality = point.reading()
                output.receive(float(value) if quality == GOOD else output.value)

    async def write(self) -> None:
        for output, demand in self.image.take_demands():
            point = self._outputs[output]
            assert point.write
            try:
                point.write(point.tag.accept(demand))
                output.confirm(demand)
            except Refusal as refusal:
                why = f"refused the write: {refusal.why.value}"
                output.refuse(demand, why, for_its_value=refusal.why is Why.OUT_OF_RANGE)


async def scan_once(engine: Engine, drivers: Collection[Driver], now: float) -> None:
    """The scan cycle on a virtual clock, where no device is ever late."""
    for driver in drivers:
        await driver.read()
    engine.scan(now)
    for driver in drivers:
        await driver.write()


def without_waiting(work: Coroutine[Any, Any, T]) -> T:
    """Run something that awaits only PlantDrivers. They never wait, so it needs no event loop."""
    try:
        work.send(None)
    except StopIteration as done:
        return cast(T, done.value)
    raise RuntimeError("a driver has waited in a simulation")


def _point(plant: Plant, channel: Channel) -> Point:
    namespace, name = NodeId.parse(channel.address.node)
    known = namespace in (2, "urn:plant-emulator") and not channel.address.protocol_keys
    if not (known and isinstance(name, str) and name in plant.tags):
        remedy = suggest(channel.address.node, (f"ns=2;s={signal}" for signal in plant.signals))
        raise BadInput(f"the plant has no node {channel.address}; {remedy}")
    return plant.tags[name]
