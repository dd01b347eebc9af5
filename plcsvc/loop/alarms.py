"""Process alarms, with ISA-18.2's states: active or not, and acknowledged or not."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, Literal, Self, get_args

from pydantic import Field, ValidationError, field_validator, model_validator

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Settings, Span, explain, reject
from plcsvc.core.table import Point, attribute, button, under
from plcsvc.core.tags import Kind, Refusal, Role, Tag, Why
from plcsvc.loop.context import Context
from plcsvc.loop.measurement import Measurement

Priority = Literal["low", "medium", "high", "critical"]
PRIORITIES = tuple(priority.capitalize() for priority in get_args(Priority))

# Each key: its tag, the side of the limit that alarms, and its default priority.
_KINDS = {
    "high_high": ("HighHigh", 1, "high"),
    "high": ("High", 1, "medium"),
    "low": ("Low", -1, "medium"),
    "low_low": ("LowLow", -1, "high"),
    "deviation": ("Deviation", 1, "low"),
    "bad_pv": ("BadPV", 0, "high"),
}


class AlarmSettings(Settings):
    delay: Duration = 0.0
    priority: Priority | None = None


class LimitAlarmSettings(AlarmSettings):
    limit: float
    deadband: float = Field(0.0, ge=0)


class AlarmTable(Settings):
    high_high: LimitAlarmSettings | None = None
    high: LimitAlarmSettings | None = None
    low: LimitAlarmSettings | None = None
    low_low: LimitAlarmSettings | None = None
    deviation: LimitAlarmSettings | None = None
    bad_pv: AlarmSettings = Field(default_factory=AlarmSettings)

    @field_validator("high_high", "high", "low", "low_low", "deviation", mode="before")
    @classmethod
    def _a_number_is_the_limit(cls, value: Any) -> Any:
        return {"limit": value} if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _are_in_order(self) -> Self:
        ladder = [(key, getattr(self, key)) for key in ("low_low", "low", "high", "high_high")]
        given = [(key, alarm.limit) for key, alarm in ladder if alarm]
        for (lower, below), (key, limit) in pairwise(given):
            if limit <= below:
                reject(key, f"{limit:g} must be above {lower}, {below:g}")
        if self.deviation and self.deviation.limit <= self.deviation.deadband:
            reject("deviation", "its limit must be above 0 and above its deadband")
        return self


@dataclass(slots=True)
class Alarm:
    key: str
    name: str
    side: int
    limit: float
    deadband: float
    delay: float
    priority: int
    active: bool = False
    acknowledged: bool = True
    pending: float | None = None  # how long the condition has held, while not yet active

    def holds(self, value: float) -> bool:
        return self.side * (value - self.limit) > (-self.deadband if self.active else 0.0)

    def acknowledge(self) -> None:
        self.acknowledged = True


class Alarms:
    def __init__(self, loop: str, table: AlarmTable, pv: Measurement, context: Context) -> None:
        self._loop, self._pv, self._context = loop, pv, context
        self.all: list[Alarm] = []
        for key, (name, side, usual) in _KINDS.items():
            if settings := getattr(table, key):
                limit, deadband = (settings.limit, settings.deadband) if side else (0.0, 0.0)
                priority = PRIORITIES.index((settings.priority or usual).capitalize())
                self.all.append(Alarm(key, name, side, limit, deadband, settings.delay, priority))

    def update(self, sp: float | None, dt: float) -> bool:
        """Whether any came or went. `sp` is None while no law is trying to hold it."""
        pv, changed = self._pv, False
        for alarm in self.all:
            if pv.problem:
                if alarm.side or pv.waiting:
                    continue  # nothing is known, so it neither comes nor goes
                present = True
            elif not alarm.side:
                present = False
            elif alarm.key == "deviation":
                present = sp is not None and alarm.holds(abs(pv.value - sp))
            else:
                present = alarm.holds(pv.value)
            if present == alarm.active:
                alarm.pending = None
            else:
                self._change(alarm, dt)
                changed = changed or alarm.pending is None
        return changed

    def _change(self, alarm: Alarm, dt: float) -> None:
        if not alarm.active:
            alarm.pending = 0.0 if alarm.pending is None else alarm.pending + dt
            if alarm.pending < alarm.delay - 1e-9:
                return
            alarm.acknowledged = False
            self._context.raised[f"{self._loop}.Alarms.{alarm.name}"] = None
        alarm.active, alarm.pending = not alarm.active, None
        what = f"{PRIORITIES[alarm.priority]} priority alarm" if alarm.active else "back to normal"
        self._context.log(f"{self._loop}.Alarms.{alarm.name}", what, abnormal=alarm.active)

    def points(self) -> Iterator[Point]:
        yield Point(
            Tag("Active", Kind.STRING, "The active alarms, most urgent first"),
            lambda: ", ".join(a.name for a in sorted(self.all, key=_urgency) if a.active),
        )
        yield Point(
            Tag("Unacknowledged", Kind.INT, "How many await acknowledgement, active or not"),
            lambda: sum(not alarm.acknowledged for alarm in self.all),
        )
        yield button("Acknowledge", "acknowledge them all", self._acknowledge)
        for alarm in self.all:
            yield from under(alarm.name, self._points_of(alarm))

    def _acknowledge(self) -> None:
        for alarm in self.all:
            alarm.acknowledge()

    def _points_of(self, alarm: Alarm) -> Iterator[Point]:
        yield attribute(Tag("Active", Kind.BOOLEAN, "The condition holds"), alarm, "active")
        yield attribute(
            Tag("Acked", Kind.BOOLEAN, "It has been acknowledged"), alarm, "acknowledged"
        )
        yield button("Acknowledge", "acknowledge it", alarm.acknowledge)
        yield attribute(Tag("Priority", Kind.INT, "Priority", states=PRIORITIES), alarm, "priority")
        if alarm.side:
            pv = self._pv.settings
            span = Span(0.0, pv.range.width) if alarm.key == "deviation" else pv.range
            tag = Tag(
                "Limit", Kind.DOUBLE, "Limit", pv.unit, span, writer=Role.ENGINEER, retained=True
            )
            yield Point(tag, lambda: alarm.limit, partial(self._set_limit, alarm))

    def _set_limit(self, alarm: Alarm, limit: float) -> None:
        """By the rules of the file, so that an export of the live values is valid."""
        table = {each.key: {"limit": each.limit} for each in self.all if each.side}
        table[alarm.key] = {"limit": limit, "deadband": alarm.deadband}
        try:
            AlarmTable.model_validate(table)
        except ValidationError as error:
            raise Refusal(Why.OUT_OF_RANGE, ": ".join(explain(error)[0])) from None
        alarm.limit = limit


def _urgency(alarm: Alarm) -> int:
    return -alarm.priority
