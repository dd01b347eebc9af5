"""One control loop: which mode it is really in, and what its output does in that mode."""

from contextlib import suppress

from plcsvc.core.errors import quote, suggest
from plcsvc.core.quality import WAITING
from plcsvc.core.tags import Refusal, Why, require_within
from plcsvc.loop.actuator import Actuator
from plcsvc.loop.controller import Controller, LawFailure
from plcsvc.loop.image import Wiring
from plcsvc.loop.journal import Entry, Journal
from plcsvc.loop.limiter import Limiter
from plcsvc.loop.measurement import Measurement
from plcsvc.loop.modes import MODE_NAMES, Mode
from plcsvc.loop.setpoint import Setpoint
from plcsvc.loop.settings import LoopSettings

# The default transfer time. An offset of the whole span then fades by 2 % of it per scan.
_TRANSFER_SCANS = 50


class Loop:
    def __init__(
        self, name: str, settings: LoopSettings, period: float, wiring: Wiring, journal: Journal
    ) -> None:
        self.name = name
        self.settings = settings
        self.pv = Measurement(settings.pv, wiring)
        self.sp = Setpoint(settings)
        self.actuator = Actuator(settings.out, wiring)
        self.limiter = Limiter(settings.out.range, settings.out.limits, settings.out.rate)
        transfer_time = settings.transfer_time or _TRANSFER_SCANS * period
        self.controllers = {
            name: Controller(name, law, self.limiter.limits, transfer_time)
            for name, law in settings.controllers.items()
        }
        self.controller = self.controllers[settings.controller or next(iter(self.controllers))]
        self.devices = wiring.used

        self.mode = Mode[settings.mode.upper()]
        self.actual_mode = Mode.INITIALISING
        self.reason = self.pv.problem
        self.out = self.limiter.limits.low
        self.out_known = False  # until the device has told where the output is

        self._period = period
        self._journal = journal
        self._sign = 1.0 if settings.action == "reverse" else -1.0
        self._time: float | None = None
        self._manual = self.out  # where the operator wants OUT; a rate limit may lag it
        self._in_contact = False
        self._shed_by = ""  # the fault that ended automatic control, under resume = "manual"

    # Commands. They take effect at once, so that one may follow another in the same request.

    def set_mode(self, code: int) -> None:
        if code == Mode.CASCADE:
            raise Refusal(Why.INVALID_STATE, "this loop has no primary to take its setpoint from")
        self.mode, self._shed_by = Mode(code), ""
        self.controller.failure = ""
        self._resolve_mode()

    def set_out(self, out: float) -> None:
        if self.actual_mode is not Mode.MANUAL:
            actual = MODE_NAMES[self.actual_mode]
            raise Refusal(Why.INVALID_STATE, f"can be set only in Manual; the loop is in {actual}")
        require_within(out, self.limiter.limits)
        self._manual = out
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

    # The scan.

    def scan(self, now: float) -> None:
        dt = self._period if self._time is None else now - self._time
        if dt <= 0:
            return
        self._time = now
        self.pv.update(dt)
        self._follow_device()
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
        actuator = self.actuator
        if actuator.unreachable:
            self._in_contact = False
        elif actuator.refusal or not self.out_known:
            self.out = self._manual = actuator.position()
            self.out_known = self._in_contact = True
        elif not self._in_contact:
            self._in_contact = True
            if self.settings.on_fault == "hold":  # otherwise the safe value is still owed
                self.out = actuator.position()
                if self.mode is not Mode.MANUAL:
                    self._manual = self.out

    def _control(self, dt: float) -> None:
        controller, limiter, sign = self.controller, self.limiter, self._sign
        sp = self.sp.advance(dt)
        demand = controller.demand(sign * sp, sign * self.pv.value, self.out, limiter.limits, dt)
        out = limiter.move(self.out, demand, dt)
        controller.applied(out)
        self.out = self._manual = out
        self.actuator.drive(out)

    def _stand_by(self, dt: float) -> None:
        """Every mode in which no law has the output."""
        mode, settings, actuator = self.actual_mode, self.settings, self.actuator
        if not self.pv.problem:
            self.sp.stand_by(self.pv.value, track=settings.sp_tracking and mode is Mode.MANUAL)
        if not self.out_known:
            return
        safe = settings.out.safe
        if mode is Mode.MANUAL:
            self.out = self.limiter.move(self.out, self._manual, dt)
        elif self.mode is Mode.OFF and safe is None:
            actuator.release()
            self.out = self._manual = actuator.position()
            return
        elif safe is not None and (
            self.mode is Mode.OFF or (mode is Mode.FAULT and settings.on_fault == "safe")
        ):
            self.out = self._manual = safe
        if not actuator.unreachable:
            actuator.drive(self.out)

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
            self._journal.append(Entry(self.name, text, abnormal=mode is Mode.FAULT))

    def _possible_mode(self) -> tuple[Mode, str]:
        actuator, pv = self.actuator, self.pv
        if actuator.waiting or (not self.out_known and not actuator.unreachable):
            return Mode.INITIALISING, "waiting for the device"
        if problem := actuator.unreachable or actuator.refusal:
            return Mode.FAULT, f"OUT: {problem}"
        if not self._in_contact:
            return self.actual_mode, self.reason  # the next scan will find where the output is
        if self.mode is not Mode.AUTO:
            return self.mode, ""  # a failed sensor must not take the valve from the operator
        if pv.quality == WAITING and self.actual_mode is Mode.INITIALISING:
            return Mode.INITIALISING, "waiting for the device"
        if pv.problem:
            return Mode.FAULT, f"PV: {pv.problem}"
        if self.controller.failure:
            return Mode.FAULT, self.controller.failure
        return Mode.AUTO, ""
