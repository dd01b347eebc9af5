"""The driver for an OPC UA server."""

import asyncio
import itertools
import logging
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from time import monotonic

from plcsvc.core.quality import CLAMPED, DEVICE_FAILURE, OUT_OF_RANGE, is_good
from plcsvc.drivers.driver import RETRY, Driver
from plcsvc.drivers.opcua.plant_clock import PlantClock
from plcsvc.drivers.opcua.settings import OpcUaKeys, OpcUaSettings
from plcsvc.drivers.opcua.variable import UNKNOWN_NODE, Demand, Variable
from plcsvc.drivers.read_back import ReadBack
from plcsvc.engine.image import CONNECTING, DeviceImage, Output, Problem
from plcsvc.engine.plc_settings import PlcSettings
from plcsvc.host.stopping import first_to_end
from plcsvc.security.setup import Credentials
from plcsvc.ua.client import Connection, Denied, Faulted, Unreachable
from plcsvc.ua.data_types import DataTypes, Structure
from plcsvc.ua.nodeid import NodeId
from plcsvc.ua.numbers import limits_of, rounded
from plcsvc.ua.status import status_name
from plcsvc.ua.values import DataType

_LONGEST_RETRY = 3.0
_STABLE = 10.0  # After a connection that lasted this long, the next loss is tried again at once.
_SILENT_START = 5.0  # A first connection that takes longer than this raises the alarm meanwhile.
_CODE = 0xFFFF0000  # The rest of a status is flags.
_NO_RANGES = (
    "BadWriteNotSupported",
    "BadNotSupported",
    "BadIndexRangeInvalid",
    "BadNotImplemented",
    "BadTypeMismatch",
)

log = logging.getLogger(__name__)


