"""The relay test: OUT switches about its starting value, and PV's oscillation gives the gains."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from plcsvc.control.rules import Gains, from_ultimate, ultimate_gain
from plcsvc.core.settings import Span
from plcsvc.core.table import Point, attribute, button
from plcsvc.core.tags import Kind, Refusal, Role, Tag, Why
from plcsvc.loop.modes import Mode
from plcsvc.loop.procedure import STATE_NAMES, State
from plcsvc.loop.structures import Override

if TYPE_CHECKING:
    from plcsvc.loop.loop import Loop

RULES = tuple(from_ultimate(1, 1))[:3]
_CYCLES = 3  # that must agree, after the first
_AGREEMENT = 0.1
_LONGEST = 1e7  # seconds
_RETURN_SCANS = 50


class _Cycle(NamedTuple):
    period: float
    swing: float  # half of PV's peak to peak
    duty: float  # the share of the period with OUT high


class RelayTest:
    def __init__(self, loop: "Loop") -> None:
        pv, out = loop.settings.pv.range, loop.settings.out.range
        self._loop = loop
        self.amplitude, self.hysteresis, self.band = out.width / 20, pv.width / 500, pv.width / 10
        self.time_limit, self.rule = 3600.0, 0
        self.state, self.running, self.outcome = State.IDLE, False, ""
        self.period = self.swing = self.ultimate_gain = 0.0
        self.cycles: list[_Cycle] = []
        self.home: float | None = None  # where OUT was, until it is back there or someone moves it

    @property
    def proposal(self) -> Gains:
        return from_ultimate(self.ultimate_gain, self.period)[RULES[self.rule]]

    def start(self) -> None:
        loop = self._loop
        if obstacle := self._obstacle():
            raise Refusal(Why.INVALID_STATE, obstacle)
        self.state, self.running, self.outcome = State.RUNNING, True, ""
        self.home = loop.manual = loop.out
        self._centre = loop.pv.value
        self.period = self.swing = self.ultimate_gain = self._elapsed = self._fell = 0.0
        self.cycles, self._side = [], 1
        self._rose: float | None = None
        self._lowest = self._highest = loop.pv.value
        loop.resolve_mode()

    def step(self, dt: float) -> float:
        """The next output. When the test ends, that is the present one."""
        loop, pv = self._loop, self._loop.pv.value
        assert self.home is not None
        self._elapsed += dt
        self._lowest, self._highest = min(self._lowest, pv), max(self._highest, pv)
        if abs(pv - self._centre) > self.band:
            self.abort("PV left the band; lower the amplitude")
        elif self._elapsed > self.time_limit:
            self.abort("time ran out before the oscillation was steady")
        elif self._side * loop.sign * (pv - self._centre) > self.hysteresis:
            self._switch()
        return self.home + self._side * self.amplitude if self.running else loop.out

    def arbitrate(self, mode: Mode, reason: str) -> tuple[Mode, str]:
        """The test has the output for as long as the loop could have it."""
        loop = self._loop
        if self.running and mode in (Mode.MANUAL, Mode.AUTO, Mode.CASCADE) and not loop.pv.problem:
            return Mode.TRACK, "a relay test is running"
        self.abort(reason or loop.pv.problem)
        holding = mode is Mode.FAULT and loop.settings.on_fault == "hold" and loop.in_contact
        if mode is not Mode.MANUAL and not holding:
            self.home = None
        return mode, reason

    def abort(self, why: str) -> None:
        if self.running:
            self._end(State.ABORTED, why)

    def homeward(self, out: float) -> float:
        """With no law to take over, OUT glides back: it must neither jump nor stay off centre."""
        home, step = self.home, self.amplitude / _RETURN_SCANS
        assert home is not None
        if abs(home - out) <= step:
            self.home = None
        return Span(out - step, out + step).clamp(home)

    def _switch(self) -> None:
        self._side, now = -self._side, self._elapsed
        if self._side < 0:
            self._fell = now
            return
        if self._rose is not None:
            period, swing = now - self._rose, (self._highest - self._lowest) / 2
            self.cycles.append(_Cycle(period, swing, (self._fell - self._rose) / period))
        self._rose, self._lowest, self._highest = now, self._centre, self._centre
        if len(self.cycles) >= _CYCLES:
            self._judge(*zip(*self.cycles[-_CYCLES:], strict=True))

    def _judge(self, *columns: tuple[float, ...]) -> None:
        period, swing, duty = (sum(column) / _CYCLES for column in columns)
        scan = self._loop.period
        if max(columns[0]) - min(columns[0]) > _AGREEMENT * period + scan:
            return
        if max(columns[1]) - min(columns[1]) > 2 * _AGREEMENT * swing:
            return
        if period < 8 * scan:
            self.abort("it switches every few scans; raise the hysteresis above the noise")
        elif not 0.3 < duty < 0.7:
            self.abort("the oscillation is lopsided; start when the process is at rest")
        else:
            self.period, self.swing = period, swing
            self.ultimate_gain = ultimate_gain(self.amplitude, swing)
            self._end(
                State.COMPLETE, f"ultimate gain {self.ultimate_gain:.4g}, period {period:.4g} s"
            )

    def _end(self, state: State, outcome: str) -> None:
        self.state, self.running, self.outcome = state, False, outcome
        loop = self._loop
        loop.manual = loop.out
        loop.context.log(loop.name, f"relay test {state.name.lower()}: {outcome}")

    def _obstacle(self) -> str:
        loop, limits = self._loop, self._loop.limiter.limits
        if loop.actual_mode not in (Mode.MANUAL, Mode.AUTO, Mode.CASCADE) or loop.pv.problem:
            return "needs a good PV, and the loop in Manual, Auto or Cascade"
        if isinstance(loop.stage, Override):
            return "an override has no output of its own to test with"
        if loop.constraints and loop.controlling:
            return "its overrides would not act during the test; go to Manual first"
        if not self.hysteresis < self.band or not self.amplitude:
            return "needs an amplitude above 0, and a band wider than the hysteresis"
        if not (
            limits.holds(loop.out - self.amplitude) and limits.holds(loop.out + self.amplitude)
        ):
            return f"OUT ± the amplitude must lie within {limits}"
        return ""

    def _apply(self) -> None:
        loop = self._loop
        if self.state is not State.COMPLETE:
            raise Refusal(Why.INVALID_STATE, "no test has completed")
        law = loop.controller
        if law.scheduled or not set(Gains._fields) <= type(law.parameters).model_fields.keys():
            raise Refusal(
                Why.INVALID_STATE, f"{law.name} has no kp, ti and td to set; select a pid"
            )
        for key, value in self.proposal._asdict().items():
            loop.context.write(f"{loop.name}.Controllers.{law.name}.{key}", value)

    def _stop(self) -> None:
        self.abort("stopped by hand")
        self._loop.resolve_mode()

    def _set(self, name: str, value: float) -> None:
        if self.running:
            raise Refusal(Why.INVALID_STATE, "a test is running")
        setattr(self, name, value)

    def points(self) -> Iterator[Point]:
        pv, out, engineer = self._loop.settings.pv, self._loop.settings.out, Role.ENGINEER
        gain_unit = f"{out.unit or 1}/{pv.unit}" if pv.unit else out.unit
        yield button("Start", "begin, from rest", self.start, engineer)
        yield button("Abort", "end early", self._stop)
        for name, key, about, unit, most in (
            ("Amplitude", "amplitude", "OUT moves this far each way", out.unit, out.range.width),
            (
                "Hysteresis",
                "hysteresis",
                "PV must cross by this; above its noise",
                pv.unit,
                pv.range.width,
            ),
            ("Band", "band", "It aborts if PV moves further", pv.unit, pv.range.width),
            ("TimeLimit", "time_limit", "It aborts after this long", "s", _LONGEST),
        ):
            tag = Tag(
                name, Kind.DOUBLE, about, unit, Span(0.0, most), writer=engineer, retained=True
            )
            yield Point(tag, partial(getattr, self, key), partial(self._set, key))
        yield Point(Tag("State", Kind.INT, "State", states=STATE_NAMES), lambda: self.state.value)
        yield Point(
            Tag("StateText", Kind.STRING, "State, as a word"), lambda: STATE_NAMES[self.state]
        )
        yield attribute(Tag("Outcome", Kind.STRING, "What it came to"), self, "outcome")
        yield attribute(Tag("Swing", Kind.DOUBLE, "PV's amplitude", pv.unit), self, "swing")
        yield attribute(Tag("UltimatePeriod", Kind.DOUBLE, "Its period", "s"), self, "period")
        tag = Tag("UltimateGain", Kind.DOUBLE, "4·Amplitude/(π·Swing)", gain_unit)
        yield attribute(tag, self, "ultimate_gain")
        yield attribute(Tag("Rule", Kind.INT, "Rule", states=RULES, writer=engineer), self, "rule")
        yield Point(Tag("kp", Kind.DOUBLE, "Proposed gain", gain_unit), lambda: self.proposal.kp)
        yield Point(Tag("ti", Kind.DOUBLE, "Proposed integral time", "s"), lambda: self.proposal.ti)
        yield Point(
            Tag("td", Kind.DOUBLE, "Proposed derivative time", "s"), lambda: self.proposal.td
        )
        yield button("Apply", "give them to the selected law", self._apply, engineer)
