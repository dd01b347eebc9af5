"""The one way in which state is saved, published, restored, and handed to a successor.

A part declares every attribute that changes while it runs:

    class Interlock(Part):
        latched: bool = retained(False)  # outlives a restart and a reload
        trip: Problem | None = carried(None)  # outlives a reload only

To assign to the attribute is all that it takes to have it saved and shown. The first value is
shared between instances, and a change in place would go unnoticed, so use immutable values.
"""

from collections.abc import Hashable, Mapping
from functools import cache
from operator import attrgetter
from typing import Any, ClassVar, Protocol, TypeVar, cast, get_type_hints

from pydantic import ConfigDict, TypeAdapter

T = TypeVar("T")

State = dict[str, Any]


class Listener(Protocol):
    def note_change(self, promptly: bool = True) -> None: ...


class _Carried:
    is_retained = False

    def __init__(self, initial: Any) -> None:
        self.initial = initial


class _Announced(property):
    """An attribute that tells its part's listener when it gets another value."""

    def __init__(self, initial: Any, is_retained: bool, promptly: bool) -> None:
        self.initial, self.is_retained, self._promptly = initial, is_retained, promptly

    def __set_name__(self, owner: type, name: str) -> None:
        holder, promptly = f"_value_of_{name}", self._promptly
        read = attrgetter(holder)

        def write(part: Part, value: Any) -> None:
            if part.listener and value != read(part):
                part.listener.note_change(promptly)
            setattr(part, holder, value)

        super().__init__(read, write)


def retained(initial: T) -> T:
    """Declare state that is stored and shown at once. Its name is part of the stored format."""
    return cast(T, _Announced(initial, is_retained=True, promptly=True))


def retained_periodically(initial: T) -> T:
    """Declare state that may change in every scan, and so is stored only about once a second."""
    return cast(T, _Announced(initial, is_retained=True, promptly=False))


def published(initial: T) -> T:
    """Declare state that a steady tag shows. A reload keeps it, and a restart does not."""
    return cast(T, _Announced(initial, is_retained=False, promptly=True))


def carried(initial: T) -> T:
    """Declare working state. A reload keeps it, and a restart does not."""
    return cast(T, _Carried(initial))


class Part:
    _declared: ClassVar[dict[str, _Carried | _Announced]] = {}
    _stored: ClassVar[list[str]] = []

    def __init_subclass__(cls) -> None:
        own = {k: v for k, v in vars(cls).items() if isinstance(v, _Carried | _Announced)}
        cls._declared = cls._declared | own
        cls._stored = [name for name, each in cls._declared.items() if each.is_retained]
        for name, each in own.items():
            if isinstance(each, _Carried):
                delattr(cls, name)  # Python reads an attribute faster if the class lacks it.

    def __init__(self) -> None:
        self.listener: Listener | None = None
        for name, each in self._declared.items():
            setattr(self, name, each.initial)

    def parts(self) -> "Mapping[str, Part | None]":
        """Return the parts inside this one. Their names are part of the stored format."""
        return {}

    def state_identity(self) -> object:
        """Return what the state is about, as plain data. State about anything else is ignored."""
        return None

    def announce_to(self, listener: Listener) -> None:
        self.listener = listener
        for part in filter(None, self.parts().values()):
            part.announce_to(listener)

    def save(self, for_reload: bool = False) -> State:
        """Return the retained state as plain data; or, for a reload, all of the state."""
        names = self._declared if for_reload else self._stored
        state = {name: getattr(self, name) for name in names}
        for name, part in self.parts().items():
            if part and (inner := part.save(for_reload)):
                state[name] = inner
        if state and (identity := self.state_identity()) is not None:
            state["subject"] = identity
        return state

    def load(self, state: State) -> None:
        """Take what `save` gave. Raises ValueError or TypeError if that has been damaged."""
        if not self.recognises(state):
            return
        for name, each in self._declared.items():
            if name in state:
                value = state[name]
                if each.is_retained:
                    value = _validator(cast(Hashable, type(self)), name).validate_python(value)
                setattr(self, name, value)
        for name, part in self.parts().items():
            if part and name in state:
                part.load(state[name])

    def recognises(self, state: State) -> bool:
        """Say whether that state is about the same thing as this part."""
        if not isinstance(state, dict):
            raise TypeError(f"{state!r} is not a table")
        return "subject" not in state or bool(state["subject"] == self.state_identity())


@cache
def _validator(owner: Hashable, name: str) -> TypeAdapter[Any]:
    return TypeAdapter(get_type_hints(owner)[name], config=ConfigDict(allow_inf_nan=False))
