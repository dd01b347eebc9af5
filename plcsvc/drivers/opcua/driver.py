"""The driver for any OPC UA server."""

import asyncio
import itertools
import logging
import math
from contextlib import suppress
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from plcsvc.core.quality import (
    CLAMPED,
    CONFIGURATION_ERROR,
    NO_COMMUNICATION,
    OUT_OF_RANGE,
    is_bad,
    is_good,
)
from plcsvc.drivers.driver import Driver
from plcsvc.drivers.opcua.plant_clock import PlantClock
from plcsvc.drivers.opcua.settings import OpcUaSettings
from plcsvc.engine.image import CONNECTING, Channel, DeviceImage, Output
from plcsvc.engine.plc_settings import PlcSettings
from plcsvc.security.setup import Credentials
from plcsvc.ua.client import Connection, DataType, Denied, Node, Sample, Unreachable
from plcsvc.ua.nodeid import NodeId
from plcsvc.ua.numbers import NUMERIC, convert, declared_type
from plcsvc.ua.status import status_name

_RETRY = 0.25  # seconds between attempts to connect, or to find a missing node
_RETRY_DENIED = 3.0
_STARTING = 2.0  # a device that is started with us raises no alarm by coming this much later
_CODE = 0xFFFF0000  # The rest of a status is flags.
_UNKNOWN_NODE = ("BadNodeIdUnknown", "BadNodeIdInvalid", "BadAttributeIdInvalid")

log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Variable:
    """One node of the device, and the channels on it: several, if it is an array."""

    inputs: list[Channel] = field(default_factory=list)
    outputs: list[Output] = field(default_factory=list)
    node: Node | None = None  # None until the device is known to have it
    data_type: DataType = DataType.Double
    array: list[Any] | None = None  # as last read; an array is written whole

    def needs_reading(self) -> bool:
        if self.inputs or self.array is not None:
            return True
        return any(output.needs_reading for output in self.outputs)


