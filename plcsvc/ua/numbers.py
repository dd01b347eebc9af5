"""Putting a number into a device node's own data type."""

import math
from contextlib import suppress
from struct import pack, unpack

from plcsvc.core.settings import Span
from plcsvc.ua.values import DataType

_DOUBLE = DataType.Double
_FLOAT_MAX = 3.4e38
_INTEGER_LIMITS = {
    DataType.SByte: (-(2**7), 2**7 - 1),
    DataType.Byte: (0, 2**8 - 1),
    DataType.Int16: (-(2**15), 2**15 - 1),
    DataType.UInt16: (0, 2**16 - 1),
    DataType.Int32: (-(2**31), 2**31 - 1),
    DataType.UInt32: (0, 2**32 - 1),
    DataType.Int64: (-(2**63), 2**63 - 1),
    DataType.UInt64: (0, 2**64 - 1),
}
NUMERIC = frozenset({DataType.Boolean, DataType.Float, DataType.Double, *_INTEGER_LIMITS})


def limits_of(data_type: DataType) -> Span:
    if data_type is DataType.Boolean:
        return Span(0, 1)
    return Span(*_INTEGER_LIMITS.get(data_type, (-math.inf, math.inf)))


def rounded(data_type: DataType, value: float) -> float:
    """As the node would hold it."""
    with suppress(OverflowError):
        held = convert(value, data_type)
        return unpack("f", pack("f", held))[0] if data_type is DataType.Float else held
    return value


def convert(value: float, data_type: DataType) -> bool | int | float:
    """Raises OverflowError if it does not fit, so that it never wraps round."""
    if data_type is _DOUBLE:
        return value
    if data_type is DataType.Boolean:
        return value >= 0.5
    if data_type in _INTEGER_LIMITS:
        low, high = _INTEGER_LIMITS[data_type]
        if low <= (whole := round(value)) <= high:
            return whole
    elif abs(value) < _FLOAT_MAX:
        return value
    raise OverflowError