class OpcUaDriver(Driver):
    def __init__(
        self,
        settings: OpcUaSettings,
        image: DeviceImage,
        plc: PlcSettings,
        credentials: Credentials | None,
    ) -> None:
        super().__init__(image)
        self._settings, self._credentials = settings, credentials
        self._clock = PlantClock(plc, image)
        self._connection: Connection | None = None
        self._lost = asyncio.Event()
        self._variables: dict[NodeId, Variable] = {}
        self._variable_of: dict[Output, Variable] = {}
        self._revision = -1
        self._namespaces: list[str] = []
        self._bad_state = self._bad_reads = ""
        self._warned: set[str] = set()
        self._read_back = ReadBack(image, settings, plc, self._read_outputs)
        self._has_both_spellings = False  # Some outputs use ns=, and some nsu=.

    async def run(self) -> None:
        await first_to_end(self._keep_connected(), self._read_back.run())

    async def _keep_connected(self) -> None:
        device, abandoned, pause = self._settings, None, RETRY / 2
        slow_start = asyncio.get_running_loop().call_later(_SILENT_START, self._report_slow_start)
        try:
            while True:
                link = Connection(
                    device.endpoint,
                    device.timeout,
                    self._credentials,
                    device.connect_timeout,
                    abandoned,
                )
                began, denied = monotonic(), False
                self._lost.clear()
                try:
                    async with link:
                        await self._stay_connected(link)
                except Unreachable as error:
                    denied = isinstance(error, Denied)
                    # If the scan gave the link up, its reason is the cause of this error too.
                    if denied or not (self.is_starting or self._lost.is_set()):
                        self._lose(error)
                # The OPC UA stack can swallow a cancellation that meets a failing connection.
                if (task := asyncio.current_task()) and task.cancelling():
                    raise asyncio.CancelledError
                # Each try that gets through costs a small device dearly, so those are spaced out.
                if monotonic() - began > _STABLE or not link.stack.was_reached:
                    pause = RETRY / 2
                await asyncio.sleep(
                    _LONGEST_RETRY if denied else RETRY / 5 if self.is_starting else pause
                )
                abandoned, pause = link.abandoned, min(2 * pause, _LONGEST_RETRY)
        finally:
            slow_start.cancel()

    async def read(self) -> None:
        self._follow_image()
        if (link := self._connection) is None:
            return
        wanted = [(v, v.node) for v in self._variables.values() if v.node and v.needs_reading()]
        try:
            samples, self._bad_reads = await link.read([node for _, node in wanted]), ""
        except Faulted as fault:
            self._bad_reads = f"it answers every read with {status_name(fault.code)}"
            for variable, _ in wanted:
                if variable.overwrites_others:
                    for output in variable.outputs:
                        output.fail(DEVICE_FAILURE, "cannot be written whole while it is not read")
        except Unreachable as error:
            self._lose(error, link)
        else:
            for (variable, node), sample in zip(wanted, samples, strict=True):
                if variable.node is node and link is self._connection:
                    for output in variable.store(sample, self.without_a_value):
                        kind = variable.types[output]
                        self.declare(output, limits_of(kind), partial(rounded, kind))
                    if self._settings.timestamps == "device":
                        variable.stamp(sample)
        self.image.trouble = self._bad_state or self._bad_reads

    async def write(self) -> None:
        demands = self.image.take_demands()
        if (link := self._connection) is None or not demands:
            return
        if is_watched := self._read_back.begin_write(demands):
            await self._read_back.before_write()
        try:
            if link is self._connection and (again := await self._send(link, demands)):
                await self._send(link, again)
        except Unreachable as error:
            self._lose(error, link)
        if is_watched:
            await self._read_back.after_write()

    async def advance(self, time: float) -> bool:
        if (link := self._connection) is None:
            return False
        try:
            return await self._clock.advance(link, time)
        except Unreachable as error:
            self._lose(error, link)
            return False

    async def _send(self, link: Connection, demands: list[Demand]) -> list[Demand]:
        """Write the demands, and return those turned down only for being part of an array."""
        by_variable: defaultdict[Variable, list[Demand]] = defaultdict(list)
        variable_of = self._variable_of
        for demand in demands:
            by_variable[variable_of[demand[0]]].append(demand)
        writes = [(v, *each) for v, own in by_variable.items() for each in v.writes(own)]
        codes = await link.write([write for _, write, _ in writes])
        again: list[Demand] = []
        for (variable, write, carried), code in zip(writes, codes, strict=True):
            if is_good(code):
                clamped = code & _CODE == CLAMPED
                for output, value in carried:
                    output.confirm(value, clamped)
            elif write.index_range and status_name(code) in _NO_RANGES:
                variable.takes_ranges, again = False, again + carried
            else:
                why = f"refused the write: {status_name(code)}"
                for output, value in carried:
                    output.refuse(value, why, for_its_value=code & _CODE == OUT_OF_RANGE)
            if variable.overwrites_others and not write.index_range:
                node = variable.outputs[0].address.node
                self._warn(
                    f"{node} can only be written whole, which undoes what else changes it meanwhile"
                )
        return again

    async def _read_outputs(self, outputs: Sequence[Output]) -> dict[Output, float]:
        """Read outputs for `ReadBack`, and each node only once."""
        variables = {each: self._variable_of[each] for each in outputs if each in self._variable_of}
        nodes = {variable: variable.node for variable in variables.values() if variable.node}
        if (link := self._connection) is None or not nodes:
            return {}
        try:
            samples = dict(zip(nodes, await link.read(list(nodes.values())), strict=True))
        except Faulted:
            return {}
        except Unreachable as error:
            self._lose(error, link)
            return {}
        return {
            output: variable.number_in(samples[variable], output.address)
            for output, variable in variables.items()
            if variable in samples
        }

    def _doubly_driven(self) -> Problem | None:
        """Find two outputs on one node. Only the device knows which ns= is which nsu=."""
        owners: dict[object, Output] = {}
        for variable in self._variables.values():
            for output in variable.outputs if variable.node else ():
                place = variable.node, OpcUaKeys.of(output.address)
                is_driven = output not in self.image.abandoned
                if is_driven and (first := owners.setdefault(place, output)) is not output:
                    why = f"is the same node as {first.address}; give each output one owner"
                    return output.describe(why)
        return None

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning("device %s: %s", self.image.name, text)

    def _follow_image(self) -> None:
        """Group the channels by node, at the start and again after a reload."""
        image = self.image
        if self._revision == image.revision:
            return
        self._revision, before, self._variables = image.revision, self._variables, {}
        parse = cache(NodeId.parse)  # An array's node comes many times.
        for channel in (*image.inputs, *image.outputs):
            node = parse(channel.address.node)
            if node not in self._variables:
                self._variables[node] = variable = before.get(node) or Variable()
                variable.inputs, variable.outputs, variable.shape = [], [], None
            if isinstance(channel, Output):
                self._variables[node].outputs.append(channel)
                self._variable_of[channel] = self._variables[node]
            else:
                self._variables[node].inputs.append(channel)
        spellings = {type(node.namespace) for node, each in self._variables.items() if each.outputs}
        self._has_both_spellings = len(spellings) > 1
        in_use = {f"ns={node.namespace}" for node in self._variables}
        image.memory = {key: uri for key, uri in image.memory.items() if key in in_use}

    async def _stay_connected(self, link: Connection) -> None:
        self._follow_image()
        for variable in self._variables.values():
            variable.node = None  # A restarted server may have other types and other namespaces.
        if link.stack.sent_clear_password:
            self._warn('its password goes over the network in the clear; set security = "encrypt"')
        types, has_met_clock = DataTypes(link), False
        for tick in itertools.count():
            try:
                await self._survey(link, types)
                if not has_met_clock:
                    await self._clock.meet(link)
                elif self.image.emulated and tick % 4 == 0:
                    await self._clock.compare_speeds(link)
                has_met_clock = True
            except Faulted as fault:
                self._bad_state = f"it answers every read with {status_name(fault.code)}"
            self.image.trouble = self._bad_state or self._bad_reads
            self._read_back.report_clash(
                self._doubly_driven() if self._has_both_spellings else None
            )
            if not tick:
                self._connection = link
                self.connect(link.endpoint)
            with suppress(TimeoutError):
                async with asyncio.timeout(RETRY):
                    await self._lost.wait()
            if self._lost.is_set():
                return

    async def _survey(self, link: Connection, types: DataTypes) -> None:
        """Look at the server's state, and for nodes: some servers listen before they have all."""
        state = await link.read_status()
        self._bad_state = "" if state in ("Running", "Unknown") else f"its state is {state}"
        renumbered = link.namespaces[: len(self._namespaces)] != self._namespaces
        self._namespaces, located = link.namespaces, []
        for node_id, variable in self._variables.items():
            if variable.node and not renumbered:
                continue
            if objection := self._objection(node_id):
                variable.reject(objection)
            elif (node := link.locate(node_id)) != variable.node and node:
                located.append((variable, node))
                if variable.node:
                    variable.reject("has moved to another namespace index")
        declared = await link.read([node for _, node in located], "DataType")
        for (variable, node), sample in zip(located, declared, strict=True):
            if (name := status_name(sample.quality)) in UNKNOWN_NODE:
                variable.reject(f"is not a variable on the device ({name}); check `node`")
                continue
            kind = await types.resolve(sample.value)
            if isinstance(kind, Structure):
                variable.structure, variable.data_type = kind, DataType.ExtensionObject
            else:
                variable.structure = None
                variable.data_type = DataType.Double if kind in (None, DataType.Variant) else kind
            channels = (*variable.inputs, *variable.outputs)  # A reload may add an output.
            if any(OpcUaKeys.of(channel.address).index is not None for channel in channels):
                # A server that ignores ranges returns the whole array, and would keep only a part.
                (part,) = await link.read([node], index_range="1")
                variable.takes_ranges = isinstance(part.value, list) and len(part.value) == 1
            variable.node, variable.shape = node, None

    def _objection(self, node: NodeId) -> str:
        """Return why a node must not be used. An index keeps the meaning that it first had."""
        if isinstance(index := node.namespace, str):
            missing = "is in a namespace that the device does not have; check `node`"
            return "" if index in self._namespaces else missing
        if index >= len(self._namespaces):
            return "is in a namespace that the device does not have; check `node`" * bool(
                self._namespaces
            )
        if f"ns={index}" not in self.image.memory:
            self.image.memory = self.image.memory | {f"ns={index}": self._namespaces[index]}
        was, now = self.image.memory[f"ns={index}"], self._namespaces[index]
        if was == now:
            return ""
        return (
            f"may be another node now, since ns={index} has changed from {was} to {now}; "
            f"write nsu={was} in place of ns={index}, or nsu={now} if that is the one you mean"
        )

    def _report_slow_start(self) -> None:
        if self.image.problem == CONNECTING:
            self.lose(
                f"{self._settings.endpoint} has not let us connect within {_SILENT_START:g} s"
            )

    def _lose(self, error: Unreachable, link: Connection | None = None) -> None:
        if link is not None and link is not self._connection:
            return  # That connection has already been given up.
        self._connection, self._bad_state, self._bad_reads = None, "", ""
        self._lost.set()
        self.lose(str(error), is_news=isinstance(error, Denied))
