"""The states and commands of something that runs for a while, with ISA-88's names."""

from collections.abc import Callable, Iterator
from enum import IntEnum
from functools import partial
from typing import Protocol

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
}


class Procedure(Protocol):
    state: State

    def start(self) -> None: ...
    def hold(self) -> None: ...
    def resume(self) -> None: ...
    def abort(self) -> None: ...


def procedure_points(noun: str, procedure: Procedure) -> Iterator[Point]:
    def press(name: str) -> None:
        if procedure.state not in _COMMANDS[name][1]:
            raise Refusal(Why.INVALID_STATE, f"the {noun} is {STATE_NAMES[procedure.state]}")
        getattr(procedure, name.lower())()

    for name, (does, _) in _COMMANDS.items():
        yield button(name, does, partial(press, name))
    yield from state_points(lambda: procedure.state)


def state_points(state: Callable[[], State]) -> Iterator[Point]:
    yield Point(Tag("State", Kind.INT, "State", states=STATE_NAMES), lambda: state().value)
    yield Point(Tag("StateText", Kind.STRING, "State, as a word"), lambda: STATE_NAMES[state()])
