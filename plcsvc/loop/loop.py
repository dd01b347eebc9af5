"""One control loop: which mode it is really in, and what its output does in that mode."""

from contextlib import suppress

from plcsvc.control.law import Learner
from plcsvc.core.errors import quote, suggest
from plcsvc.core.quality import WAITING
from plcsvc.core.tags import Refusal, Why, require_within
from plcsvc.loop.context import Context
from plcsvc.loop.controller import Controller, LawFailure
from plcsvc.loop.image import Wiring
from plcsvc.loop.limiter import Limiter
from plcsvc.loop.measurement import Measurement
from plcsvc.loop.modes import MODE_NAMES, Mode
from plcsvc.loop.selector import Branch, Selector
from plcsvc.loop.setpoint import Setpoint
from plcsvc.loop.settings import LoopSettings
from plcsvc.loop.split import SplitRange
from plcsvc.loop.stage import Actuator, Stage

_INSTANT = 1e-9  # scans closer together than this are the same scan


class Loop:
    def __init__(self, name: str, settings: LoopSettings, wiring: Wiring, context: Context) -> None:
        self.name = name
        self.settings = settings
        self.pv = Measurement(settings.pv, wiring)
        self.sp = Setpoint(settings)
        self.stage = _output_stage(settings, self.pv, wiring)
        self.selector = self.stage if isinstance(self.stage, Selector) else None
        self.limiter = Limiter(settings.out.range, settings.out.limits, settings.out.rate)
        self.controllers = {
            name: Controller(name, settings, context.period) for name in settings.controllers
        }
        self.controller = self.controllers[settings.controller or next(iter(self.controllers))]
        self.devices = wiring.used

        self.mode = Mode[settings.mode.upper()]
        self.actual_mode = Mode.INITIALISING
        self.reason = self.pv.problem
        self.out = self.limiter.limits.low
        self.out_known = False  # until the device has told where the output is

        self._context = context
        self._sign = 1.0 if settings.action == "reverse" else -1.0
        self._time: float | None = None
        self._learners = [c for c in self.controllers.values() if isinstance(c.law, Learner)]
        self._manual = self.out  # where the operator wants OUT; a rate limit may lag it
        self._in_contact = False
        self._hands_off = False  # the device has no value to continue from, and nobody gave one
        self._shed_by = ""  # the fault that ended automatic control, under resume = "manual"

    # Commands. They take effect at once, so that one may follow another in the same request.

    def set_mode(self, code: int) -> None:
        if code == Mode.CASCADE:
            raise Refusal(Why.INVALID_STATE, "this loop has no primary to take its setpoint from")
        self.mode, self._shed_by = Mode(code), ""
        self.controller.failure = ""
        self._resolve_mode()

    def set_sp(self, sp: float) -> None:
        if self.settings.sp_tracking and self.mode is Mode.MANUAL:
            raise Refusal(Why.INVALID_STATE, "follows PV while the loop is in Manual")
        taking_over = self.actual_mode is Mode.AUTO and not self.controller.in_control
        self.sp.set(sp, after_takeover=taking_over)

    def set_out(self, out: float) -> None:
        self._require_manual()
        require_within(out, self.limiter.limits)
        self._manual, self._hands_off = out, False
        self._resolve_mode()
        if not self.limiter.rate:
            self.out = out

    def select(self, name: str) -> None:
        chosen = self.controllers.get(name)
        if chosen is None:
            remedy = suggest(name, self.controllers)
            raise Refusal(Why.OUT_OF_RANGE, f"there is no controller {quote(name)}; {remedy}")
        if chosen is not self.controller:
            self.controller.stand_down()
            self.controller = chosen
        chosen.failure = ""
        if self.selector:
            self.selector.active.controller = name

    def set_branch(self, name: str) -> None:
        assert self.selector
        branch = self.selector.named(name)
        self._require_manual()
        self._hand_over(branch)

    def obey_limits(self) -> None:
        self._manual = self.limiter.limits.clamp(self._manual)

    def _require_manual(self) -> None:
        if self.actual_mode is not Mode.MANUAL:
            actual = MODE_NAMES[self.actual_mode]
            raise Refusal(Why.INVALID_STATE, f"can be set only in Manual; the loop is in {actual}")

    # The scan.

    def scan(self, now: float) -> None:
        dt = self._context.period if self._time is None else now - self._time
        if dt < _INSTANT:
            return
        self._time = now
        self.pv.update(dt)
        if self.selector and self.selector.measurement is not self.pv:
            self.selector.measurement.update(dt)
        self._follow_device()
        if self._learners:
            self._observe(now, dt)
        was_controlling = self.actual_mode is Mode.AUTO
        self._resolve_mode()
        if self.actual_mode is Mode.AUTO:
            if not was_controlling:
                self.sp.stand_by(self.pv.value, track=False)
            with suppress(LawFailure):
                self._control(dt)
                return
            self._resolve_mode()
        self._stand_by(dt)

    def _follow_device(self) -> None:
        """Continue from where the actuator really is, when it may not be where we put it."""
        stage = self.stage
        if stage.unreachable:
            self._in_contact = False
        elif stage.refusal or not self.out_known:
            if self.selector and not self.out_known:
                self._hand_over(self.selector.first_branch())
            self.out = self._manual = stage.position()
            self._hands_off = stage.blind and not self.out_known and self.settings.out.safe is None
            self.out_known = self._in_contact = True
        elif not self._in_contact:
            self._in_contact = True
            if self.settings.on_fault == "hold":  # otherwise the safe value is still owed
                self.out = stage.position()
                if self.mode is not Mode.MANUAL:
                    self._manual = self.out

    def _observe(self, now: float, dt: float) -> None:
        if self._in_contact and not self.pv.problem:
            for controller in self._learners:
                if not self.selector or controller is self.controller:  # branches differ
                    controller.observe(self._sign * self.pv.value, self.out, now, dt)

    def _hand_over(self, branch: Branch) -> None:
        """The incoming law continues from its own actuator, which is at its idle value."""
        assert self.selector
        if branch is not self.selector.active or not self.out_known:
            self.selector.active = branch
            self.controller.stand_down()
            self.controller = self.controllers[branch.controller]
            self.out = self._manual = self.selector.position()
            self._context.log(self.name, f"branch {branch.name}")

    def _control(self, dt: float) -> None:
        if self.selector:
            self._hand_over(self.selector.next_branch())
        controller, limiter, sign = self.controller, self.limiter, self._sign
        sp = self.sp.advance(self.pv.value, dt)
        demand = controller.demand(sign * sp, sign * self.pv.value, self.out, limiter.limits, dt)
        out = limiter.move(self.out, demand, dt)
        controller.applied(out)
        self.out, self._manual, self._hands_off = out, out, False
        self.stage.drive(out)

    def _stand_by(self, dt: float) -> None:
        """Every mode in which no law has the output."""
        mode, settings, stage = self.actual_mode, self.settings, self.stage
        if not self.pv.problem:
            self.sp.stand_by(self.pv.value, track=settings.sp_tracking and mode is Mode.MANUAL)
        if not self.out_known or self._hands_off:
            return
        safe = settings.out.safe
        if mode is Mode.MANUAL:
            self.obey_limits()
            self.out = self.limiter.move(self.out, self._manual, dt)
        elif self.mode is Mode.OFF and safe is None:
            stage.release()
            self.out = self._manual = stage.position()
            return
        elif safe is not None and (
            self.mode is Mode.OFF or (mode is Mode.FAULT and settings.on_fault == "safe")
        ):
            self.out = self._manual = safe
            stage.make_safe(safe)
            return
        else:
            self.out = self.limiter.limits.clamp(self.out)
        stage.drive(self.out)

    def _resolve_mode(self) -> None:
        mode, reason = self._possible_mode()
        if mode is Mode.FAULT:
            if self.actual_mode is Mode.AUTO and self.settings.resume == "manual":
                self._shed_by = reason
        elif self._shed_by:
            mode = self.mode = Mode.MANUAL
            reason = f"left in Manual after a fault: {self._shed_by}"
        if mode is not self.actual_mode or reason != self.reason:
            self.controller.stand_down()
            self.actual_mode, self.reason = mode, reason
            text = f"{MODE_NAMES[mode]}: {reason}" if reason else MODE_NAMES[mode]
            self._context.log(self.name, text, abnormal=mode is Mode.FAULT)

    def _possible_mode(self) -> tuple[Mode, str]:
        stage, pv = self.stage, self.pv
        if stage.waiting or (not self.out_known and not stage.unreachable):
            return Mode.INITIALISING, "waiting for the device"
        if problem := stage.unreachable or stage.refusal:
            return Mode.FAULT, f"OUT: {problem}"
        if not self._in_contact:
            return self.actual_mode, self.reason  # the next scan will find where the output is
        if self.mode is Mode.MANUAL and self._hands_off:
            return Mode.MANUAL, "the output's node has no value; nothing is sent until OUT is set"
        if self.mode is not Mode.AUTO:
            return self.mode, ""  # a failed sensor must not take the valve from the operator
        if pv.quality == WAITING and self.actual_mode is Mode.INITIALISING:
            return Mode.INITIALISING, "waiting for the device"
        if pv.problem:
            return Mode.FAULT, f"PV: {pv.problem}"
        if self.selector and self.selector.measurement.problem:
            return Mode.FAULT, f"selector: {self.selector.measurement.problem}"
        if self.controller.failure:
            return Mode.FAULT, self.controller.failure
        return Mode.AUTO, ""


def _output_stage(settings: LoopSettings, pv: Measurement, wiring: Wiring) -> Stage:
    out = settings.out
    if settings.selector:
        return Selector(settings.selector, out.range, out.unit, pv, wiring)
    if settings.split:
        return SplitRange(settings.split, wiring)
    return Stage([Actuator(out.actuator, out.safe, wiring)])