class OpcUaDriver(Driver):
    def __init__(
        self,
        settings: OpcUaSettings,
        image: DeviceImage,
        plc: PlcSettings,
        credentials: Credentials | None,
    ) -> None:
        super().__init__(image)
        self._credentials = credentials
        self._clock = PlantClock(plc, image)
        self._settings = settings
        self._connection: Connection | None = None
        self._lost = asyncio.Event()
        self._variables: dict[NodeId, _Variable] = {}
        self._variable_of: dict[Output, _Variable] = {}
        self._revision = -1

    async def run(self) -> None:
        endpoint, timeout = self._settings.endpoint, self._settings.timeout
        patient_until = monotonic() + _STARTING
        while True:
            pause = _RETRY
            try:
                async with Connection(endpoint, timeout, self._credentials) as link:
                    await self._stay_connected(link)
            except Denied as error:
                pause = _RETRY_DENIED
                self._lose(error)
            except Unreachable as error:
                if self.image.problem == CONNECTING and monotonic() < patient_until:
                    pause /= 5
                else:
                    self._lose(error)
            # The OPC UA stack can swallow a cancellation that meets a failing connection.
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError
            await asyncio.sleep(pause)

    async def read(self) -> None:
        self._follow_image()
        if (link := self._connection) is None:
            return
        wanted = [(v, v.node) for v in self._variables.values() if v.node and v.needs_reading()]
        try:
            samples = await link.read([node for _, node in wanted])
        except Unreachable as error:
            self._lose(error, link)
            return
        for (variable, _), sample in zip(wanted, samples, strict=True):
            self._store(variable, sample)

    async def write(self) -> None:
        demands = self.image.take_demands()
        if (link := self._connection) is None or not demands:
            return
        values: dict[_Variable, Any] = {}
        sent = [(out, demand) for out, demand in demands if self._encode(out, demand, values)]
        request = [(v.node, value, v.data_type) for v, value in values.items() if v.node]
        try:
            codes = dict(zip(values, await link.write(request) if request else (), strict=True))
        except Unreachable as error:
            self._lose(error, link)
            return
        for output, demand in sent:
            if is_good(code := codes[self._variable_of[output]]):
                output.confirm(demand, clamped=code & _CODE == CLAMPED)
            else:
                why = f"refused the write: {status_name(code)}"
                output.refuse(demand, why, for_its_value=code & _CODE == OUT_OF_RANGE)

    async def advance(self, time: float) -> bool:
        if (link := self._connection) is None:
            return False
        try:
            return await self._clock.advance(link, time)
        except Unreachable as error:
            self._lose(error, link)
            return False

    def _follow_image(self) -> None:
        """Group the channels by node, at the start and again after a reload."""
        image = self.image
        if self._revision == image.revision:
            return
        self._revision, before, self._variables = image.revision, self._variables, {}
        for channel in (*image.inputs, *image.outputs):
            node = NodeId.parse(channel.address.node)
            if node not in self._variables:
                self._variables[node] = variable = before.get(node) or _Variable()
                variable.inputs, variable.outputs = [], []
            if isinstance(channel, Output):
                self._variables[node].outputs.append(channel)
                self._variable_of[channel] = self._variables[node]
            else:
                self._variables[node].inputs.append(channel)
        if not image.connected and image.problem != CONNECTING:
            image.disconnect(NO_COMMUNICATION, image.problem)

    async def _stay_connected(self, link: Connection) -> None:
        self._follow_image()
        for variable in self._variables.values():
            variable.node = None  # a restarted server may number its namespaces anew
        self._lost.clear()
        await self._find_nodes(link)
        await self._clock.meet(link)
        self._connection = link
        self.image.connect()
        log.info("device %s: connected to %s", self.image.name, link.endpoint)
        for tick in itertools.count(1):
            with suppress(TimeoutError):
                async with asyncio.timeout(_RETRY):
                    await self._lost.wait()
            if self._lost.is_set():
                return
            if self.image.emulated and tick % 4 == 0:
                await self._clock.compare_speeds(link)
            if not all(v.node for v in self._variables.values()):
                await link.learn_namespaces()  # some servers listen before they have every node
                await self._find_nodes(link)

    async def _find_nodes(self, link: Connection) -> None:
        located = []
        for node_id, variable in self._variables.items():
            if variable.node is None:
                if node := link.locate(node_id):
                    located.append((variable, node))
                else:
                    self._misconfigured(variable, "is in a namespace that the device does not have")
        types = await link.read([node for _, node in located], "DataType")
        for (variable, node), declared in zip(located, types, strict=True):
            if (name := status_name(declared.quality)) in _UNKNOWN_NODE:
                self._misconfigured(variable, f"is not a variable on the device ({name})")
            else:
                variable.node, variable.data_type = node, declared_type(declared.value)

    def _misconfigured(self, variable: _Variable, why: str) -> None:
        for channel in (*variable.inputs, *variable.outputs):
            self._reject(channel, why)

    def _reject(self, channel: Channel, why: str) -> None:
        channel.fail(CONFIGURATION_ERROR, f"{why}; check `node` and `index`")

    def _store(self, variable: _Variable, sample: Sample) -> None:
        variable.array = sample.value if isinstance(sample.value, list) else None
        if sample.value is not None:
            variable.data_type = sample.data_type
        if variable.data_type not in NUMERIC:
            self._misconfigured(variable, f"holds a {variable.data_type.name}, not a number")
            return
        value, quality = sample.value, sample.quality
        usable, good = value is not None and not is_bad(quality), is_good(quality)
        for channel in (*variable.inputs, *variable.outputs):
            index = channel.address.index
            if misfit := _misfit(index, value):
                self._reject(channel, misfit)
            elif usable and good:
                channel.set(float(value if index is None else value[index]))
            elif isinstance(channel, Output) and index is None:
                # An output need not be readable, unless the rest of its array must be preserved.
                channel.set(float(value) if usable else channel.value)
            else:
                channel.set(float(value if index is None else value[index]) if usable else math.nan)
                why = "has no value" if good else f"is {status_name(quality)}"
                channel.fail(NO_COMMUNICATION if good else quality, why)

    def _encode(self, output: Output, demand: float, values: dict[_Variable, Any]) -> bool:
        variable = self._variable_of[output]
        try:
            value = convert(demand, variable.data_type)
        except OverflowError:
            why = f"is a {variable.data_type.name}, too small for OUT; check `range` and `raw`"
            output.refuse(demand, why, for_its_value=True)
            return False
        if variable.array is None:
            values[variable] = value
        else:
            # Whole, because many servers ignore IndexRange and would keep the one element only.
            variable.array[output.address.index or 0] = value
            values[variable] = variable.array
        return True

    def _lose(self, error: Unreachable, link: Connection | None = None) -> None:
        if link is not None and link is not self._connection:
            return  # news of a connection that has already been given up
        new_denial = isinstance(error, Denied) and str(error) != self.image.problem
        if self.image.connected or self.image.problem == CONNECTING or new_denial:
            log.warning("device %s: %s; trying again until it answers", self.image.name, error)
        self._connection = None
        self._lost.set()
        self.image.disconnect(NO_COMMUNICATION, str(error))


def _misfit(index: int | None, value: object) -> str:
    """Why the node cannot be the signal that the file says it is."""
    if not isinstance(value, list):
        return "is not an array" if index is not None and value is not None else ""
    if index is None:
        return "is an array"
    if index >= len(value):
        return f"has only {len(value)} elements, counted from 0"
    return "has more than one dimension" if isinstance(value[index], list) else ""
