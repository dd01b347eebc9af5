"""A program's state as plain data: to retain it, to show it, and to undo a scan that fails.

The stored form keeps a number, a text, a Boolean and None as they are. Anything else is a list of
its type's name and its content. An object that occurs twice also has a label, as a third item.
"""

import math
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from enum import Enum
from typing import Any

from plcsvc.core.tags import Kind, Refusal, Why
from plcsvc.logic import Program, standard
from plcsvc.logic.standard import StandardBlock

MOST_VALUES = 10_000
_DEEPEST = 20
_MOST_DIGITS = sys.int_info.default_max_str_digits  # Python writes no longer integer as JSON.
_TOO_LARGE = 10**_MOST_DIGITS
_USE_PLAIN_DATA = "use numbers, text, lists and dicts"
_CONTAINERS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set, "dict": dict}
_SHOWN_OF_A_BLOCK = "q", "elapsed", "count"

_VARIABLE = int, float, str, list, dict, set, StandardBlock
# The program keeps here the first value of each possible constant, or None if it is not retained.
_FIRST_VALUES = "_plcsvc_first_values"

Variables = dict[str, Any]


class _Writer:
    """A converter of values to the stored form, for up to `MOST_VALUES` of them."""

    def __init__(self, seen: dict[int, list[Any]] | None = None) -> None:
        self.seen, self._count = {} if seen is None else seen, 0

    def plain(self, name: str, value: Any, depth: int = 0) -> Any:
        self._count += 1
        if self._count > MOST_VALUES:
            raise _unretainable(name, f"has more than {MOST_VALUES:,} values", "keep fewer")
        if depth > _DEEPEST:
            why = f"is nested more than {_DEEPEST} deep, or holds itself"
            raise _unretainable(name, why, "flatten it")
        kind = type(value)
        if kind is int and abs(value) >= _TOO_LARGE:
            why = f"holds an integer of more than {_MOST_DIGITS:,} digits"
            raise _unretainable(name, why, "keep it smaller")
        if kind is str and value.encode(errors="replace").decode() != value:
            raise _unretainable(name, "holds a text that is not valid Unicode", "correct the text")
        if value is None or kind in (bool, int, str):
            return value
        if isinstance(value, float) and not isinstance(value, Enum):
            return float(value) if math.isfinite(value) else ["float", str(float(value))]
        content: Any
        if _CONTAINERS.get(kind.__name__) is kind:
            items = value.items() if kind is dict else value
            content = [self.plain(name, each, depth + 1) for each in items]
        elif getattr(standard, kind.__name__, None) is kind:
            content = {key: self.plain(name, each, depth) for key, each in vars(value).items()}
        else:
            raise _unretainable(name, f"holds a {kind.__name__}, which is not plain data")
        stored = [kind.__name__, content]
        if kind is not tuple and (first := self.seen.setdefault(id(value), stored)) is not stored:
            first[2:] = first[2:] or [f"{name} {self._count}"]
            return first
        return stored


def give_own_copies(program: Program) -> None:
    """Copy each mutable attribute of the class into the instance, so that no state is shared."""
    declared = {k: v for cls in reversed(type(program).__mro__) for k, v in vars(cls).items()}
    own, first_values = vars(program), {}
    copies: dict[int, Any] = {}  # Two names for one timer still name one timer.
    for name, value in declared.items():
        if name in own or name.startswith("__") or hasattr(value, "__get__"):
            continue
        if not (name.startswith("_") or name.isupper()) and isinstance(value, _VARIABLE):
            own[name] = deepcopy(value)
        elif type(value) is not object and (copy := _copy(value, copies)) is not value:
            own[name] = copy
            if not name.startswith("_"):
                first_values[name] = deepcopy(value) if _is_plain(value) else None
    own[_FIRST_VALUES] = first_values


def snapshot(program: Program) -> Variables:
    """Return the program's state in the stored form. Raises Refusal if it is not plain data.

    A table that may be a constant is left out until it changes, so that an edit of the code takes
    effect. It is no fault if such a table cannot be retained.
    """
    first_values, writer, variables = vars(program)[_FIRST_VALUES], _Writer(), {}
    for name in _names(program):
        value = vars(program)[name]
        if name not in first_values:
            variables[name] = writer.plain(name, value)
            continue
        try:
            if isinstance(value, StandardBlock) or value != first_values[name]:
                variables[name] = _Writer(writer.seen).plain(name, value)
        except (Refusal, ValueError):  # An array raises ValueError when it is compared.
            first_values[name] = None
    return variables


