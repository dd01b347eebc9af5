"""The emulator in this process: found through an entry point, never imported by name."""

from collections.abc import Collection
from importlib.metadata import entry_points
from typing import Protocol

from plcsvc.core.errors import BadInput, Failure, suggest
from plcsvc.core.quality import GOOD, is_bad
from plcsvc.core.table import Point, TagTable
from plcsvc.core.tags import Refusal, Why
from plcsvc.engine.image import Channel, DeviceImage
from plcsvc.files.document import Document
from plcsvc.security.settings import ServerSettings
from plcsvc.ua.nodeid import NodeId


class Plant(Protocol):
    tags: TagTable
    serving: ServerSettings
    state_dir: str
    endpoint: str
    speed: float
    seed: int

    @property
    def units(self) -> Collection[str]: ...

    @property
    def signals(self) -> list[str]: ...

    @property
    def failures(self) -> dict[str, str]: ...

    def advance(self, time: float) -> None: ...


def load_plant(document: Document) -> Plant:
    for entry in entry_points(group="plcsvc.plants", name="emulator"):
        plant: Plant = entry.load()(document)
        return plant
    raise Failure("the plant emulator is not installed; install plcsvc with pip")


class PlantDriver:
    """What the OPC UA driver would do against the emulator, without the network or the waiting."""

    def __init__(self, plant: Plant, image: DeviceImage) -> None:
        self._image = image
        self._inputs = [(channel, _point(plant, channel)) for channel in image.inputs]
        self._outputs = {output: _point(plant, output) for output in image.outputs}
        for output, point in self._outputs.items():
            if point.write is None:
                raise BadInput(f"{output.address} is not an input of the plant; choose one that is")
        image.connect()

    def read(self) -> None:
        for channel, point in self._inputs:
            value, quality = point.reading()
            channel.set(float(value))
            if quality != GOOD:
                channel.fail(quality, f"is {'Bad' if is_bad(quality) else 'Uncertain'}")
        for output, point in self._outputs.items():
            if output.needs_reading:
                value, quality = point.reading()
                output.set(float(value) if quality == GOOD else output.value)

    def write(self) -> None:
        for output, demand in self._image.take_demands():
            point = self._outputs[output]
            assert point.write
            try:
                point.write(point.tag.accept(demand))
                output.confirm(demand)
            except Refusal as refusal:
                why = f"refused the write: {refusal.why.value}"
                output.refuse(demand, why, for_its_value=refusal.why is Why.OUT_OF_RANGE)


def _point(plant: Plant, channel: Channel) -> Point:
    namespace, name = NodeId.parse(channel.address.node)
    known = namespace in (2, "urn:plant-emulator") and channel.address.index is None
    if not (known and isinstance(name, str) and name in plant.tags):
        remedy = suggest(channel.address.node, (f"ns=2;s={signal}" for signal in plant.signals))
        raise BadInput(f"the plant has no node {channel.address}; {remedy}")
    return plant.tags[name]
