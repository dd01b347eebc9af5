"""A signal: one PV, with its alarms, its total and a force."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from plcsvc.blocks.signal.origins import Force, Origin, StoredValue
from plcsvc.blocks.signal.settings import SignalSettings
from plcsvc.blocks.signal.total import Totaliser
from plcsvc.core.quality import FORCED
from plcsvc.core.settings import LARGEST, Key, Span
from plcsvc.core.table import STEADY, OnDemand, Point, steady, under
from plcsvc.core.tags import Kind, Refusal, Role, Tag, Value, Why
from plcsvc.engine.alarms import Alarm
from plcsvc.engine.block import Block
from plcsvc.engine.context import Change
from plcsvc.engine.image import Problem
from plcsvc.engine.part import Part, State
from plcsvc.engine.tag_channel import NO_SOURCES
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.signal_alarms import Measured, SignalAlarms
from plcsvc.parts.values import ValueSettings

_STATES = {"on": (1.0, Problem("PV is on")), "off": (0.0, Problem("PV is off"))}


class _Scale(NamedTuple):
    unit: str
    range: Span


class Signal(Block):
    """As it stands, this is an input. Its subclasses are the other kinds."""

    rank = 1  # A program that does not declare what it reads still finds this scan's inputs.

    def __init__(self, settings: SignalSettings, wiring: Wiring, origin: Origin) -> None:
        super().__init__(wiring, settings.alarms.fault)
        self.settings, self.origin, table = settings, origin, settings.alarms
        kind = Kind.BOOLEAN if settings.is_discrete else Kind.DOUBLE
        unit, span = getattr(settings.origin, "unit", ""), settings.span
        self.tag = Tag("PV", kind, "Its value", unit, span, history=True)
        self.force = Force((kind, span, self.places))
        self.pv: Measured = origin  # It is the force instead, while that is on.
        self._total = Totaliser(settings.total) if settings.total else None
        self._limits = SignalAlarms(wiring, table, _Scale(unit, span or Span(-LARGEST, LARGEST)))
        self._states = [
            (Alarm(wiring, key.capitalize(), getattr(table, key), "medium"), *_STATES[key])
            for key in _STATES
            if getattr(table, key)
        ]
        for alarm, *_ in self._states:
            alarm.input, alarm.can_be_a_consequence = "PV", False
        self.alarms += [*self._limits.all, *(alarm for alarm, *_ in self._states)]
        self.points = OnDemand(self._points)

    def parts(self) -> dict[str, Part | None]:
        assert isinstance(self.origin, Part)
        origin = {type(self.origin).__name__: self.origin}
        return {**origin, "force": self.force, "total": self._total, **super().parts()}

    def restore(self, state: State) -> None:
        super().restore(state)
        if self.force.user:
            self._show_force()
        elif user := state.get("force", {}).get("user"):
            self.force.user = user
            self.end_force("a reload")

    def live_settings(self) -> dict[Key, object]:
        return {("alarms", alarm.key, "limit"): alarm.limit for alarm in self._limits.limits}

    def execute(self, now: float, dt: float) -> None:
        self.origin.update(dt)
        self._limits.update(pv := self.pv, None, dt)
        if self._total:
            self._total.update(pv, dt)
        for alarm, alarming, problem in self._states:
            if not pv.problem:
                alarm.update(problem if pv.value == alarming else None, dt)

    def shut_down(self, clean: bool) -> None:
        """It has no output."""

    def end_force(self, by: str) -> None:
        """It goes on record like an engineer's write."""
        if self.force.user:
            self.context.audit_log.append(Change(by, f"{self.name}.Force.On", True, False))
            self.context.log(self.name, f"{by} has ended its force", abnormal=True)
        self._set_force(False)

    def require_no_force(self) -> None:
        """A write that PV would not show is refused, so that nobody believes that it has acted."""
        if self.force.user:
            raise Refusal(Why.INVALID_STATE, f"is forced by {self.force.user}; end that first")

    def quality(self) -> int:
        return FORCED if self.force.user else self.origin.quality

    def reason(self) -> str:
        if self.force.user:
            return f"forced by {self.force.user}"
        return self.origin.problem.text if self.origin.problem else ""

    def pv_point(self, read: Callable[[], Value]) -> Point:
        def source_time() -> float | None:
            return None if self.force.user else self.origin.source_time

        return Point(self.tag, read, None, self.quality, source_time)

    def set_forced_value(self, value: float) -> None:
        self.force.value = float(value)

    def _set_force(self, on: bool) -> None:
        if on:
            self.set_forced_value(self._forced_value())
            self.force.user = self.context.user
        else:
            self.force.end()
        self._show_force()

    def _show_force(self) -> None:
        if self.force.user:
            self.pv = self.force
            self.context.forced.add(self.name)
        else:
            self.pv = self.origin
            self.context.forced.discard(self.name)

    def _forced_value(self) -> float:
        return self.origin.value if math.isnan(self.force.value) else self.force.value

    def _points(self) -> Iterator[Point]:
        typed, force = self.tag.kind.type, self.force
        yield self.pv_point(lambda: self.pv.value != 0 if typed is bool else self.pv.value)
        yield Point(Tag("Reason", Kind.STRING, "Why PV is not simply Good"), self.reason)
        about = Tag("Description", Kind.STRING, "What it is")
        yield from steady([Point(about, lambda: self.settings.description)])
        tag = Tag("Force.On", Kind.BOOLEAN, "PV is forced", writer=Role.ENGINEER, personal=True)
        yield Point(tag, lambda: bool(force.user), self._set_force, pace=STEADY)
        unit, span, about_value = self.tag.unit, self.tag.range, "What PV is forced to"
        tag = tag._replace(
            name="Force.Value", kind=self.tag.kind, description=about_value, unit=unit, range=span
        )
        yield Point(tag, lambda: typed(self._forced_value()), self.set_forced_value)
        if self._total:
            yield from under("Total", self._total.points())


class DerivedSignal(Signal):
    """Its input is a tag or an expression, so it may be part of a circle."""

    def __init__(self, settings: SignalSettings, wiring: Wiring, origin: Origin) -> None:
        super().__init__(settings, wiring, origin)
        self._channel, self.bad_quality_sources = wiring.derived[0], frozenset([self.name])

    def execute(self, now: float, dt: float) -> None:
        Signal.execute(self, now, dt)
        self.bad_quality_sources = (
            self._channel.bad_quality_sources | {self.name} if self.pv.problem else NO_SOURCES
        )


class ValueSignal(Signal):
    """People and blocks share it, so nobody owns it."""

    origin: StoredValue

    def __init__(self, settings: SignalSettings, wiring: Wiring, value: ValueSettings) -> None:
        super().__init__(settings, wiring, StoredValue(float(value.value)))
        self.tag = value.tag("PV", self.tag.description)._replace(history=True)

    def pv_point(self, read: Callable[[], Value]) -> Point:
        return super().pv_point(read)._replace(write=self._write)

    def reason(self) -> str:
        return super().reason() or self.origin.doubt

    def live_settings(self) -> dict[Key, object]:
        return super().live_settings() | {("value",): self.tag.kind.type(self.origin.value)}

    def owner_failed(self, why: str) -> None:
        self.origin.set_doubt(why)

    def owner_resumed(self) -> None:
        self.origin.set_doubt("")

    def _write(self, value: float) -> None:
        self.require_no_force()
        self.origin.write(value)
