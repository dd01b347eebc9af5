"""The states and commands of something that runs for a while, with ISA-88's names."""

from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum
from functools import partial
from typing import Any, Protocol

from plcsvc.core.table import Point, button
from plcsvc.core.tags import Kind, Refusal, Tag, Why


class State(IntEnum):
    IDLE = 0
    RUNNING = 1
    HELD = 2
    COMPLETE = 3
    ABORTED = 4


STATE_NAMES = tuple(state.name.capitalize() for state in State)
AT_REST = (State.IDLE, State.COMPLETE, State.ABORTED)

# Each command: what it does, and the states that allow it.
_COMMANDS = {
    "Start": ("begin", AT_REST),
    "Hold": ("pause", (State.RUNNING,)),
    "Resume": ("go on from a hold", (State.HELD,)),
    "Abort": ("end early", tuple(State)),
    "Skip": ("count the step as done, and go on from a hold with the next", (State.HELD,)),
    "Repeat": ("put the equipment back, and go on from a hold in this step", (State.HELD,)),
}


class Procedure(Protocol):
    """Something with a method for each of its commands, named in lower case."""

    state: State

    @property
    def is_under_way(self) -> bool: ...

    def resume(self) -> None: ...


def sibling(tag: str, name: str) -> str:
    """Return another tag of the same procedure, such as Profile.Hold for Profile.Start."""
    return tag[: tag.rfind(".") + 1] + name


def procedure_points(noun: str, procedure: Procedure, history: bool = False) -> Iterator[Point]:
    yield from command_points(noun, procedure, ("Start", "Hold", "Resume", "Abort"))
    yield from state_points(lambda: procedure.state, history)


def command_points(noun: str, procedure: Any, names: Iterable[str]) -> Iterator[Point]:
    def press(name: str) -> None:
        if procedure.state not in _COMMANDS[name][1]:
            raise Refusal(Why.INVALID_STATE, f"the {noun} is {STATE_NAMES[procedure.state]}")
        getattr(procedure, name.lower())()

    return (button(name, _COMMANDS[name][0], partial(press, name)) for name in names)


def state_points(state: Callable[[], State], history: bool = False) -> Iterator[Point]:
    tag = Tag("State", Kind.INT, "State", states=STATE_NAMES, history=history)
    yield Point(tag, lambda: state().value)
    yield Point(Tag("StateText", Kind.STRING, "State, as a word"), lambda: STATE_NAMES[state()])
