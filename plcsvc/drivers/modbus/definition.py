"""Modbus's entry in the catalogue, with the checks that need no device."""

import os
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from typing import Any

from plcsvc.core.errors import BadInput
from plcsvc.drivers.driver import Driver, DriverDefinition, Signals
from plcsvc.drivers.emulator import Plant
from plcsvc.drivers.location import network_location
from plcsvc.drivers.modbus.nodes import BIT_TABLES, WRITABLE_TABLES, ModbusNode
from plcsvc.drivers.modbus.plan import Signal, runs_to_read, runs_to_write
from plcsvc.drivers.modbus.settings import SCHEMES, SERIAL, ModbusKeys, ModbusSettings
from plcsvc.engine.address import Address
from plcsvc.engine.definition import BlockDefinition
from plcsvc.engine.image import DeviceImage
from plcsvc.engine.plc_settings import PlcSettings
from plcsvc.parts.signals import Analogue

_FRAMING = 3  # An RTU frame adds the unit's number and two bytes of checksum.


class ModbusDefinition(DriverDefinition[ModbusSettings]):
    schemes = SCHEMES
    example = "modbus+tcp://192.0.2.5:502"
    Settings = ModbusSettings
    protocol_keys = (ModbusKeys,)

    def locate(self, address: Address, is_output: bool) -> list[Hashable]:
        node, bit = ModbusNode.parse(address.node), address.bit
        size = node.end - node.address
        if bit is not None and not (node.type and node.is_whole and bit < 16 * size):
            raise ValueError(f"{node} has no bit {bit}; `bit` counts from 0, within an integer")
        for value in address.bad_values:
            if not node.limits.holds(value):
                other = value - 2 ** (16 * size) * (1 if value > 0 else -1)
                hint = f"write {other:.0f}" if node.limits.holds(other) else "remove it"
                raise ValueError(f"{node} can never read {value:.10g}; in `bad_values`, {hint}")
        if is_output:
            self._require_writable(node, bit)
        # On Modbus TCP, the numbers 0 and 255 both mean the device at that address itself.
        where = self._port, self.settings.unit_id % 255, node.table
        bits = range(16 if node.type else 1) if bit is None else [bit]
        return [(where, at, each) for at in range(node.address, node.end) for each in bits]

    @cached_property
    def _port(self) -> Hashable:
        """The serial port or the TCP port, in a form that is the same for all its spellings."""
        scheme, _, path = self.settings.endpoint.partition("://")
        return os.path.realpath(path) if scheme == SERIAL else network_location(f"//{path}")

    def check(self, blocks: Mapping[str, BlockDefinition[Any]], scan: float) -> None:
        ours, first = self.settings.line, self._neighbours(blocks)[0]
        if first.settings.endpoint != ours.endpoint:
            remedy = f'write "{first.settings.endpoint}" here too, so that they share it'
            self.reject(("endpoint",), f"is the port of {first.name} by another path; {remedy}")
        for key, value in first.settings.line._asdict().items():
            if getattr(ours, key) != value:
                self.reject((key,), f"differs from that of {first.name}, which is on the same line")

    def warnings(
        self, blocks: Mapping[str, BlockDefinition[Any]], signals: Signals, plc: PlcSettings
    ) -> Iterator[str]:
        if self.settings.timestamps == "device":
            yield f"device.{self.name}.timestamps: Modbus has none, so values get the scan's time"
        for key, address, is_output in signals[self.name]:
            node = ModbusNode.parse(address.node)
            if explanation := node.convention():
                yield f"{key}.node: {explanation}. Ignore this if {node.address} is right"
            if isinstance(address, Analogue) and node.type and address.bit is None:
                ends = address.raw or address.range
                if is_output and not all(map(node.limits.holds, ends)):
                    yield f"{key}: {node.type} cannot hold {ends}, so it is limited; check `raw`"
        units, line = self._neighbours(blocks), self.settings.line
        if (
            units[0] is self
            and plc.speed
            and (line.scheme == SERIAL or "baud" in self.settings.model_fields_set)
        ):
            needed = sum(unit.time_on_the_line(signals) for unit in units)
            if needed > plc.wall_period:
                yield (
                    f"device.{self.name}: at {line.baud} baud one scan's requests take at least "
                    f"{needed * 1000:.0f} ms, and the scan is {plc.wall_period * 1000:g} ms; "
                    "lengthen plc.scan, raise `baud`, or use addresses that are neighbours"
                )

    def time_on_the_line(self, signals: Signals) -> float:
        """Return the seconds for a scan that writes every output, if the unit answers at once."""
        device, reads, writes = self.settings, [], []
        for _, address, is_output in signals[self.name]:
            if is_output:
                writes.append(signal := Signal.of(address, "ABCD"))
                signal.write_group = None if signal.bit is None else signal
            if not is_output or device.write == "on_change":
                reads.append(Signal.of(address, "ABCD"))
        sizes = [7 + _bytes_for(run.table, run.count) for run in runs_to_read(reads)]
        for run in runs_to_write(writes, device.write_function):
            single = run.count == 1 and (run.table == "coil" or device.write_function == 6)
            sizes.append(10 if single else 11 + _bytes_for(run.table, run.count))
        line = device.line
        gaps = line.gap + max(line.gap, device.pause)
        return sum(line.time_for(size + 2 * _FRAMING) + gaps for size in sizes)

    def build_driver(self, image: DeviceImage, plc: PlcSettings, credentials: Any) -> Driver:
        from plcsvc.drivers.modbus.driver import ModbusDriver
        from plcsvc.drivers.modbus.line import LineUnit

        return ModbusDriver(self.settings, image, plc, LineUnit(self.settings))

    def build_for_plant(self, image: DeviceImage, plc: PlcSettings, plant: Plant) -> Driver:
        """Build the real driver on the plant's Modbus face, so byte orders are tried too."""
        from plcsvc.drivers.modbus.driver import ModbusDriver
        from plcsvc.drivers.modbus.simulated import SimulatedUnit

        for channel in (*image.inputs, *image.outputs):
            node, unit = ModbusNode.parse(channel.address.node), self.settings.unit_id
            if not (plant.modbus and plant.modbus.covers(unit, node)):
                remedy = (
                    f'add it to the plant file, like modbus.map."{plant.signals[0]}" = "{node}"'
                )
                raise BadInput(f"the plant has nothing at {node} of unit {unit}; {remedy}")
        image.connect()
        return ModbusDriver(self.settings, image, plc, SimulatedUnit(plant, self.settings.unit_id))

    def _neighbours(self, blocks: Mapping[str, BlockDefinition[Any]]) -> list["ModbusDefinition"]:
        """Return the units on this line. A serial port can be opened once, by any of its paths."""
        units = (each for each in blocks.values() if isinstance(each, ModbusDefinition))
        if self.settings.line.scheme == SERIAL:
            return [each for each in units if each._port == self._port]
        return [each for each in units if each.settings.endpoint == self.settings.endpoint]

    def _require_writable(self, node: ModbusNode, bit: int | None) -> None:
        if node.table not in WRITABLE_TABLES:
            raise ValueError(
                f"the table {node.table} cannot be written; use a coil or a holding register"
            )
        if node.end - node.address > 1 and bit is not None:
            raise ValueError("a bit is written within one register; give that register as uint16")
        if node.end - node.address > 1 and self.settings.write_function == 6:
            raise ValueError(
                f"function 6 would write a {node.type} in pieces; use write_function = 16"
            )


def _bytes_for(table: str, count: int) -> int:
    return (count + 7) // 8 if table in BIT_TABLES else 2 * count
