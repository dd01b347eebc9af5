"""The bodies of Read and Write, which every scan sends (OPC 10000-4, 5.11; OPC 10000-6, 5.2).

asyncua makes a dozen objects for each value, and that took most of a small scan's time. Here what
a node contributes to a request is encoded once, and numbers are packed directly. Any other value
is left to asyncua.
"""

from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from struct import Struct, pack, unpack
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

Node = ua.NodeId
DataType = ua.VariantType
TICKS_AT_1970 = 116_444_736_000_000_000  # OPC UA counts tenths of a microsecond from 1601.

# These are the codes of `struct` for the types numbered from 1, Boolean, to 11, Double.
_NUMBERS = {DataType(number): code for number, code in enumerate("?bBhHiIqQfd", start=1)}
_BY_NUMBER = {kind.value: (kind, code, Struct(f"<{code}")) for kind, code in _NUMBERS.items()}
_INT32, _UINT32, _INT64 = Struct("<i"), Struct("<I"), Struct("<q")
_ARRAY = 0x80  # This is a bit of a variant's first byte, and those below are a DataValue's.
_VALUE, _STATUS, _SOURCE_TIME, _SERVER_TIME = 1, 2, 4, 8
_READ = Struct("<dii")  # MaxAge, TimestampsToReturn, and the number of nodes
_SOURCE_TIMES_ONLY = ua.TimestampsToReturn.Source.value
_VALUE_ATTRIBUTE = ua.AttributeIds.Value.value
_MOST_NODES = 2**15  # So many are kept encoded.


class Sample(NamedTuple):
    value: Any
    quality: int
    data_type: DataType
    source_time: datetime | None


class Write(NamedTuple):
    node: Node
    value: Any
    data_type: DataType
    index_range: str | None = None


def read_request(nodes: Sequence[Node], attribute: int, index_range: str | None) -> bytes:
    items = [_to_read(node, attribute, index_range) for node in nodes]
    return _READ.pack(0.0, _SOURCE_TIMES_ONLY, len(items)) + b"".join(items)


def write_request(writes: Sequence[Write]) -> bytes:
    """Without timestamps or a status, which many devices refuse."""
    parts = [_INT32.pack(len(writes))]
    for node, value, data_type, index_range in writes:
        parts += _to_write(node, index_range), _variant(value, data_type)
    return b"".join(parts)


def read_results(body: Buffer) -> list[Sample]:
    return [_sample(body) for _ in range(_INT32.unpack(body.read(4))[0])]


def write_results(body: Buffer) -> list[int]:
    count = max(_INT32.unpack(body.read(4))[0], 0)
    return list(unpack(f"<{count}I", body.read(4 * count)))


@lru_cache(_MOST_NODES)
def _to_read(node: Node, attribute: Any, index_range: Any) -> bytes:
    return ua_binary.struct_to_binary(ua.ReadValueId(node, attribute, index_range))


@lru_cache(_MOST_NODES)
def _to_write(node: Node, index_range: str | None) -> bytes:
    """A WriteValue up to the variant in its DataValue."""
    where = ua_binary.nodeid_to_binary(node) + _UINT32.pack(_VALUE_ATTRIBUTE)
    return where + ua_binary.Primitives.String.pack(index_range) + bytes([_VALUE])


def _variant(value: Any, data_type: DataType) -> bytes:
    if code := _NUMBERS.get(data_type):
        if isinstance(value, int | float):
            return pack(f"<B{code}", data_type.value, value)
        if isinstance(value, list) and value and not isinstance(value[0], list):
            return pack(f"<Bi{len(value)}{code}", data_type.value | _ARRAY, len(value), *value)
    return ua_binary.variant_to_binary(ua.Variant(value, data_type))


def _sample(body: Buffer) -> Sample:
    start = body.cur_pos
    fields, variant = body.read(2)  # At least the response's list of diagnostics follows.
    number = _BY_NUMBER.get(variant & ~_ARRAY)
    if not (number and fields & _VALUE and fields < 2 * _SERVER_TIME):
        body.rewind(start)
        return _any_sample(ua_binary.from_binary(ua.DataValue, body))
    data_type, code, scalar = number
    if not variant & _ARRAY:
        (value,) = scalar.unpack(body.read(scalar.size))
    elif (count := _INT32.unpack(body.read(4))[0]) >= 0:
        value = list(unpack(f"<{count}{code}", body.read(count * scalar.size)))
    else:
        value = None
    quality = _UINT32.unpack(body.read(4))[0] if fields & _STATUS else 0
    source_time = None
    if fields & _SOURCE_TIME:
        source_time = ua.win_epoch_to_datetime(_INT64.unpack(body.read(8))[0])
    if fields & _SERVER_TIME:
        body.skip(8)
    return Sample(value, quality, data_type, source_time)


def _any_sample(result: Any) -> Sample:
    variant = result.Value or ua.Variant()
    quality = result.StatusCode.value if result.StatusCode else 0
    return Sample(variant.Value, quality, variant.VariantType, result.SourceTimestamp)
