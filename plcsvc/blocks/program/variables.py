"""A program's state as plain data: to retain it, to show it, and to undo a scan that fails.

The stored form keeps a number, a text, a Boolean and None as they are. Anything else is a list of
its type's name and its content.
"""

import math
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
_CONTAINERS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set}
_SHOWN_OF_A_BLOCK = "q", "elapsed", "count"

Variables = dict[str, Any]


def give_own_copies(program: Program) -> None:
    """A first value that is given in the class must not be shared with another of its programs."""
    for cls in type(program).__mro__:
        for name, value in vars(cls).items():
            is_variable = not (name.startswith("_") or name.isupper() or name in vars(program))
            if is_variable and isinstance(
                value, int | float | str | list | dict | set | StandardBlock
            ):
                setattr(program, name, deepcopy(value))


def snapshot(program: Program) -> Variables:
    """Raises Refusal if the state is not plain data."""
    count = 0

    def plain(value: Any, depth: int) -> Any:
        nonlocal count
        if (count := count + 1) > MOST_VALUES or depth > _DEEPEST:
            raise _unretainable(name, f"has more than {MOST_VALUES:,} values, or holds itself")
        kind = type(value)
        if value is None or kind in (bool, int, str):
            return value
        if isinstance(value, float) and not isinstance(value, Enum):
            return float(value) if math.isfinite(value) else ["float", str(float(value))]
        if _CONTAINERS.get(kind.__name__) is kind:
            return [kind.__name__, [plain(each, depth + 1) for each in value]]
        if kind is dict:
            return ["dict", [plain(each, depth + 1) for each in value.items()]]
        if getattr(standard, kind.__name__, None) is kind:
            return [kind.__name__, {key: plain(each, depth) for key, each in vars(value).items()}]
        raise _unretainable(name, f"holds a {kind.__name__}, which is not plain data")

    variables = {}
    for name in _names(program):
        variables[name] = plain(vars(program)[name], 0)
    return variables


def go_back_to(variables: Variables, program: Program, forget_inputs: bool) -> None:
    """Raises ValueError, TypeError or LookupError if what was stored has been damaged."""

    def live(value: Any) -> Any:
        if not isinstance(value, list):
            return value
        kind, content = value
        if kind == "float":
            return float(content)
        if kind in _CONTAINERS or kind == "dict":
            return _CONTAINERS.get(kind, dict)(map(live, content))
        block = vars(standard)[kind](**{key: live(each) for key, each in content.items()})
        if forget_inputs:
            block.forget_input()
        return block

    restored = {name: live(value) for name, value in variables.items()}
    for name in _names(program):
        del vars(program)[name]
    vars(program).update(restored)


def carried_over(old: Variables, fresh: Variables) -> Variables:
    """The code may have been edited since. A variable whose type has changed starts afresh."""
    fitting = {
        name: value
        for name, value in old.items()
        if fresh.get(name) is None or value is None or _sort(value) == _sort(fresh[name])
    }
    return fresh | fitting


def shown(variables: Variables) -> Iterator[tuple[str, Kind]]:
    """The name and the type of each value that can be a tag."""
    for name, value in variables.items():
        if kind := _kind(value):
            yield name, kind
        elif isinstance(value, list) and isinstance(fields := value[1], dict):
            inside = ((key, _kind(fields.get(key))) for key in _SHOWN_OF_A_BLOCK)
            yield from ((f"{name}.{key}", kind) for key, kind in inside if kind)


def value_of(variables: Variables, path: str, kind: Kind) -> Any:
    """None if it has no value that fits its tag just now."""
    name, _, field = path.partition(".")
    with suppress(LookupError, TypeError, OverflowError):
        value = variables[name][1][field] if field else variables[name]
        if not isinstance(value, list) and (kind is Kind.STRING) == isinstance(value, str):
            return None if value is None else kind.type(value)
    return None


def _unretainable(name: str, why: str) -> Refusal:
    remedy = "use numbers, text, lists and dicts, or begin its name with _"
    return Refusal(Why.TYPE_MISMATCH, f"self.{name} cannot be retained: it {why}; {remedy}")


def _names(program: Program) -> list[str]:
    return [name for name in vars(program) if name != "parameters" and not name.startswith("_")]


def _kind(value: Any) -> Kind | None:
    """Every number is a Double, since one that begins as 0 often goes on as 0.1."""
    return {"bool": Kind.BOOLEAN, "float": Kind.DOUBLE, "str": Kind.STRING}.get(_sort(value))


def _sort(value: Any) -> str:
    name = value[0] if isinstance(value, list) else type(value).__name__
    return "float" if name == "int" else str(name)
