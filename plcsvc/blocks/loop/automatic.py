"""Automatic control: the law at its period, and all that shapes its demand in each scan."""

from contextlib import suppress
from functools import partial

from plcsvc.blocks.loop.feedforward import Feedforward
from plcsvc.blocks.loop.laws import LawClock, Laws
from plcsvc.blocks.loop.settings import LoopSettings
from plcsvc.control.law import Corners, Outlook
from plcsvc.control.override import time_on_guard
from plcsvc.core.quality import UNCERTAIN
from plcsvc.engine.law_guard import LawFailure
from plcsvc.engine.part import Part, carried
from plcsvc.engine.ports import Port
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.measurement import Measurement
from plcsvc.parts.output import ControlOutput
from plcsvc.parts.port_stage import SIDES, Cascade, Override, select_override
from plcsvc.parts.setpoint import Setpoint

_NEAR_A_LIMIT = 0.005  # of the limits' span, for a law that only ever approaches them


class Automatic(Part):
    limited: int = carried(0)  # 1 if OUT can go no higher, and −1 if no lower
    override: str = carried("")  # the loop whose demand was selected instead of this one's
    _achieved: float | None = carried(None)  # what an overridden secondary makes of the demand
    _demand: float = carried(0.0)  # the law's last demand
    _admitted: float = carried(0.0)  # as much of the demand as the loop downstream could follow
    _bias: float = carried(0.0)  # the feedforward that is part of the demand
    _unreported: bool = carried(False)  # An override's law has not been told what was applied.
    _on_guard: float = carried(0.0)  # seconds until an override stands aside
    _pv_aside: float | None = carried(None)  # an override's last PV, while it stands aside

    def __init__(
        self,
        settings: LoopSettings,
        period: float,
        pv: Measurement,
        sp: Setpoint,
        output: ControlOutput,
        laws: Laws,
        wiring: Wiring,
    ) -> None:
        super().__init__()
        self.pv, self.sp, self.output, self.laws = pv, sp, output, laws
        self.sign = 1 if settings.action == "reverse" else -1
        self._deadband = settings.error_deadband
        self._side = SIDES.get(settings.out.target.inlet, 0) if settings.out.target else 0
        self._cascade = output.stage if isinstance(output.stage, Cascade) else None
        forward = settings.feedforward
        self.feedforward = Feedforward(forward, wiring) if forward else None
        self.overrides: list[Port] = []
        devices = {pv.device, *(actuator.device for actuator in output.stage.actuators)}
        self.clock = LawClock(period, wiring.context.period, tuple(devices))
        # The outlook must not refer to this part, or only the collector could free the loop.
        outlook = Outlook(partial(_setpoint_ahead, sp, self.sign), lambda: output.limiter.rate)
        for runner in laws.learners:
            runner.outlook = runner.outlook and outlook

    def parts(self) -> dict[str, Part | None]:
        return {"clock": self.clock, "feedforward": self.feedforward}

    @property
    def is_outvoted(self) -> bool:
        """Whether an override has the device, in this loop or further down its cascade."""
        return bool(self.override) or self._achieved is not None

    def learn(self, now: float, dt: float, only_selected: bool) -> None:
        output = self.output
        # An operator's value is in OUT a scan before the plant has it.
        is_ours = not self._side and output.manual is None
        applied = output.value if is_ours else output.stage.position()
        bias = self._bias
        if self.feedforward and not self.laws.selected.in_control:
            bias = self.feedforward.value
        if applied is not None:
            for runner in self.laws.learners:
                if not only_selected or runner is self.laws.selected:
                    # A law that foresaw the effect of the feedforward would cancel it.
                    seen = applied - bias if runner.outlook else applied
                    runner.observe(self.sign * self.pv.unwrapped, seen, now, dt)

    def step(self, sp: float, dt: float, law_dt: float) -> None:
        """Move OUT for one scan. `law_dt` is 0 unless the law computes now. Raises LawFailure."""
        output, runner = self.output, self.laws.selected
        before = output.value
        bias = self.feedforward.value if self.feedforward else 0.0
        if law_dt and not (self.overrides and self._bound_is_provisional()):
            self._compute(sp, law_dt, bias)
        else:
            law_dt = 0.0
            if not runner.in_control:
                self._demand = self._admitted = before
            elif moved := bias - self._bias:
                self._demand, self._admitted = self._demand + moved, self._admitted + moved
        self._bias = bias
        demand, selected = self._demand, self._admitted
        if self.overrides:
            selected, port = select_override(selected, self.overrides)
            self.override = port.sender if port else ""
        clamped, limiter = output.link.clamped, output.limiter
        output.move(selected, dt)
        if self.overrides:
            self.obey_safety_bounds()
        out, (low, high) = output.value, limiter.limits
        if law_dt and self._side:
            self._unreported = True
        elif law_dt and self._achieved is not None:
            runner.applied(self._achieved, overridden=True, outvoted=True)
        elif law_dt:
            # The law hears where the rate limit will have brought OUT when it next computes.
            reach = limiter.move(out, selected, max(law_dt - dt, 0.0)) if limiter.rate else out
            overridden = selected != demand or bool(clamped)
            runner.applied(before if clamped else reach, overridden, bool(self.override))
        for port in self.overrides:
            port.applied = before if clamped else out
        if selected != demand:  # OUT counts as limited even if it is at the opposite limit.
            self.limited = 1 if selected < demand else -1
        elif clamped:
            self.limited = (out > before) - (out < before)
        elif self._achieved is not None:
            self.limited = (out > self._achieved) - (out < self._achieved)
        else:
            self.limited = (out >= high) - (out <= low)

    def obey_safety_bounds(self) -> None:
        """Apply an override's safety action at once, without the rate limit and without a law."""
        output = self.output
        forcing = (each for each in self.overrides if each.is_safety)
        bounded, port = select_override(output.value, forcing)
        if port:
            self.override = port.sender
            # A limit must not take an output that is already beyond it further from the bound.
            allowed = output.limiter.limits.clamp(bounded)
            if abs(allowed - bounded) < abs(output.value - bounded):
                output.jump(allowed)
                output.move(allowed, 0.0)
            for actuator in output.stage.actuators:
                actuator.output.urgent = True

    def report_selection(self, port: Port) -> None:
        """Tell an override's law which output was selected in the last scan."""
        runner, out, port.applied = self.laws.selected, port.applied, None
        if out is not None and self._unreported and runner.in_control:
            stage = self.output.stage
            assert isinstance(stage, Override)
            self._unreported = False
            with suppress(LawFailure):  # The runner notes the failure, and the loop acts on it.
                runner.applied(out, out != runner.wanted, outvoted=not stage.is_selected)

    def stand_by(self) -> None:
        self.override, self.limited, self._pv_aside, self._achieved = "", 0, None, None

    def push(self, safe: float) -> int:
        """Return which way PV should move if OUT is at a limit away from `safe`; otherwise 0."""
        out, limits = self.output.read(), self.output.limiter.limits
        near = _NEAR_A_LIMIT * limits.width
        side = self.limited or (out >= limits.high - near) - (out <= limits.low + near)
        is_acting = not self.is_outvoted and self._pv_aside is None
        away = is_acting and side * (out - limits.clamp(safe)) > near
        return side * self.sign if away else 0

    def _bound_is_provisional(self) -> bool:
        """Return whether the selected bound only stands in while an override has a bad reading.

        The law must not learn to follow that override's safe value.
        """
        _, port = select_override(self._admitted, self.overrides)
        return bool(port and port.quality == UNCERTAIN and self.laws.selected.in_control)

    def _compute(self, sp: float, dt: float, bias: float) -> None:
        output, runner, measurement = self.output, self.laws.selected, self.pv
        pv, out, rest = measurement.unwrapped, output.value, None
        if runner.schedule:
            runner.follow_schedule(pv=measurement.value, sp=sp, out=out)
        if measurement.circle:
            sp = pv + measurement.difference(sp, pv)
        sign, limits, band = self.sign, output.limiter.limits, self._deadband
        if self._side:
            rest = self._watch_limit(sign * sp, sign * pv, dt)
            out = output.value
            if not self._on_guard:
                runner.stand_down()
                self._demand = self._admitted = limits.high if self._side > 0 else limits.low
                return
        if abs(sp - pv) < band and runner.is_at_rest_within(sign * sp - band, sign * sp + band):
            # A takeover in every period leaves OUT where it is, whatever the law, and lets the
            # law go on from the edge of the band without a step.
            out += bias - self._bias if runner.in_control else 0.0
            runner.stand_down()
        self._demand = runner.demand(sign * sp, sign * pv, out, limits, dt, bias, rest)
        self._achieved = self._cascade.achieved(self._demand) if self._cascade else None
        # Held still behind an override, OUT would have far to come back before the device felt it.
        origin = output.value if self._achieved is None else self._demand
        self._admitted = output.stage.admit(self._demand, origin)

    def _watch_limit(self, sp: float, pv: float, dt: float) -> float | None:
        """Bring an override in or stand it aside. Return the PV of rest for its law's takeover."""
        output, runner = self.output, self.laws.selected
        side, stage = self._side, output.stage
        assert isinstance(stage, Override)
        limits, last = output.limiter.limits, self._pv_aside
        end, margin = limits.high if side > 0 else limits.low, side * (sp - pv)
        # A bound that only stood in during one bad reading does not bring the override in.
        selected = stage.is_selected and (self._on_guard > 0 or stage.port.quality != UNCERTAIN)
        holds, share = selected and output.value != end, margin / self.pv.settings.range.width
        self._on_guard = time_on_guard(self._on_guard, share, holds, dt, runner.transfer_time)
        self._pv_aside = None if self._on_guard else pv
        if not self._on_guard and not self.override:
            output.jump(end)
        if runner.in_control or not self._on_guard:
            return None
        if not holds and (in_use := stage.position()) is not None:
            output.jump(limits.clamp(in_use))
        if last is None:
            return pv if margin > 0 else None
        return max(sp, last) if side > 0 else min(sp, last)


def _setpoint_ahead(sp: Setpoint, sign: int, duration: float) -> Corners:
    times, changes = sp.ahead(duration)
    return times, [sign * change for change in changes]
