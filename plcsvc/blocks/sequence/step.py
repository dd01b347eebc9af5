"""One step of a sequence, wired to its inputs. It has no state: the sequence keeps the time."""

from collections.abc import Mapping

from plcsvc.blocks.sequence.settings import StepSettings
from plcsvc.core.duration import INSTANT
from plcsvc.core.tags import Value
from plcsvc.engine.address import Source
from plcsvc.engine.condition import Condition
from plcsvc.engine.image import NOT_HEARD, Channel, Problem
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.claims import Setting


def wired(table: Mapping[str, Value | Source], wiring: Wiring) -> dict[str, Setting]:
    return {tag: wiring.input(v) if isinstance(v, Source) else v for tag, v in table.items()}


class Step:
    def __init__(self, settings: StepSettings, following: str, wiring: Wiring) -> None:
        self.name, self._next = settings.name, settings.next or following
        self.set = wired(settings.set, wiring)
        self._wait, self._timeout = (
            wiring.input(time) if isinstance(time, Source) else time
            for time in (settings.wait, settings.timeout)
        )
        until = settings.until
        self._until = Condition(until, wiring.input(until)) if until else None
        self.awaits = until.tags if until else ()
        self._branches = [
            (Condition(branch.when, wiring.input(branch.when)), branch.next)
            for branch in settings.branches
        ]
        self._conditions = [*filter(None, [self._until]), *(when for when, _ in self._branches)]

    def problem(self) -> Problem | None:
        """Why it cannot be told when the step ends, or what follows it."""
        problems = [each.problem() for each in self._conditions if each.holds() is None]
        times = (time for time in (self._wait, self._timeout) if isinstance(time, Channel))
        problems += [time.problem for time in times if time.problem]
        return min(problems, key=lambda problem: problem is NOT_HEARD, default=None)

    def branching_problem(self) -> Problem | None:
        return next((when.problem() for when, _ in self._branches if when.holds() is None), None)

    def has_reached_its_end(self) -> bool:
        return bool(self._until and self._until.holds())

    def is_done(self, elapsed: float, equipment_is_moving: bool) -> bool:
        """Say whether the step has ended. With no `wait` or `until`, its equipment decides."""
        if self._wait is None and self._until is None:
            return not equipment_is_moving
        waited = self._wait is None or elapsed >= _seconds(self._wait) - INSTANT
        return waited and (self._until is None or bool(self._until.holds()))

    def overdue(self, elapsed: float) -> Problem | None:
        if self._timeout is None or elapsed < (allowed := _seconds(self._timeout)) - INSTANT:
            return None
        return Problem(f"step {self.name} did not end within {allowed:g} s")

    def successor(self) -> str:
        return next((name for when, name in self._branches if when.holds()), self._next)


def _seconds(time: float | Channel) -> float:
    return time.value if isinstance(time, Channel) else time
