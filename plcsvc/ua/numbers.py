"""Putting a number into a device node's own data type."""

from asyncua import ua

from plcsvc.ua.client import DataType, Node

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


def declared_type(data_type: Node | None) -> DataType:
    """The type to write to a node that has no value to go by, from its DataType attribute."""
    if data_type is not None and data_type.NamespaceIndex == 0:
        number = data_type.Identifier
        if isinstance(number, int) and 1 <= number <= ua.ObjectIds.LocalizedText:
            return DataType(number)
    return DataType.Double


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
