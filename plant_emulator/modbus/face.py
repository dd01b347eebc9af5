"""A plant's tags as Modbus tables. It answers requests, and does no I/O."""

import math
import struct
from collections.abc import Callable
from typing import NamedTuple

from plant_emulator.modbus.settings import FaceSettings, MapEntry
from plcsvc.core.errors import BadInput
from plcsvc.core.quality import is_good
from plcsvc.core.table import Point, TagTable
from plcsvc.core.tags import Kind, Refusal, Why
from plcsvc.drivers.modbus import protocol
from plcsvc.drivers.modbus.nodes import BIT_TABLES, ByteOrder, ModbusNode
from plcsvc.drivers.modbus.protocol import Refused

_READS = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_ANY_UNIT = (0, 255)
_EXCEPTION_FOR = {
    Why.NOT_WRITABLE: protocol.BAD_ADDRESS,
    Why.INVALID_STATE: protocol.BUSY,
    Why.NO_COMMUNICATION: protocol.FAILURE,
}


class Mapped(NamedTuple):
    """One tag at its node."""

    point: Point
    entry: MapEntry
    order: ByteOrder

    def read(self) -> bytes:
        """Modbus has no quality, so a value that is not Good is refused, as many devices do."""
        (reading, quality), entry = self.point.reading(), self.entry
        value, node = float(reading), entry.node
        if entry.raw and entry.range:
            value = entry.range.rescale(value, entry.raw)
        if is_good(quality) and (math.isfinite(value) or not node.is_whole):
            return node.encode(value, self.order)
        if entry.bad_value is None:
            raise Refused(protocol.FAILURE)
        return node.encode(entry.bad_value, self.order)

    def accept(self, data: bytes, start: int) -> object:
        """The value for the tag. Raises Refusal."""
        entry, tag = self.entry, self.point.tag
        if tag.writer is None:
            raise Refusal(Why.NOT_WRITABLE, "is read-only")
        value = entry.node.decode(data, start, self.order)
        return tag.accept(
            entry.raw.rescale(value, entry.range) if entry.raw and entry.range else value
        )


class ModbusFace:
    def __init__(
        self, settings: FaceSettings, tags: TagTable, blame: Callable[[str, str], str]
    ) -> None:
        """Raises BadInput if the map does not fit the tags."""
        self.settings, self._tags = settings, tags
        self._units = {settings.unit_id}
        self._at: dict[tuple[int, str, int], Mapped] = {}
        for name, entry in settings.map.items():
            key, node = f'modbus.map."{name}"', entry.node
            try:
                mapped = Mapped(tags[name], entry, entry.byte_order or settings.byte_order)
            except Refusal as refusal:
                raise BadInput(blame(key, str(refusal))) from None
            if mapped.point.tag.kind is Kind.STRING:
                raise BadInput(blame(key, "is text, which Modbus cannot carry; remove it"))
            self._units.add(unit := settings.unit_id if entry.unit_id is None else entry.unit_id)
            for address in range(node.address, node.end):
                if (
                    other := self._at.setdefault((unit, node.table, address), mapped)
                ) is not mapped:
                    overlap = f"overlaps {other.point.tag.name} at {other.entry.node}; move one"
                    raise BadInput(blame(key, overlap))

    def covers(self, unit: int, node: ModbusNode) -> bool:
        addresses = range(node.address, node.end)
        return all((self._own(unit), node.table, each) in self._at for each in addresses)

    def answer(self, unit: int, request: bytes) -> bytes:
        """The reply's function code and data."""
        try:
            if self._own(unit) not in self._units:
                raise Refused(protocol.NO_TARGET)
            return self._serve(self._own(unit), request)
        except Refused as refused:
            code = refused.code
        except Refusal as refusal:
            code = _EXCEPTION_FOR.get(refusal.why, protocol.BAD_VALUE)
        except struct.error:
            code = protocol.BAD_VALUE
        return bytes([request[0] | 0x80, code])

    def _own(self, unit: int) -> int:
        return self.settings.unit_id if unit in _ANY_UNIT and unit not in self._units else unit

    def _serve(self, unit: int, request: bytes) -> bytes:
        function = request[0]
        if function not in (*_READS, 5, 6, 15, 16, 22):
            raise Refused(protocol.BAD_FUNCTION)
        start, number = struct.unpack_from(">HH", request, 1)
        if table := _READS.get(function):
            _require(len(request) == 5 and 1 <= number <= (2000 if table in BIT_TABLES else 125))
            data = self._read(unit, table, start, number)
            data = protocol.packed(data) if table in BIT_TABLES else data
            return bytes([function, len(data)]) + data
        if function == 5:
            _require(len(request) == 5 and number in (0, 0xFF00))
            self._write(unit, "coil", start, 1, bytes([bool(number)]))
        elif function == 6:
            _require(len(request) == 5)
            self._write(unit, "holding", start, 1, request[3:])
        elif function == 22:
            (ones,) = struct.unpack(">H", request[5:])
            present = int.from_bytes(self._read(unit, "holding", start, 1))
            self._write(unit, "holding", start, 1, (present & number | ones & ~number).to_bytes(2))
            return request
        else:
            size, most = ((number + 7) // 8, 1968) if function == 15 else (2 * number, 123)
            _require(1 <= number <= most and len(request) == 6 + size and request[5] == size)
            data = protocol.bits_of(request[6:]) if function == 15 else request[6:]
            self._write(unit, "coil" if function == 15 else "holding", start, number, data)
        return request[:5]

    def _within(self, unit: int, table: str, start: int, count: int) -> list[Mapped]:
        found: list[Mapped] = []
        address = start
        while address < start + count:
            if (mapped := self._at.get((unit, table, address))) is None:
                raise Refused(protocol.BAD_ADDRESS)
            found.append(mapped)
            address = mapped.entry.node.end
        return found

    def _read(self, unit: int, table: str, start: int, count: int) -> bytes:
        found, width = self._within(unit, table, start, count), 1 if table in BIT_TABLES else 2
        skipped = width * (start - found[0].entry.node.address)
        return b"".join(mapped.read() for mapped in found)[skipped : skipped + width * count]

    def _write(self, unit: int, table: str, start: int, count: int, data: bytes) -> None:
        """Every value is checked before any is applied, and none may be written in part."""
        found = self._within(unit, table, start, count)
        if (found[0].entry.node.address, found[-1].entry.node.end) != (start, start + count):
            raise Refused(protocol.BAD_ADDRESS)
        for name, value in [(each.point.tag.name, each.accept(data, start)) for each in found]:
            self._tags.write(name, value)


def _require(is_well_formed: bool) -> None:
    if not is_well_formed:
        raise Refused(protocol.BAD_VALUE)
