"""Event filters: which events a client wants, and which of their fields (OPC 10000-4, 7.7)."""

import operator
from collections.abc import Callable, Mapping
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import variant_to_binary

from plcsvc.ua.server.standard import family
from plcsvc.ua.server.wire import Fault, Status, array

Event = Mapping[str, ua.Variant]  # by browse path, such as "ActiveState/Id"; "" is the ConditionId

_MOST = 1000  # fields, or operands
_NULL = ua.Variant()
_Op = ua.FilterOperator
_GLOB = str.maketrans({"%": "*", "_": "?", "^": "!", "*": "[*]", "?": "[?]"})
_OPERANDS = {_Op.IsNull: 1, _Op.Not: 1, _Op.OfType: 1, _Op.Between: 3}  # otherwise 2
_OPERATORS: dict[Any, Callable[..., Any]] = {
    _Op.Equals: operator.eq,
    _Op.GreaterThan: operator.gt,
    _Op.LessThan: operator.lt,
    _Op.GreaterThanOrEqual: operator.ge,
    _Op.LessThanOrEqual: operator.le,
    _Op.Like: lambda text, like: fnmatchcase(
        str(getattr(text, "Text", text)), like.translate(_GLOB)
    ),
    _Op.IsNull: lambda value: value is None,
    _Op.Not: lambda value: None if value is None else not value,
    _Op.And: lambda a, b: a and b,
    _Op.Or: lambda a, b: a or b,
    _Op.Between: lambda value, low, high: low <= value <= high,
    _Op.InList: lambda value, *choices: value in choices,
    _Op.OfType: lambda kind, wanted: kind.Identifier in family(wanted.Identifier),
}


class EventFilter:
    def __init__(self, wanted: Any) -> None:
        if not isinstance(wanted, ua.EventFilter) or not wanted.SelectClauses:
            raise Fault(Status.BadEventFilterInvalid)
        self._paths = [_path(clause) for clause in wanted.SelectClauses]
        self._elements = wanted.WhereClause.Elements or []
        operands = sum(1 + len(element.FilterOperands or ()) for element in self._elements)
        if max(len(self._paths), operands) > _MOST:
            raise Fault(Status.BadTooManyOperations)
        for element in self._elements:
            kind, count = element.FilterOperator, len(element.FilterOperands or ())
            if kind not in _OPERATORS:
                raise Fault(Status.BadMonitoredItemFilterUnsupported)
            if count != _OPERANDS.get(kind, 2) and not (kind == _Op.InList and count > 2):
                raise Fault(Status.BadEventFilterInvalid)

    def select(self, event: Event) -> bytes:
        return array([variant_to_binary(event.get(path, _NULL)) for path in self._paths])

    def passes(self, event: Event) -> bool:
        """An element may refer only to later ones, so one pass from the end has no cycles."""
        results: dict[int, Any] = {}
        for index, element in reversed(list(enumerate(self._elements))):
            values = [_value(each, event, results) for each in element.FilterOperands or ()]
            if element.FilterOperator == _Op.OfType:
                values.insert(0, event["EventType"].Value)
            if any(isinstance(value, int | float) for value in values):
                with suppress(ValueError):  # text converts to the number that it spells
                    values = [float(value) if isinstance(value, str) else value for value in values]
            try:
                results[index] = _OPERATORS[element.FilterOperator](*values)
            except (TypeError, AttributeError):
                results[index] = None
        return bool(results.get(0, True))


def _value(operand: Any, event: Event, results: dict[int, Any]) -> Any:
    if isinstance(operand, ua.ElementOperand):
        return results.get(operand.Index)
    if isinstance(operand, ua.SimpleAttributeOperand):
        return event.get(_path(operand), _NULL).Value
    return operand.Value.Value if isinstance(operand, ua.LiteralOperand) else None


def _path(operand: ua.SimpleAttributeOperand) -> str:
    return "/".join(name.Name or "?" for name in operand.BrowsePath or ())
