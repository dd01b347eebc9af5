"""Alarms, with ISA-18.2's states: active or not, and acknowledged or not."""

from collections.abc import Iterable, Iterator
from typing import Literal, get_args

from pydantic import Field

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Settings
from plcsvc.core.table import Point, attribute, button, steady, under
from plcsvc.core.tags import Kind, Tag
from plcsvc.engine.context import AlarmReport, Context
from plcsvc.engine.image import Problem
from plcsvc.engine.part import Part, carried, retained

Priority = Literal["low", "medium", "high", "critical"]
PRIORITIES = tuple(priority.capitalize() for priority in get_args(Priority))


class AlarmSettings(Settings):
    delay: Duration = 0.0
    priority: Priority | None = None


class FaultAlarmTable(Settings):
    fault: AlarmSettings = Field(default_factory=AlarmSettings)


class Alarm(Part):
    """An alarm that a lost device has caused is a consequence of that device's own alarm.

    It is active, but awaits no acknowledgement, so that one loss is one thing to attend to. If it
    outlasts its cause, it comes as an alarm in its own right.
    """

    active: bool = retained(False)
    acknowledged: bool = retained(True)
    message: str = retained("")
    cause: str = retained("")  # the alarm of which it is a consequence
    _pending_for: float | None = carried(None)  # while its delay runs

    can_be_a_consequence = True
    limit: float | None = None
    input = "Reason"

    def __init__(
        self,
        block: str,
        kind: str,
        settings: AlarmSettings,
        usual: Priority,
        context: Context,
        signal: str = "",
    ) -> None:
        """`signal` is the branch of a block that has several, such as `Tracked.temperature`."""
        super().__init__()
        self.block, self.kind, self._signal, self._context = block, kind, signal, context
        self.branch = ".".join(filter(None, ("Alarms", signal, kind)))
        self.label = f"{signal.rpartition('.')[2]}.{kind}".lstrip(".")
        self.priority = PRIORITIES.index((settings.priority or usual).capitalize())
        self._delay = settings.delay
        self.quiet = True  # It is neither active nor about to be, so `update(None)` is idle.

    def restore(self, state: dict[str, object]) -> None:
        super().restore(state)
        self.quiet = False

    def update(self, problem: Problem | None, dt: float, anew: bool = False) -> None:
        """`anew` says that it is active for a further reason, which must be seen too."""
        self.quiet = problem is None
        if problem is None:
            self._pending_for = None
            if self.active:
                self.active = False
                self._announce("back to normal")
            return
        cause = f"Devices.{problem.lost_device}.Alarms.Lost" if problem.lost_device else ""
        if not self.active:
            self._pending_for = 0.0 if self._pending_for is None else self._pending_for + dt
            if self._pending_for >= self._delay - 1e-9:
                self._come(problem.text, cause)
        elif (self.cause and not cause) or (anew and not cause and self.acknowledged):
            self._come(problem.text, "")
        elif anew and not cause:
            self.message = problem.text
            self._context.report(self.report())

    def acknowledge(self) -> None:
        if not self.acknowledged:
            self.acknowledged = True
            self._context.report(self.report())

    def report(self) -> AlarmReport:
        return AlarmReport(
            f"{self.block}.{self.branch}",
            self.block,
            self.kind,
            self.input,
            self.active,
            self.acknowledged,
            self.priority,
            self.words(),
            self.limit,
            self.cause,
        )

    def words(self) -> str:
        subject = self._signal.rpartition(".")[2]
        return f"{subject}: {self.message or self.kind}".removeprefix(": ")

    def points(self) -> Iterator[Point]:
        yield attribute(Tag("Active", Kind.BOOLEAN, "The condition holds"), self, "active")
        about = "It has been acknowledged"
        yield attribute(Tag("Acked", Kind.BOOLEAN, about), self, "acknowledged")
        yield button("Acknowledge", "acknowledge it", self.acknowledge)
        yield attribute(Tag("Priority", Kind.INT, "Priority", states=PRIORITIES), self, "priority")
        if self.can_be_a_consequence:
            tag = Tag("Cause", Kind.STRING, "The alarm of which this one is a consequence")
            yield Point(tag, lambda: self.cause if self.active else "")

    def _come(self, message: str, cause: str) -> None:
        self.active, self._pending_for, self.message = True, None, message
        # One that still awaits acknowledgement from before must not hide behind another.
        self.cause = cause if self.acknowledged else ""
        self.acknowledged = bool(self.cause)
        what = f"{PRIORITIES[self.priority]} priority alarm"
        self._announce(f"a consequence of {cause}" if self.cause else what, came=True)

    def _announce(self, what: str, came: bool = False) -> None:
        self._context.report(self.report(), came)
        self._context.log(f"{self.block}.{self.branch}", what, abnormal=came and not self.cause)


def alarm_points(alarms: Iterable[Alarm]) -> Iterator[Point]:
    """Each alarm's tags, and the block's summary of them all."""
    every = list(alarms)
    by_urgency = sorted(every, key=lambda alarm: -alarm.priority)

    def acknowledge() -> None:
        for alarm in every:
            alarm.acknowledge()

    summary = [
        Point(
            Tag("Active", Kind.STRING, "The active alarms, most urgent first"),
            lambda: ", ".join(alarm.label for alarm in by_urgency if alarm.active),
        ),
        Point(
            Tag("Unacknowledged", Kind.INT, "How many await acknowledgement, active or not"),
            lambda: sum(not alarm.acknowledged for alarm in every),
        ),
        button("Acknowledge", "acknowledge them all", acknowledge),
    ]
    yield from steady(under("Alarms", summary))
    for alarm in every:
        yield from steady(under(alarm.branch, alarm.points()))
