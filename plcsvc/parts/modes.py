"""Mode tables, from which a block takes its mode, its outputs' action and its alarms.

A *fact* is something that may be true of a block. Its name is the sentence that the manual prints
for it, and its value is the problem as the operator reads it.
"""

from collections.abc import Callable, Mapping, Sequence
from enum import Enum
from typing import NamedTuple

from plcsvc.engine.image import Problem
from plcsvc.engine.mode import Mode

Facts = Mapping[str, Problem | None]

TRUE = Problem("")  # the value of a fact that needs no explanation

FAILED = "The block's own code has raised an exception"
OUTPUT_LOST = "The output's device is lost, or lacks the node"
REFUSED = "The device refused the last write"
OUTPUT_UNHEARD = "The output's device has yet to answer"
NOT_LISTENING = "The loop downstream is not listening"
DOWNSTREAM_FAULT = "A fault keeps the loop downstream from listening"
DOWNSTREAM_RIDES = "The loop downstream may yet ride through its fault"
CLAMPED = "The device limits what it is sent"
OUTPUT_SLOW = "The output's device is slow"
REJECTED = "The device keeps refusing a value"
NO_VALUE = "The output's node has no value"
VALUE_OVERDUE = "The node has had no value for `timeout`"
UNSAFE = "The device limits a safety action's value"
OVERRULED = "A safety action replaced the operator's value"
OVERRULED_BY_FAULT = "A fault replaced the operator's value"
TRIPPED = "An interlock is tripped"
BAD_INTERLOCK = "An interlock's signal is bad, which trips it"
INTERLOCK_UNHEARD = "An interlock's device has yet to answer"
STOOD_STILL = "It was safe already"
AT_REST = "The owner that set the output is held, aborted, failed or gone"
OWNER_STOPPED = "Its owner is not running"


class Action(Enum):
    """What an output does, strongest first. Each value is its name in the docs."""

    INTERLOCK = "The interlock's"
    OFF = "Off"
    SAFE = "Safe"
    FAULT = "Fault action"
    REST = "Rest"
    IDLE = "`idle`"
    WAIT = "Waits"
    HOLD = "`hold`"
    TRACK = "Follows the signal"
    RELAY_TEST = "The test's"
    MANUAL = "As it was set"
    PLAN = "The plan, without feedback"
    LAW = "The law's"


_STRENGTH = {action: -place for place, action in enumerate(Action)}
_AFTER_A_FAULT = Action.SAFE, Action.FAULT
_SAFETY = Action.INTERLOCK, *_AFTER_A_FAULT


class Situation(NamedTuple):
    words: str
    holds: Callable[[Mode, Facts], object]  # It is given the wanted mode.


def wanted(mode: Mode) -> Situation:
    return Situation(mode.name.capitalize(), lambda present, _: present is mode)


ANY = Situation("any", lambda *_: True)
NOT_OFF = Situation("not Off", lambda mode, _: mode is not Mode.OFF)
OFF, MANUAL, AUTO, CASCADE = map(wanted, (Mode.OFF, Mode.MANUAL, Mode.AUTO, Mode.CASCADE))
_IN_USE = Situation("in use", lambda _, facts: STOOD_STILL not in facts)


class Row(NamedTuple):
    """A row applies if the block has the fact, and is in the situation."""

    fact: str | None
    situation: Situation
    mode: Mode | None = None
    action: Action | None = None
    alarm: str = ""


class Cause(NamedTuple):
    """One reason for an alarm."""

    row: Row
    problem: Problem


class Decision(NamedTuple):
    mode: Mode
    action: Action
    reason: str = ""
    causes: tuple[Cause, ...] = ()
    fault: Problem | None = None  # the first fault that takes the output, if any does


# fmt: off
FAULT_ROWS = (
    Row(FAILED,            ANY,     Mode.FAULT,        Action.FAULT,     "Fault"),
    Row(OUTPUT_LOST,       ANY,     Mode.FAULT,        Action.FAULT,     "Fault"),
    Row(REFUSED,           ANY,     Mode.FAULT,        Action.FAULT,     "Fault"),
)
SAFETY_ROWS = (
    Row(OUTPUT_UNHEARD,    ANY,     Mode.INITIALISING, Action.WAIT),
    Row(NOT_LISTENING,     ANY,     Mode.INITIALISING, Action.WAIT),
    Row(TRIPPED,           ANY,     Mode.TRACK,        Action.INTERLOCK),
    Row(TRIPPED,           _IN_USE, alarm="Interlock"),
    Row(BAD_INTERLOCK,     ANY,     None,              Action.FAULT,     "Fault"),
    Row(INTERLOCK_UNHEARD, NOT_OFF, Mode.INITIALISING, Action.WAIT),
    Row(AT_REST,           MANUAL,  None,              Action.REST),
)
NOTICE_ROWS = (
    Row(UNSAFE,            ANY,     alarm="Fault"),
    Row(CLAMPED,           ANY),
    Row(OUTPUT_SLOW,       ANY),
    Row(OWNER_STOPPED,     ANY),
)
# fmt: on


def mode_table(*rows: Row, faults: Sequence[Row] = ()) -> tuple[Row, ...]:
    """Put a kind's own rows among those that every kind has. `faults` outrank an interlock."""
    return *FAULT_ROWS, *faults, *SAFETY_ROWS, *rows, *NOTICE_ROWS


def decide(table: Sequence[Row], mode: Mode, facts: Facts) -> Decision:
    """Look the wanted mode and the facts up in the table.

    Among the rows that apply, the first gives the mode and the first fact the reason. The strongest
    action wins and each row raises its alarm, so that no row can hide one further down.
    """
    rows = [
        row
        for row in table
        if (not row.fact or row.fact in facts) and row.situation.holds(mode, facts)
    ]
    problems = [Cause(row, problem) for row in rows if (problem := facts.get(row.fact or ""))]
    fault = next((each.problem for each in problems if each.row.action in _AFTER_A_FAULT), None)
    return Decision(
        mode=next(row.mode for row in rows if row.mode is not None),
        action=max((row.action for row in rows if row.action), key=_STRENGTH.__getitem__),
        reason=next((each.problem.text for each in problems if each.problem.text), ""),
        # What a fault leaves behind is an alarm only once the fault itself is over.
        causes=tuple(
            each
            for each in problems
            if each.row.alarm
            and (not fault or each.row.action in _SAFETY or each.row.fact == TRIPPED)
        ),
        fault=fault,
    )


def present(facts: Facts) -> dict[str, Problem | None]:
    """Return only the facts that are true."""
    return {fact: problem for fact, problem in facts.items() if problem}