def go_back_to(variables: Variables, program: Program, forget_inputs: bool) -> None:
    """Restore the state. Raises ValueError, TypeError or LookupError if `variables` is damaged."""
    labelled: dict[str, Any] = {}

    def live(value: Any) -> Any:
        if not isinstance(value, list):
            return value
        kind, content, *label = value
        if label:
            return labelled.setdefault(label[0], live([kind, content]))
        if kind == "float":
            return float(content)
        if kind in _CONTAINERS:
            return _CONTAINERS[kind](map(live, content))
        block = vars(standard)[kind](**{key: live(each) for key, each in content.items()})
        if forget_inputs:
            block.forget_input()
        return block

    restored = {name: live(value) for name, value in variables.items()}
    for name in _names(program):
        del vars(program)[name]
    # An unchanged table is not in `variables`, but may hold a timer that is.
    first_values = vars(program)[_FIRST_VALUES]
    retainable = [name for name, first in first_values.items() if first is not None]
    declared = {name: getattr(type(program), name) for name in retainable}
    copies = {id(value): restored[name] for name, value in declared.items() if name in restored}
    vars(program).update(deepcopy(declared, copies) | restored)


def still_fitting(old: Variables, fresh: Variables, is_same_class: bool) -> Variables:
    """Return the old variables whose types have not changed. Another class must declare them."""

    def fits(name: str, value: Any) -> bool:
        if name not in fresh:
            return is_same_class
        if fresh[name] is None or (value is None and is_same_class):
            return True
        return _type_name(value) == _type_name(fresh[name])

    return {name: value for name, value in old.items() if fits(name, value)}


def shown(variables: Variables) -> Iterator[tuple[str, Kind]]:
    """Yield the name and the type of each value that can be a tag."""
    for name, value in variables.items():
        if kind := _kind(value):
            yield name, kind
        elif isinstance(value, list) and isinstance(fields := value[1], dict):
            inside = ((key, _kind(fields.get(key))) for key in _SHOWN_OF_A_BLOCK)
            yield from ((f"{name}.{key}", kind) for key, kind in inside if kind)


def value_of(variables: Variables, path: str, kind: Kind) -> Any:
    """Return a variable's value for its tag, or None if the value does not fit the tag's type."""
    name, _, field = path.partition(".")
    with suppress(LookupError, TypeError, OverflowError):
        value = variables[name][1][field] if field else variables[name]
        if not isinstance(value, list) and (kind is Kind.STRING) == isinstance(value, str):
            return None if value is None else kind.type(value)
    return None


def _unretainable(name: str, why: str, remedy: str = _USE_PLAIN_DATA) -> Refusal:
    message = f"self.{name} cannot be retained: it {why}; {remedy}, or begin its name with _"
    return Refusal(Why.TYPE_MISMATCH, message)


def _names(program: Program) -> list[str]:
    first_values = vars(program)[_FIRST_VALUES]
    public = (name for name in vars(program) if name != "parameters" and not name.startswith("_"))
    return [name for name in public if first_values.get(name, name) is not None]


def _is_plain(value: Any) -> bool:
    with suppress(Refusal):
        _Writer().plain("", value)
        return True
    return False


def _copy(value: Any, copies: dict[int, Any]) -> Any:
    """Return a copy, or `value` itself if it is immutable or cannot be copied, as a lock cannot."""
    if type(value) in (list, tuple, dict, set) and len(value) > MOST_VALUES:
        with suppress(Exception):  # Pickling is many times faster than deepcopy.
            return pickle.loads(pickle.dumps(value))
    with suppress(Exception):
        return deepcopy(value, copies)
    return value


def _kind(value: Any) -> Kind | None:
    """Return the tag's type. Every number is a Double, since a 0 often goes on as 0.1."""
    return {"bool": Kind.BOOLEAN, "float": Kind.DOUBLE, "str": Kind.STRING}.get(_type_name(value))


def _type_name(value: Any) -> str:
    name = value[0] if isinstance(value, list) else type(value).__name__
    return "float" if name == "int" else str(name)
