"""Modbus nodes, such as `holding:101:float32`: how they are written, and how they hold a number."""

import re
import struct
from contextlib import suppress
from typing import Literal, NamedTuple

from plcsvc.core.errors import quote, suggest
from plcsvc.core.settings import Span

ByteOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]

BIT_TABLES = ("coil", "discrete")
WRITABLE_TABLES = ("coil", "holding")
_TABLES = (*BIT_TABLES, "holding", "input")
_TABLE_OF_DIGIT = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
_LAST_ADDRESS = 65_535
_FORMS = 'write "coil:N", "discrete:N", "holding:N:TYPE" or "input:N:TYPE", with N counted from 0'

# Each type has its format for `struct`, and the values that it can hold.
TYPES = {
    "int16": (">h", Span(-(2**15), 2**15 - 1)),
    "uint16": (">H", Span(0, 2**16 - 1)),
    "int32": (">i", Span(-(2**31), 2**31 - 1)),
    "uint32": (">I", Span(0, 2**32 - 1)),
    "float32": (">f", Span(-3.4028234663852886e38, 3.4028234663852886e38)),
    "float64": (">d", Span(-1.7976931348623157e308, 1.7976931348623157e308)),
}


class ModbusNode(NamedTuple):
    table: str
    address: int  # It is counted from 0, as on the wire.
    type: str = ""  # A coil or a discrete input has none.

    @classmethod
    def parse(cls, text: str) -> "ModbusNode":
        """Raises ValueError with the remedy. It never guesses which convention was meant."""
        table, number, kind, *rest = *(part.strip() for part in text.lower().split(":")), "", ""
        if re.fullmatch(r"[0134]x?\d{4,5}", table):
            raise ValueError(_explain_reference(table.replace("x", ""), number))
        if table not in _TABLES:
            hint = f"{suggest(table, _TABLES)} " if number.isdecimal() and table.isalpha() else ""
            hint = hint if hint.endswith("? ") else ""  # The forms list the choices anyway.
            raise ValueError(f"{quote(text)} is not a Modbus node; {hint}{_FORMS}")
        if not re.fullmatch(r"[0-9]{1,9}|0x[0-9a-f]{1,8}", number) or any(rest):
            raise ValueError(f"{quote(text)} is not a Modbus node; {_FORMS}")
        if table in BIT_TABLES and kind:
            raise ValueError(f'a {table} is one bit, and has no type; write "{table}:{number}"')
        if table not in BIT_TABLES and kind not in TYPES:
            types = ", ".join(TYPES)
            raise ValueError(
                f'{quote(text)} needs a type, as in "{table}:{number}:int16"; choose from {types}'
            )
        node = cls(table, int(number, 16 if "x" in number else 10), kind)
        if node.end - 1 > _LAST_ADDRESS:
            raise ValueError(
                node.convention() or f"{quote(text)} reaches past address {_LAST_ADDRESS}; lower it"
            )
        return node

    def __str__(self) -> str:
        return f"{self.table}:{self.address}:{self.type}".rstrip(":")

    @property
    def end(self) -> int:
        """The address after its last."""
        return self.address + (struct.calcsize(TYPES[self.type][0]) // 2 if self.type else 1)

    @property
    def limits(self) -> Span:
        return TYPES[self.type][1] if self.type else Span(0, 1)

    @property
    def is_whole(self) -> bool:
        return not self.type.startswith("float")

    def convention(self) -> str:
        """The explanation, if its address looks like a manual's reference number such as 40001."""
        digits = str(self.address)
        if len(digits) in (5, 6) and _TABLE_OF_DIGIT.get(digits[0]) == self.table:
            return _explain_reference(digits, self.type) if int(digits[1:]) else ""
        return ""

    def rounded(self, value: float) -> float:
        """The nearest value that the type has, before its limits are applied."""
        if not self.type:
            return float(value >= 0.5)
        if self.type == "float32":
            with suppress(OverflowError):
                return float(struct.unpack(">f", struct.pack(">f", value))[0])
        return round(value) if self.is_whole else value

    def encode(self, value: float, order: ByteOrder) -> bytes:
        """A value that does not fit is limited. A bit takes a whole byte here."""
        value = self.limits.clamp(self.rounded(value))
        if not self.type:
            return bytes([int(value)])
        return _reordered(struct.pack(TYPES[self.type][0], value), order)

    def decode(self, data: bytes, start: int, order: ByteOrder) -> float:
        """From the reply to a read that began at the address `start`."""
        if not self.type:
            return data[self.address - start]
        own = data[2 * (self.address - start) : 2 * (self.end - start)]
        value: float = struct.unpack(TYPES[self.type][0], _reordered(own, order))[0]
        return value


def _reordered(data: bytes, order: ByteOrder) -> bytes:
    """A is the most significant byte. Each of the four orders is its own inverse."""
    if order == "ABCD":
        return data
    words = [data[at : at + 2] for at in range(0, len(data), 2)]
    words = words[::-1] if order in ("CDAB", "DCBA") else words
    return b"".join(word[::-1] if order in ("BADC", "DCBA") else word for word in words)


def _explain_reference(digits: str, kind: str) -> str:
    table, number = _TABLE_OF_DIGIT[digits[0]], int(digits[1:])
    node = ModbusNode(table, max(number - 1, 0), "" if table in BIT_TABLES else kind or "int16")
    check = "Some manuals count from 0 instead" + (
        ", and the type may be another" if node.type else ""
    )
    return (
        f"{digits} looks like a manual's reference number, in which the first digit is the table "
        f'and the rest counts from 1; write "{node}". {check}, so try it with `plcsvc browse`'
    )
