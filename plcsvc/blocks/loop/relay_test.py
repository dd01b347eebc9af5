"""The relay test: OUT switches about its starting value, and PV's oscillation gives the gains."""

from collections.abc import Callable, Iterator
from functools import partial

from plcsvc.blocks.loop.automatic import Automatic
from plcsvc.blocks.loop.oscillation import Areas, Cycle, extended, measure, ultimate_point
from plcsvc.blocks.loop.settings import LoopSettings
from plcsvc.control.rules import Gains, from_ultimate
from plcsvc.core.settings import Span
from plcsvc.core.table import Point, attribute, button
from plcsvc.core.tags import Kind, Refusal, Role, Tag, Why
from plcsvc.engine.image import Problem
from plcsvc.engine.part import Part, carried, published
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.modes import Action, Decision
from plcsvc.parts.procedure import State, state_points

RULES = tuple(from_ultimate(1, 1))[:3]
_CYCLES = 3  # This many cycles after the first must agree.
_AGREEMENT = 0.1
_LONGEST = 1e7  # seconds
_RETURN_SCANS = 50
_RUNNING = Problem("a relay test is running")


class RelayTest(Part):
    state: State = published(State.IDLE)
    running: Problem | None = published(None)
    outcome: str = published("")
    rule: int = carried(0)
    period: float = carried(0.0)
    swing: float = carried(0.0)
    ultimate_gain: float = carried(0.0)
    start_value: float | None = carried(None)  # None once OUT is back there, or has been moved
    cycles: tuple[Cycle, ...] = carried(())
    _centre: float = carried(0.0)
    _elapsed: float = carried(0.0)
    _side: int = carried(1)
    _areas: Areas = carried(())  # the integral of PV since OUT last rose
    _deviation: float = carried(0.0)
    _fell: float = carried(0.0)
    _lowest: float = carried(0.0)
    _highest: float = carried(0.0)

    def __init__(self, settings: LoopSettings, automatic: Automatic, wiring: Wiring) -> None:
        super().__init__()
        self._name, self._settings, self._context = wiring.name, settings, wiring.context
        self._pv, self._output, self._laws = automatic.pv, automatic.output, automatic.laws
        self._sign = automatic.sign
        self.amplitude, self.time_limit = settings.out.range.width / 20, 3600.0
        self.hysteresis, self.band = settings.pv.range.width / 500, settings.pv.range.width / 10

    def state_identity(self) -> object:
        return self._output.state_identity(), self._output.scaling

    @property
    def proposal(self) -> Gains:
        return from_ultimate(self.ultimate_gain, self.period)[RULES[self.rule]]

    def start(self) -> None:
        out, limits = self._output.value, self._output.limiter.limits
        if not self.hysteresis < self.band or not self.amplitude:
            problem = "needs an amplitude above 0, and a band wider than the hysteresis"
            raise Refusal(Why.INVALID_STATE, problem)
        if not (limits.holds(out - self.amplitude) and limits.holds(out + self.amplitude)):
            raise Refusal(Why.INVALID_STATE, f"OUT ± the amplitude must lie within {limits}")
        self.state, self.running, self.outcome, self.start_value = State.RUNNING, _RUNNING, "", out
        self.period = self.swing = self.ultimate_gain = self._elapsed = self._fell = 0.0
        self.cycles, self._side, self._areas = (), 1, ()
        self._centre = self._lowest = self._highest = self._pv.unwrapped

    def step(self, dt: float) -> float:
        """Return the next output. When the test ends, that is the present output."""
        pv = self._pv.unwrapped
        assert self.start_value is not None
        self._elapsed += dt
        self._lowest, self._highest = min(self._lowest, pv), max(self._highest, pv)
        was, self._deviation = self._deviation, self._sign * (pv - self._centre)
        if self._areas and dt > 0:
            area = self._areas[-1][1] + dt * (was + self._deviation) / 2
            self._areas = extended(self._areas, self._elapsed, area)
        if self._pv.problem:
            self.abort(self._pv.problem.text)
        elif abs(pv - self._centre) > self.band:
            self.abort("PV left the band; lower the amplitude")
        elif self._elapsed > self.time_limit:
            self.abort("time ran out before the oscillation was steady")
        elif self._side * self._deviation > self.hysteresis:
            self._switch()
        out = self.start_value + self._side * self.amplitude
        return out if self.running else self._output.value

    def yield_to(self, decision: Decision) -> None:
        """Abort the test if the mode table has given the output to something else."""
        if self.start_value is None or decision.action is Action.RELAY_TEST:
            return
        self.abort(decision.reason)
        holding = decision.action is Action.FAULT and not self._output.fails_safe
        if self._output.link.lost or not (holding or decision.action is Action.MANUAL):
            self.start_value = None

    def abort(self, why: str) -> None:
        if self.running:
            self._end(State.ABORTED, why)

    def return_step(self) -> float:
        """Return the next output of a ramp back to the starting value, when no law takes over."""
        start_value, out = self.start_value, self._output.value
        step = self.amplitude / _RETURN_SCANS
        assert start_value is not None
        if abs(start_value - out) <= step or not self._output.limiter.limits.holds(start_value):
            self.start_value = None
        return Span(out - step, out + step).clamp(start_value)

    def _switch(self) -> None:
        self._side, now = -self._side, self._elapsed
        if self._side < 0:
            self._fell = now
            return
        if len(self._areas) > 1:
            swing = (self._highest - self._lowest) / 2
            cycle = measure(self._areas, self._fell, swing, self.amplitude)
            self.cycles = (*self.cycles[-_CYCLES:], cycle)
        self._areas, self._lowest, self._highest = ((now, 0.0),), self._centre, self._centre
        if len(self.cycles) >= _CYCLES:
            self._judge(self.cycles[-_CYCLES:])

    def _judge(self, cycles: tuple[Cycle, ...]) -> None:
        periods, swings, duties, _ = zip(*cycles, strict=True)
        period, swing, duty = (sum(column) / _CYCLES for column in (periods, swings, duties))
        scan = self._context.period
        if max(periods) - min(periods) > _AGREEMENT * period + scan:
            return
        if max(swings) - min(swings) > 2 * _AGREEMENT * swing:
            return
        if period < 8 * scan:
            self.abort("it switches every few scans; raise the hysteresis above the noise")
        elif not 0.3 < duty < 0.7:
            self.abort("the oscillation is lopsided; start when the process is at rest")
        else:
            self.swing = swing
            self.ultimate_gain, self.period = ultimate_point(cycles, self.amplitude)
            outcome = f"ultimate gain {self.ultimate_gain:.4g}, period {self.period:.4g} s"
            self._end(State.COMPLETE, outcome)

    def _end(self, state: State, outcome: str) -> None:
        self.state, self.running, self.outcome = state, None, outcome
        self._context.log(self._name, f"relay test {state.name.lower()}: {outcome}")

    def _apply(self) -> None:
        if self.state is not State.COMPLETE:
            raise Refusal(Why.INVALID_STATE, "no test has completed")
        law = self._laws.selected
        if law.scheduled or not set(Gains._fields) <= type(law.parameters).model_fields.keys():
            problem = f"{law.name} has no kp, ti and td to set; select a pid"
            raise Refusal(Why.INVALID_STATE, problem)
        for key, value in self.proposal._asdict().items():
            tag = f"{self._name}.Controllers.{law.name}.{key}"
            self._context.write(tag, value, self._context.user)

    def _set(self, name: str, value: float) -> None:
        if self.running:
            raise Refusal(Why.INVALID_STATE, "a test is running")
        setattr(self, name, value)

    def points(self, start: Callable[[], None], stop: Callable[[], None]) -> Iterator[Point]:
        """Yield the points. The loop gives `start` and `stop`, because they change its mode."""
        pv, out, engineer = self._settings.pv, self._settings.out, Role.ENGINEER
        width = pv.range.width
        gain_unit = f"{out.unit or 1}/{pv.unit}" if pv.unit else out.unit
        yield button("Start", "begin, from rest", start, engineer)
        yield button("Abort", "end early", stop)
        for name, key, about, unit, most in (
            ("Amplitude", "amplitude", "OUT moves this far each way", out.unit, out.range.width),
            ("Hysteresis", "hysteresis", "PV must cross by this; above its noise", pv.unit, width),
            ("Band", "band", "It aborts if PV moves further", pv.unit, width),
            ("TimeLimit", "time_limit", "It aborts after this long", "s", _LONGEST),
        ):
            tag = Tag(name, Kind.DOUBLE, about, unit, Span(0.0, most), (), engineer, retained=True)
            yield Point(tag, partial(getattr, self, key), partial(self._set, key))
        yield from state_points(lambda: self.state)
        yield attribute(Tag("Outcome", Kind.STRING, "What it came to"), self, "outcome")
        yield attribute(Tag("Swing", Kind.DOUBLE, "PV's amplitude", pv.unit), self, "swing")
        tag = Tag("UltimatePeriod", Kind.DOUBLE, "The period at the ultimate gain", "s")
        yield attribute(tag, self, "period")
        about = "The gain at which a P law would oscillate"
        yield attribute(Tag("UltimateGain", Kind.DOUBLE, about, gain_unit), self, "ultimate_gain")
        yield attribute(Tag("Rule", Kind.INT, "Rule", states=RULES, writer=engineer), self, "rule")
        yield Point(Tag("kp", Kind.DOUBLE, "Proposed gain", gain_unit), lambda: self.proposal.kp)
        yield Point(Tag("ti", Kind.DOUBLE, "Proposed integral time", "s"), lambda: self.proposal.ti)
        tag = Tag("td", Kind.DOUBLE, "Proposed derivative time", "s")
        yield Point(tag, lambda: self.proposal.td)
        yield button("Apply", "give them to the selected law", self._apply, engineer)
