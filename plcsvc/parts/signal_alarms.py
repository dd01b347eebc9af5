"""The alarms on one measurement: its limits, its deviation from a setpoint, and its quality."""

import math
from collections.abc import Iterator, Mapping
from typing import Protocol
from weakref import proxy

from pydantic import ValidationError

from plcsvc.core.settings import Span, explain
from plcsvc.core.table import Point, steady_point
from plcsvc.core.tags import Kind, Refusal, Role, Tag, Why
from plcsvc.engine.alarms import Alarm, Priority
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.part import Part, State, retained
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.alarm_settings import LimitAlarmSettings, SignalAlarmTable

# For each key: the tag, the side of the limit that alarms, the default priority, and the message.
LIMIT_ALARMS: dict[str, tuple[str, int, Priority, Problem]] = {
    "high_high": ("HighHigh", 1, "high", Problem("PV is very high")),
    "high": ("High", 1, "medium", Problem("PV is high")),
    "low": ("Low", -1, "medium", Problem("PV is low")),
    "low_low": ("LowLow", -1, "high", Problem("PV is very low")),
    "deviation": ("Deviation", 1, "low", Problem("PV is far from SP")),
}


class Scaled(Protocol):
    @property
    def unit(self) -> str: ...
    @property
    def range(self) -> Span: ...


class Measured(Protocol):
    value: float
    problem: Problem | None


class LimitAlarm(Alarm):
    can_be_a_consequence = False
    limit: float
    below: bool = retained(False)

    def __init__(
        self, wiring: Wiring, key: str, settings: LimitAlarmSettings, group: "SignalAlarms"
    ) -> None:
        kind, self.side, usual, problem = LIMIT_ALARMS[key]
        super().__init__(wiring, kind, settings, usual, group.signal)
        self.key, self.limit, self.deadband = key, settings.limit, settings.deadband
        self.message, self._scale, self._group = problem.text, group.scale, proxy(group)

    def compare(self, value: float | None, dt: float) -> None:
        margin = -self.deadband if self.active else 0.0
        if value is not None and self.side * (value - self.limit) > margin:
            self.update(LIMIT_ALARMS[self.key][-1], dt)
        elif not self.quiet:
            self.update(None, dt)

    def compare_deviation(self, deviation: float | None, dt: float) -> None:
        if deviation is not None and abs(deviation) > self.limit and self.below != (deviation < 0):
            self.below = deviation < 0
            if self.active:  # A step of SP has taken the deviation to the other side.
                self._context.report(self.report())
        self.compare(None if deviation is None else abs(deviation), dt)

    def words(self) -> str:
        return f"{super().words()} (limit {f'{self.limit:g} {self._scale.unit}'.rstrip()})"

    def points(self) -> Iterator[Point]:
        yield from super().points()
        pv = self._scale
        span = Span(0.0, pv.range.width) if self.key == "deviation" else pv.range
        name = f"{self.branch}.Limit"
        tag = Tag(name, Kind.DOUBLE, "Limit", pv.unit, span, writer=Role.ENGINEER, retained=True)
        yield steady_point(tag, lambda: self.limit, self._set_limit)

    def _set_limit(self, limit: float) -> None:
        self._group.check_limit(self, limit)
        self.limit = limit
        self._context.report(self.report())


class SignalAlarms(Part):
    def __init__(
        self, wiring: Wiring, table: SignalAlarmTable, scale: Scaled, signal: str = ""
    ) -> None:
        super().__init__()
        self.scale, self.signal = scale, signal
        self.limits = [
            LimitAlarm(wiring, key, settings, self)
            for key in LIMIT_ALARMS
            if (settings := getattr(table, key))
        ]
        self.has_deviation = table.deviation is not None
        self._bad = Alarm(wiring, "BadPV", table.bad_pv, "high", signal)
        self.all: list[Alarm] = [*self.limits, self._bad]
        for alarm in self.all:  # A monitored output's tag is its branch itself.
            alarm.input = signal if signal.startswith("Monitored") else f"{signal}.PV".lstrip(".")
        # While all alarms are quiet, a PV between these two values needs no further check.
        self._lowest, self._highest = math.inf, -math.inf

    def load(self, state: State) -> None:
        super().load(state)
        self._lowest = math.inf

    def parts(self) -> Mapping[str, Part]:
        return {alarm.kind: alarm for alarm in self.all}

    def update(self, pv: Measured, deviation: float | None, dt: float) -> None:
        """Update the alarms. `deviation` is PV minus SP, or None while no law controls."""
        if self._lowest < pv.value < self._highest and not pv.problem:
            return
        self._lowest = math.inf
        if problem := pv.problem:  # While PV is bad, the limit alarms neither come nor go.
            if problem is not NOT_HEARD:
                self._bad.update(Problem("PV cannot be trusted", problem.lost_device), dt)
            return
        if not self._bad.quiet:
            self._bad.update(None, dt)
        quiet = not self.has_deviation
        for alarm in self.limits:
            if alarm.key != "deviation":
                alarm.compare(pv.value, dt)
            else:
                alarm.compare_deviation(deviation, dt)
            quiet &= alarm.quiet
        if quiet:
            self._lowest = max((a.limit for a in self.limits if a.side < 0), default=-math.inf)
            self._highest = min((a.limit for a in self.limits if a.side > 0), default=math.inf)

    def check_limit(self, alarm: LimitAlarm, limit: float) -> None:
        """Refuse a limit that the file would refuse, so that an export of live values is valid."""
        self._lowest = math.inf
        table = {each.key: {"limit": each.limit} for each in self.limits}
        table[alarm.key] = {"limit": limit, "deadband": alarm.deadband}
        try:
            SignalAlarmTable.model_validate(table)
        except ValidationError as error:
            raise Refusal(Why.OUT_OF_RANGE, ": ".join(explain(error)[0])) from None
