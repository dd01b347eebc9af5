"""Alarms, with ISA-18.2's states: active, acknowledged, shelved and suppressed."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache, partial
from typing import Literal

from plcsvc.core.alarm_state import PRIORITIES, Action, AlarmState
from plcsvc.core.duration import INSTANT, Duration
from plcsvc.core.settings import Settings, Span, setting
from plcsvc.core.table import Point, on_press, steady_point
from plcsvc.core.tags import Kind, Refusal, Role, Tag, Why
from plcsvc.engine.condition import Condition, ConditionSettings
from plcsvc.engine.image import Problem
from plcsvc.engine.part import Part, State, carried, published, retained, retained_periodically
from plcsvc.engine.wiring import Wiring

Priority = Literal["low", "medium", "high", "critical"]

_by_hand = partial(Tag, writer=Role.OPERATOR, personal=True)
_button = partial(_by_hand, kind=Kind.BOOLEAN, momentary=True)
_ALL_ACTIVE = Tag("Alarms.Active", Kind.STRING, "The active alarms, most urgent first")
_UNACKNOWLEDGED = Tag(
    "Alarms.Unacknowledged", Kind.INT, "How many await acknowledgement, active or not"
)
_ACKNOWLEDGE_ALL = _button("Alarms.Acknowledge", description="Write true to acknowledge them all")


@lru_cache(1000)
def _tags_under(branch: str, max_shelve: float) -> dict[str, Tag]:
    about_shelving = "How long it stays shelved; 0 ends that"
    tags = (
        Tag("Active", Kind.BOOLEAN, "The condition holds"),
        Tag("Acked", Kind.BOOLEAN, "It has been acknowledged"),
        _button("Acknowledge", description="Write true to acknowledge it"),
        Tag("Priority", Kind.INT, "Priority", states=PRIORITIES),
        Tag("Cause", Kind.STRING, "The alarm of which this one is a consequence"),
        _by_hand("Comment", Kind.STRING, "A remark for the journal"),
        _by_hand("ShelveFor", Kind.DOUBLE, about_shelving, "s", Span(0.0, max_shelve)),
        _button("ShelveOnce", description="Write true to shelve it until it returns"),
        Tag("Shelved", Kind.BOOLEAN, "An operator has shelved it"),
        Tag("Suppressed", Kind.BOOLEAN, "Its `suppress_when` holds"),
    )
    return {tag.name: tag.renamed(f"{branch}.{tag.name}") for tag in tags}


class AlarmSettings(Settings):
    delay: Duration = setting(0.0, "How long the cause must last before the alarm comes")
    priority: Priority | None = setting(None, "How urgent it is", otherwise="by the kind of alarm")
    max_shelve: Duration = setting(
        8 * 3600.0, "The longest that it may be shelved at a time. 0 forbids shelving"
    )
    suppress_when: ConditionSettings | None = setting(
        None,
        "It is suppressed while this holds. A signal that cannot be trusted suppresses nothing",
    )


class FaultAlarmTable(Settings):
    fault: AlarmSettings = setting(
        AlarmSettings,
        "A block has lost control, runs on its fallback law, or waits for a person after a "
        "fault. A device does not take a write. Default priority: high",
    )


class Alarm(Part):
    """One alarm. Shelving, suppression, or the loss of a device that caused it can hide it.

    A hidden alarm still comes and goes, but awaits no acknowledgement. If it outlasts what hid it,
    it comes anew.
    """

    active: bool = retained(False)
    acknowledged: bool = retained(True)
    message: str = retained("")
    since: float = retained(0.0)  # when the alarm last became active
    cause: str = retained("")  # the device's alarm of which this one is a consequence
    suppressed: bool = retained(False)
    shelved_for: float = retained_periodically(0.0)
    one_shot: bool = retained(False)
    comment: str = retained("")
    commenter: str = retained("")
    _whole_seconds_shelved: int = published(0)  # Clients hear of ShelveFor once a second.
    _pending_for: float | None = carried(None)  # how much of the delay has passed
    # Suppression has ended, but the alarm is still hidden.
    _suppression_lapsed: bool = carried(False)

    can_be_a_consequence = True
    limit: float | None = None
    below = False
    input = "Reason"

    def __init__(
        self, wiring: Wiring, kind: str, settings: AlarmSettings, usual: Priority, signal: str = ""
    ) -> None:
        """Make an alarm. `signal` names one of several signals, such as `Tracked.temperature`."""
        super().__init__()
        self.block, self._context = wiring.name, wiring.context
        self.kind, self._signal = kind, signal
        self.priority = PRIORITIES.index((settings.priority or usual).capitalize())
        self._delay, self._max_shelve = settings.delay, settings.max_shelve
        when = settings.suppress_when
        self._suppression = Condition(when, wiring.observe(when)) if when else None
        self.quiet = True  # True while `update(None)` would do nothing.

    @property
    def branch(self) -> str:
        return f"Alarms.{self._signal}.{self.kind}" if self._signal else f"Alarms.{self.kind}"

    @property
    def label(self) -> str:
        return f"{self._signal.rpartition('.')[2]}.{self.kind}".lstrip(".")

    def load(self, state: State) -> None:
        super().load(state)
        self.quiet = False
        self._cut_shelving_to(self._max_shelve)

    def count_outage(self, outage: float) -> None:
        """Take the time for which the service was down off a shelving, if that time is known."""
        if math.isfinite(outage):
            self._cut_shelving_to(self.shelved_for - outage)

    @property
    def is_set_aside(self) -> bool:
        return self.suppressed or bool(self.shelved_for)

    def update(self, problem: Problem | None, dt: float, anew: bool = False) -> None:
        """Raise or clear the alarm. `anew` says that there is a further reason to show."""
        self.quiet = problem is None
        if problem is None:
            self._pending_for = None
            if self.active:
                self.active = False
                self._announce(Action.RETURNED, "back to normal")
                if self.one_shot:
                    self._unshelve()
            return
        cause = f"Devices.{problem.lost_device}.Alarms.Lost" if problem.lost_device else ""
        if not self.active:
            if self._has_lasted(self._delay, dt):
                self._come(problem.text, cause)
        elif self._suppression_lapsed:
            # The condition may be a scan older than the problem, so one scan proves nothing.
            if self._has_lasted(max(self._delay, dt / 2), dt):
                self.cause = cause
                self._unsuppress()
        elif (self.cause and not cause) or (anew and not cause and self.acknowledged):
            self._come(problem.text, "")
        elif anew and not cause:
            self.message = problem.text
            self._context.report(self.report())

    def supervise(self, dt: float) -> bool:
        """Count down the shelving and follow the suppression. Return whether to be called again."""
        condition = self._suppression
        if not (condition and condition.waiting):
            # A condition that cannot be read hides nothing.
            self._follow_suppression(bool(condition and condition.holds()))
        if self.shelved_for > dt + INSTANT:
            self.shelved_for -= dt
        elif self.shelved_for:
            self._unshelve()
        self._whole_seconds_shelved = math.ceil(self.shelved_for)
        return bool(condition or self.is_set_aside)

    def acknowledge(self) -> None:
        if not self.acknowledged:
            self.acknowledged = True
            self._context.report(self.report(Action.ACKNOWLEDGED))

    def report(self, action: Action = Action.NONE) -> AlarmState:
        by_itself = action in (Action.NONE, Action.CAME, Action.RETURNED)
        return AlarmState(
            name=f"{self.block}.{self.branch}",
            source=self.block,
            kind=self.kind,
            input=self.input,
            active=self.active,
            acknowledged=self.acknowledged,
            priority=self.priority,
            message=f"{self.block}: {self.words()}",
            limit=self.limit,
            below=self.below,
            cause=self.cause,
            suppressed=self.suppressed,
            shelved_for=self.shelved_for,
            one_shot=self.one_shot,
            max_shelve=self._max_shelve,
            comment=self.comment,
            commenter=self.commenter,
            action=action,
            user="" if by_itself else self._context.user.name,
            time=self._context.wall_time(),
            since=self.since,
        )

    def words(self) -> str:
        signal = self._signal.rpartition(".")[2]
        return f"{signal}: {self.message or self.kind}".removeprefix(": ")

    def points(self) -> Iterator[Point]:
        """Yield the alarm's points, by their names within the block."""
        tag = _tags_under(self.branch, self._max_shelve)
        read = partial(partial, getattr, self)
        yield steady_point(tag["Active"], read("active"))
        yield steady_point(tag["Acked"], read("acknowledged"))
        yield steady_point(tag["Acknowledge"], bool, partial(on_press, self.acknowledge))
        yield steady_point(tag["Priority"], read("priority"))
        if self.can_be_a_consequence:
            yield steady_point(tag["Cause"], lambda: self.cause if self.active else "")
        yield steady_point(tag["Comment"], read("comment"), self._set_comment)
        yield steady_point(tag["ShelveFor"], read("shelved_for"), self._shelve)
        yield steady_point(tag["ShelveOnce"], bool, partial(on_press, self._shelve_once))
        yield steady_point(tag["Shelved"], lambda: bool(self.shelved_for))
        if self._suppression:
            yield steady_point(tag["Suppressed"], read("suppressed"))

    def _has_lasted(self, seconds: float, dt: float) -> bool:
        self._pending_for = 0.0 if self._pending_for is None else self._pending_for + dt
        return self._pending_for >= seconds - INSTANT

    def _follow_suppression(self, holds: bool) -> None:
        """Begin or end the suppression. At its end the delay restarts, to let the plant settle."""
        if (lapsed := self.suppressed and not holds) != self._suppression_lapsed:
            self._suppression_lapsed, self._pending_for = lapsed, None
        if lapsed and not self.active:
            self._unsuppress()
        elif holds and not self.suppressed:
            self.suppressed = True
            self._after_hiding_changed(Action.SUPPRESSED)

    def _unsuppress(self) -> None:
        self.suppressed = self._suppression_lapsed = False
        self._after_hiding_changed(Action.UNSUPPRESSED)

    def _come(self, message: str, cause: str) -> None:
        self.active, self._pending_for, self.message = True, None, message
        self.since = self._context.wall_time()
        # An alarm that still awaits acknowledgement must not be hidden as a consequence.
        self.cause = cause if self.acknowledged else ""
        self.acknowledged = bool(self.cause) or self.is_set_aside
        if self.is_set_aside:
            what = f"came while {'shelved' if self.shelved_for else 'suppressed'}"
        else:
            self.comment = self.commenter = ""
            own = f"{PRIORITIES[self.priority]} priority alarm"
            what = f"a consequence of {cause}" if self.cause else own
        self._announce(Action.CAME, what)

    def _set_comment(self, text: str) -> None:
        self.comment, self.commenter = text, self._context.user.name
        self._context.report(self.report(Action.COMMENTED))

    def _shelve(self, seconds: float, one_shot: bool = False) -> None:
        if seconds:
            self.shelved_for, self.one_shot = seconds, one_shot
            self._after_hiding_changed(Action.SHELVED)
        elif self.shelved_for:
            self._unshelve()

    def _shelve_once(self) -> None:
        if not self._max_shelve:
            raise Refusal(Why.INVALID_STATE, "it may not be shelved, since its max_shelve is 0")
        self._shelve(self._max_shelve, one_shot=True)

    def _unshelve(self) -> None:
        self.shelved_for, self.one_shot = 0.0, False
        self._after_hiding_changed(Action.UNSHELVED)

    def _cut_shelving_to(self, seconds: float) -> None:
        """Shorten the shelving, but leave an instant, so that a scan ends it and records that."""
        self.shelved_for = min(self.shelved_for, max(seconds, INSTANT))

    def _after_hiding_changed(self, action: Action) -> None:
        self.acknowledged |= self.is_set_aside
        self._announce(action, action.value)
        if self.active and not (self.is_set_aside or self.cause):
            self._come(self.message, "")

    def _announce(self, action: Action, what: str) -> None:
        self._context.report(state := self.report(action))
        self._context.log(state.name, what, action is Action.CAME and not self.acknowledged)


def alarm_points(alarms: Iterable[Alarm]) -> Iterator[Point]:
    """Yield the block's summary of its alarms, and then the points of each alarm."""
    every = list(alarms)
    by_urgency = sorted(every, key=lambda alarm: -alarm.priority)

    def acknowledge() -> None:
        for alarm in every:
            alarm.acknowledge()

    def active() -> str:
        return ", ".join(a.label for a in by_urgency if a.active and not a.is_set_aside)

    yield steady_point(_ALL_ACTIVE, active)
    yield steady_point(_UNACKNOWLEDGED, lambda: sum(not alarm.acknowledged for alarm in every))
    yield steady_point(_ACKNOWLEDGE_ALL, bool, partial(on_press, acknowledge))
    for alarm in every:
        yield from alarm.points()
