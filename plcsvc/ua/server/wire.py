"""Requests from bytes, and responses to bytes. Values are encoded once, however many want them."""

import struct
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from functools import cache
from typing import Any, NamedTuple, TypeVar, get_origin

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

from plcsvc.core.quality import is_bad
from plcsvc.core.tags import Kind
from plcsvc.ua.source import Stamped
from plcsvc.ua.values import TICKS_AT_1970

Status = ua.StatusCodes
T = TypeVar("T")

UINT32 = struct.Struct("<I")
NO_DIAGNOSTICS = UINT32.pack(0)
OVERFLOW, SEMANTICS_CHANGED = 0x480, 0x4000  # These are flags in a value's status.
_TAIL = struct.Struct("<Iqq")  # of a DataValue: its status and two timestamps
_SCALARS = {
    kind: (struct.Struct(f"<B{code}").pack, ua.VariantType[kind.value].value)
    for kind, code in {
        Kind.BOOLEAN: "?",
        Kind.INT: "i",
        Kind.COUNTER: "Q",
        Kind.DOUBLE: "d",
    }.items()
}


class Fault(Exception):
    """The status code with which a request, or one operation in it, is refused."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code


class Body(Buffer):
    """asyncua's steps backwards on a negative length, so a few bytes could keep it busy."""

    def read(self, size: int) -> bytes:
        if size < 0:
            raise Fault(Status.BadDecodingError)
        return super().read(size)

    def copy(self, size: int = -1) -> "Body":
        return Body(self._data, self._cur_pos, self._size if size < 0 else min(size, self._size))


def _bounded_array(kind: ua.VariantType, data: Any) -> list[Any] | None:
    """An array of nulls takes no bytes, so asyncua would make one of any length."""
    if kind is ua.VariantType.Null and 0 < UINT32.unpack(data.copy(4).read(4))[0] < 2**31:
        raise Fault(Status.BadDecodingError)
    return _stock_array(kind, data)


_stock_array, ua_binary.unpack_uatype_array = ua_binary.unpack_uatype_array, _bounded_array  # type: ignore[assignment]
ua_binary.MAX_RESHAPE_ELEMENTS = 100  # no tag is a matrix


def decode(cls: Any, body: Buffer, most: int) -> Any:
    """A structure whose lists are refused by their length, before the work of decoding them."""
    values = []
    try:
        for kind, is_list in _layout(cls):
            if is_list and most < UINT32.unpack(body.copy(4).read(4))[0] < 2**31:
                raise Fault(Status.BadTooManyOperations)
            value: Any = ua_binary.from_binary(kind, body)
            values.append(value or [] if is_list else value)
    except Fault:
        raise
    except Exception:
        raise Fault(Status.BadDecodingError) from None
    return cls(*values)


@cache
def _layout(cls: Any) -> list[tuple[Any, bool]]:
    hints = ua_binary.get_safe_type_hints(cls, {"ua": ua})
    return [(hints[f.name], get_origin(hints[f.name]) is list) for f in fields(cls)]


def require_timestamps(request: Any) -> None:
    if request.TimestampsToReturn == ua.TimestampsToReturn.Invalid:
        raise Fault(Status.BadTimestampsToReturnInvalid)


def make(cls: Callable[..., T], *values: Any, **named: Any) -> T:
    """asyncua's structures take plain numbers and text, though their annotations say otherwise."""
    return cls(*values, **named)


def encode(cls: Callable[..., Any], *values: Any, **named: Any) -> bytes:
    return ua_binary.struct_to_binary(cls(*values, **named))


def array(items: Sequence[bytes]) -> bytes:
    return UINT32.pack(len(items)) + b"".join(items)


def each(
    operations: Sequence[T],
    perform: Callable[[T], bytes],
    refused: Callable[[int], bytes] = UINT32.pack,
) -> bytes:
    """The usual response: a result per operation, where a refusal leaves the others alone."""
    results = []
    for operation in operations:
        try:
            results.append(perform(operation))
        except Fault as fault:
            results.append(refused(fault.code))
    return all_results(results)


def all_results(results: Sequence[bytes]) -> bytes:
    if not results:
        raise Fault(Status.BadNothingToDo)
    return array(results) + NO_DIAGNOSTICS


def extension(type_number: int, parts: Iterable[bytes]) -> bytes:
    body = b"".join(parts)
    return struct.pack("<BBHBI", 1, 0, type_number, 1, len(body)) + body


def ticks(seconds: float) -> int:
    return round(seconds * 1e6) * 10 + TICKS_AT_1970


class Sample(NamedTuple):
    value: Any
    quality: int
    time: float
    encoded: bytes  # as a DataValue


def sample_of(variant: bytes, value: Any, quality: int, source_time: float, now: float) -> Sample:
    """Always with both timestamps: some HMIs fail without the one that they did not ask for."""
    tail = _TAIL.pack(quality, ticks(source_time), ticks(now))
    return Sample(value, quality, source_time, b"\x0f" + variant + tail)


def tag_sample(kind: Kind, stamped: Stamped, now: float) -> Sample:
    value, quality, source_time = stamped
    if is_bad(quality):
        return sample_of(b"\0", None, quality, source_time, now)
    if kind is Kind.STRING:
        text = str(value).encode(errors="replace")
        variant = b"\x0c" + UINT32.pack(len(text)) + text
    else:
        pack, code = _SCALARS[kind]
        variant = pack(code, value)
    return sample_of(variant, value, quality, source_time, now)


def status_of(encoded: bytes) -> int:
    """That of a DataValue that `sample_of` made."""
    return int(_TAIL.unpack(encoded[-_TAIL.size :])[0])


def flagged(encoded: bytes, flags: int) -> bytes:
    quality, *times = _TAIL.unpack(encoded[-_TAIL.size :])
    return encoded[: -_TAIL.size] + _TAIL.pack(quality | flags, *times)
