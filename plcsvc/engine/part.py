"""The one way in which state is saved, restored, and handed to a successor.

A part declares every attribute that changes while it runs:

    class Interlock(Part):
        latched: bool = retained(False)     # outlives a restart, and a reload
        problem: Problem | None = carried(None)     # outlives a reload only

Declaring an attribute is all that it takes, so no timer or latch can be left behind. The
initial value is shared between instances, so it must be immutable.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, TypeVar, cast, get_type_hints

from pydantic import ConfigDict, TypeAdapter

from plcsvc.core.compact import Compact, Declared

T = TypeVar("T")

State = dict[str, Any]


@dataclass(frozen=True)
class _Declared(Declared):
    initial: Any
    retained: bool


def retained(initial: T) -> T:
    """State that is stored on disk. Its name is part of the stored format: never rename it."""
    return _Declared(initial, retained=True)  # type: ignore[return-value]


def carried(initial: T) -> T:
    """State that a reload hands to the successor, and a restart begins anew."""
    return _Declared(initial, retained=False)  # type: ignore[return-value]


class Part(Compact):
    _declared: ClassVar[dict[str, _Declared]] = {}
    _stored: ClassVar[list[str]] = []

    def __init_subclass__(cls) -> None:
        cls._declared = cls._declared | cls.declared_here
        cls._stored = [name for name, each in cls._declared.items() if each.retained]

    def __init__(self) -> None:
        for name, each in self._declared.items():
            setattr(self, name, each.initial)

    def parts(self) -> "Mapping[str, Part | None]":
        """The parts inside this one. Their names are part of the stored format."""
        return {}

    def subject(self) -> object:
        """What the state is about, as plain data. State about something else is not restored."""
        return None

    def save(self, for_reload: bool = False) -> State:
        """The retained state as plain data; or, for a reload, all of the state."""
        names = self._declared if for_reload else self._stored
        state = {name: getattr(self, name) for name in names}
        for name, part in self.parts().items():
            if part and (inner := part.save(for_reload)):
                state[name] = inner
        if state and (subject := self.subject()) is not None:
            state["subject"] = subject
        return state

    def restore(self, state: State) -> None:
        """Take what `save` gave. Raises ValueError or TypeError if it has been damaged."""
        if not self.is_subject_of(state):
            return
        for name, each in self._declared.items():
            if name in state:
                value = state[name]
                if each.retained:
                    value = _validator(cast(Hashable, type(self)), name).validate_python(value)
                setattr(self, name, value)
        for name, part in self.parts().items():
            if part and name in state:
                part.restore(state[name])

    def is_subject_of(self, state: State) -> bool:
        if not isinstance(state, dict):
            raise TypeError(f"{state!r} is not a table")
        return "subject" not in state or bool(state["subject"] == self.subject())


@cache
def _validator(owner: Hashable, name: str) -> TypeAdapter[Any]:
    return TypeAdapter(get_type_hints(owner)[name], config=ConfigDict(allow_inf_nan=False))
