"""Event filters: which events a client wants, and which of their fields (OPC 10000-4, 7.7)."""

import operator
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import variant_to_binary

from plcsvc.ua.nodes import key_of
from plcsvc.ua.server.capabilities import MOST_CLAUSES
from plcsvc.ua.server.standard import family
from plcsvc.ua.server.wire import UINT32, Fault, Status, array
from plcsvc.ua.status import status

Event = Mapping[str, ua.Variant]  # by browse path, such as "ActiveState/Id"; "" is the ConditionId

_NULL = ua.Variant()
_Op = ua.FilterOperator
_LONGEST_PATTERN = 500
_PIECE = re.compile(r"\\(.)|\[(\^?)([^][]+)\]|(.)", re.DOTALL)


def _like(text: str, pattern: str) -> bool:
    """Through fnmatch, which no pattern can make slow."""

    def glob(piece: re.Match[str]) -> str:
        escaped, negated, choices, plain = piece.groups()
        if choices:
            return f"[{'!' * bool(negated)}{choices}]"
        character = escaped or plain
        return {"%": "*", "_": "?"}.get(
            plain, f"[{character}]" if character in "*?[" else character
        )

    return len(pattern) <= _LONGEST_PATTERN and fnmatchcase(text, _PIECE.sub(glob, pattern))


def _logic(decisive: bool) -> Callable[[Any, Any], bool | None]:
    """And or Or. What is not a Boolean is null, and gives null unless the other operand decides."""

    def combine(*operands: Any) -> bool | None:
        if any(each is decisive for each in operands):
            return decisive
        return not decisive if all(isinstance(each, bool) for each in operands) else None

    return combine


_OPERANDS = {_Op.IsNull: 1, _Op.Not: 1, _Op.OfType: 1, _Op.Between: 3}  # otherwise 2
_OPERATORS: dict[Any, Callable[..., Any]] = {
    _Op.Equals: lambda a, b: None if a is None or b is None else a == b,
    _Op.GreaterThan: operator.gt,
    _Op.LessThan: operator.lt,
    _Op.GreaterThanOrEqual: operator.ge,
    _Op.LessThanOrEqual: operator.le,
    _Op.Like: _like,
    _Op.IsNull: lambda value: value is None,
    _Op.Not: lambda value: not value if isinstance(value, bool) else None,
    _Op.And: _logic(decisive=False),
    _Op.Or: _logic(decisive=True),
    _Op.Between: lambda value, low, high: low <= value <= high,
    _Op.InList: lambda value, *choices: None if value is None else value in choices,
    _Op.OfType: lambda kind, wanted: key_of(kind) in family(key_of(wanted)),
    _Op.BitwiseAnd: operator.and_,
    _Op.BitwiseOr: operator.or_,
}


class EventFilter:
    def __init__(self, wanted: Any) -> None:
        if not isinstance(wanted, ua.EventFilter) or not wanted.SelectClauses:
            raise Fault(Status.BadEventFilterInvalid)
        self._elements = wanted.WhereClause.Elements or []
        operands = sum(1 + len(element.FilterOperands or ()) for element in self._elements)
        if max(len(wanted.SelectClauses), operands) > MOST_CLAUSES:
            raise Fault(Status.BadTooManyOperations)
        self._paths = [_path(clause) for clause in wanted.SelectClauses]
        for index, element in enumerate(self._elements):
            kind, given = element.FilterOperator, element.FilterOperands or ()
            if kind not in _OPERATORS:
                raise Fault(Status.BadMonitoredItemFilterUnsupported)
            if len(given) != _OPERANDS.get(kind, 2) and not (kind == _Op.InList and len(given) > 2):
                raise Fault(Status.BadEventFilterInvalid)
            if not all(self._is_operand(each, index) for each in given):
                raise Fault(Status.BadEventFilterInvalid)

    def select(self, event: Event) -> bytes:
        return array([variant_to_binary(event.get(path, _NULL)) for path in self._paths])

    def passes(self, event: Event) -> bool:
        """An element may refer only to later ones, so one pass from the end has no cycles."""
        results: dict[int, Any] = {}
        for index, element in reversed(list(enumerate(self._elements))):
            values = [_value(each, event, results) for each in element.FilterOperands]
            if element.FilterOperator == _Op.OfType:
                values.insert(0, event["EventType"].Value)
            try:
                results[index] = _OPERATORS[element.FilterOperator](*_of_one_type(values))
            except (TypeError, AttributeError, ValueError, re.error):
                results[index] = None
        return bool(results.get(0, True))

    def _is_operand(self, operand: Any, index: int) -> bool:
        if isinstance(operand, ua.ElementOperand):
            return index < int(operand.Index) < len(self._elements)
        return isinstance(operand, ua.SimpleAttributeOperand | ua.LiteralOperand)


def too_large(fields: bytes) -> bytes:
    """In place of an event's fields that cannot fit in any message that the client takes."""
    refusal = variant_to_binary(ua.Variant(status(Status.BadResponseTooLarge)))
    return array([refusal] * UINT32.unpack_from(fields)[0])


def _value(operand: Any, event: Event, results: dict[int, Any]) -> Any:
    if isinstance(operand, ua.ElementOperand):
        return results[operand.Index]
    is_field = isinstance(operand, ua.SimpleAttributeOperand)
    match value := (event.get(_path(operand), _NULL) if is_field else operand.Value).Value:
        case ua.LocalizedText():
            return value.Text or ""
        case ua.QualifiedName():
            return value.Name
        case ua.StatusCode():
            return value.value
    return value


def _of_one_type(values: list[Any]) -> list[Any]:
    """Text converts to whatever it is compared with (OPC 10000-4, table 122)."""
    convert: Callable[[str], Any] = str
    if any(isinstance(value, bool) for value in values):
        convert = lambda text: {"true": 1, "false": 0, "1": 1, "0": 0}[text.lower()]  # noqa: E731
    elif any(isinstance(value, int | float) for value in values):
        convert = float
    elif any(isinstance(value, ua.NodeId) for value in values):
        convert = ua.NodeId.from_string
    with suppress(KeyError, ValueError, ua.UaError):
        return [convert(value) if isinstance(value, str) else value for value in values]
    return values


def _path(operand: ua.SimpleAttributeOperand) -> str:
    return "/".join(name.Name or "?" for name in operand.BrowsePath or ())
