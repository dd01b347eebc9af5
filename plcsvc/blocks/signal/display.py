"""What every signal makes of its value: a PV, with its alarms, its total and a force."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from plcsvc.blocks.signal.origins import Force, Origin
from plcsvc.blocks.signal.settings import SignalSettings
from plcsvc.blocks.signal.total import Totaliser
from plcsvc.core.quality import FORCED
from plcsvc.core.settings import LARGEST, Key, Span
from plcsvc.core.table import STEADY, Point, under
from plcsvc.core.tags import Kind, Refusal, Role, Tag, Why
from plcsvc.engine.alarms import Alarm
from plcsvc.engine.context import Change
from plcsvc.engine.image import Problem
from plcsvc.engine.part import Part, State
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.signal_alarms import Measured, SignalAlarms

_STATES = {"on": (1.0, Problem("PV is on")), "off": (0.0, Problem("PV is off"))}


class _Scale(NamedTuple):
    unit: str
    range: Span


class Display:
    def __init__(self, settings: SignalSettings, wiring: Wiring, origin: Origin) -> None:
        self._name = wiring.name
        self._context = wiring.context
        self._description = settings.description
        kind = Kind.BOOLEAN if settings.is_discrete else Kind.DOUBLE
        unit, span, table = getattr(settings.origin, "unit", ""), settings.span, settings.alarms
        self.tag, self._origin = Tag("PV", kind, "Its value", unit, span, history=True), origin
        self.force = Force((kind, span, [output.address.place for output in wiring.outputs]))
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
        self.alarms = [*self._limits.all, *(alarm for alarm, *_ in self._states)]

    def parts(self) -> dict[str, Part | None]:
        assert isinstance(self._origin, Part)
        own = {type(self._origin).__name__: self._origin, "force": self.force, "total": self._total}
        return own | {alarm.label: alarm for alarm in self.alarms}

    def follow_reload(self, state: State) -> None:
        """Show a force that was handed on, or end one that no longer fits the signal."""
        if self.force.user:
            self._show_force()
        elif user := state.get("force", {}).get("user"):
            self.force.user = user
            self.end_force("a reload")

    def live_settings(self) -> dict[Key, object]:
        return {("alarms", alarm.key, "limit"): alarm.limit for alarm in self._limits.limits}

    def update(self, dt: float) -> None:
        self._origin.update(dt)
        self._limits.update(pv := self.pv, None, dt)
        if self._total:
            self._total.update(pv, dt)
        for alarm, alarming, problem in self._states:
            if not pv.problem:
                alarm.update(problem if pv.value == alarming else None, dt)

    def end_force(self, by: str) -> None:
        """End a force, and put that on record like an engineer's write."""
        if self.force.user:
            self._context.audit_log.append(Change(by, f"{self._name}.Force.On", True, False))
            self._context.log(self._name, f"{by} has ended its force", abnormal=True)
        self.force.end()
        self._show_force()

    def require_no_force(self) -> None:
        """Refuse a write that PV would not show, so that nobody believes that it has acted."""
        if self.force.user:
            raise Refusal(Why.INVALID_STATE, f"is forced by {self.force.user}; end that first")

    def quality(self) -> int:
        return FORCED if self.force.user else self._origin.quality

    def reason(self) -> str:
        if self.force.user:
            return f"forced by {self.force.user}"
        return self._origin.problem.text if self._origin.problem else ""

    def pv_point(self) -> Point:
        def source_time() -> float | None:
            return None if self.force.user else self._origin.source_time

        if self.tag.kind is Kind.BOOLEAN:
            return Point(self.tag, lambda: self.pv.value != 0, None, self.quality, source_time)
        return Point(self.tag, lambda: self.pv.value, None, self.quality, source_time)

    def points(
        self, reason: Callable[[], str], force_to: Callable[[float], None] | None = None
    ) -> Iterator[Point]:
        """Yield all but PV. `force_to` sets the forced value, if that may be refused."""
        pv, force_to = self.tag, force_to or self._force_to
        yield Point(Tag("Reason", Kind.STRING, "Why PV is not simply Good"), reason)
        about = Tag("Description", Kind.STRING, "What it is")
        yield Point(about, lambda: self._description, pace=STEADY)
        forcing = partial(Tag, writer=Role.ENGINEER, personal=True)
        tag = forcing("Force.On", Kind.BOOLEAN, "PV is forced")
        yield Point(
            tag, lambda: bool(self.force.user), partial(self._set_force, force_to), pace=STEADY
        )
        tag = forcing("Force.Value", pv.kind, "What PV is forced to", pv.unit, pv.range)
        yield Point(tag, lambda: pv.kind.type(self._forced_value()), force_to)
        if self._total:
            yield from under("Total", self._total.points())

    def _force_to(self, value: float) -> None:
        self.force.value = float(value)

    def _set_force(self, force_to: Callable[[float], None], on: bool) -> None:
        if on:
            force_to(self._forced_value())
            self.force.user = self._context.user.name
        else:
            self.force.end()
        self._show_force()

    def _show_force(self) -> None:
        self.pv = self.force if self.force.user else self._origin
        (self._context.forced.add if self.force.user else self._context.forced.discard)(self._name)

    def _forced_value(self) -> float:
        return self._origin.value if math.isnan(self.force.value) else self.force.value
