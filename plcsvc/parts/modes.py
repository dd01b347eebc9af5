"""The tables from which a block takes its mode, its output's action and its alarms."""

from collections.abc import Iterable, Sequence
from enum import Enum
from operator import attrgetter
from typing import NamedTuple, Protocol

from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.mode import Mode
from plcsvc.engine.ownership import Status


class Action(Enum):
    """What the output does, strongest first. Each value is its name in the docs."""

    INTERLOCK = "The interlock's"
    OFF = "Off"
    SAFE = "`out.safe`"
    FAULT = "Fault action"
    IDLE = "`idle`"
    WAIT = "Not written"
    HOLD = "`hold`"
    TRACK = "Follows the signal"
    RELAY_TEST = "The test's"
    MANUAL = "The operator's"
    PLAN = "The plan, without feedback"
    LAW = "The law's"


_STRENGTH = {action: -place for place, action in enumerate(Action)}
_AFTER_A_FAULT = Action.SAFE, Action.FAULT
_SAFETY = Action.INTERLOCK, *_AFTER_A_FAULT


class Situation(Protocol):
    """A frozen record of facts. Each fact is a Problem or None, annotated with its meaning."""

    def is_in(self, situation: str) -> bool: ...


class Row(NamedTuple):
    """It applies if the record is in the situation, and has the fact."""

    fact: str | None  # a dotted path in the record
    situation: str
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


def decide(table: Sequence[Row], facts: Situation) -> Decision:
    """Among the rows that apply, the first gives the mode and the first fact the reason.

    The strongest action wins, so that no row can hide a safety action further down. For the same
    reason each row that applies raises its alarm.
    """
    rows: list[Row] = []
    problems: list[tuple[Row, Problem]] = []
    for row in table:
        problem = attrgetter(row.fact)(facts) if row.fact else None
        if (problem or not row.fact) and facts.is_in(row.situation):
            rows.append(row)
            problems += [(row, problem)] if problem else []
    faults = [(row, problem) for row, problem in problems if row.action in _AFTER_A_FAULT]
    # What a fault leaves behind is an alarm only once the fault itself is over.
    raising = [
        each for each in problems if each[0].alarm and (each[0].action in _SAFETY or not faults)
    ]
    return Decision(
        mode=next(row.mode for row in rows if row.mode is not None),
        action=max((row.action for row in rows if row.action), key=_STRENGTH.__getitem__),
        reason=problems[0][1].text if problems else "",
        causes=tuple(Cause(*each) for each in raising),
        fault=faults[0][1] if faults else None,
    )


def status_of(causes: Iterable[Cause], settled: bool, is_wanted: bool) -> Status:
    """What a block tells its owner. An interlock matters only if the block is wanted to act."""
    first: dict[str, Problem] = {}
    for cause in causes:
        first.setdefault(cause.row.alarm, cause.problem)
    fault = first.get("Fault") or (None if settled else NOT_HEARD)
    return Status(fault, first.get("Interlock") if is_wanted else None)
