"""A named law inside a loop, made bumpless and kept from harming anything else."""

import math
from collections.abc import Iterator

from plcsvc.control.law import Learner
from plcsvc.core.errors import describe
from plcsvc.core.parameters import ParameterModel, parameter_points
from plcsvc.core.settings import Span
from plcsvc.core.table import Point
from plcsvc.core.tags import Refusal, Why
from plcsvc.loop.image import Wiring
from plcsvc.loop.measurement import Measurement
from plcsvc.loop.schedule import interpolate
from plcsvc.loop.settings import LoopSettings

# The default transfer time. An offset of the whole span then fades by 2 % of it per scan.
_TRANSFER_SCANS = 50


class LawFailure(Exception):
    """A law raised, or asked for something that is not a number."""


class Controller:
    """Adds a transfer offset to a law's demand.

    The offset makes up whatever step a takeover or new tuning would cause, then dies away. It is
    measured from the demand after limiting, so it is never more than the output's span, however
    high the gain.
    """

    def __init__(self, name: str, loop: LoopSettings, period: float, wiring: Wiring) -> None:
        settings, limits = loop.controllers[name], loop.out.limits or loop.out.range
        self.name = name
        self.parameters = settings.parameters
        self.failure = ""
        self.in_control = False
        self._period = period
        if problem := self._too_fast(self.parameters):
            raise LawFailure(f"controllers.{name}: {problem}")
        try:
            self.law = settings.law(settings.parameters, limits, loop.pv.range)
        except Exception as error:
            raise LawFailure(f"controllers.{name}: cannot be made: {describe(error)}") from error
        self.schedule = schedule = settings.schedule
        self.scheduled = schedule.columns(self.parameters) if schedule else {}
        self._signal = (
            Measurement(schedule.signal, wiring) if schedule and schedule.signal else None
        )
        self._transfer_time = loop.transfer_time or _TRANSFER_SCANS * period
        self._observed: float | None = None
        self._limits = limits
        self._offset = self._limited = self.wanted = 0.0

    def stand_down(self) -> None:
        """The next demand will continue from whatever the output is by then."""
        self.in_control = False

    def follow_schedule(self, dt: float, **points: float) -> None:
        """With its signal bad, the parameters stay as they are."""
        assert self.schedule
        if signal := self._signal:
            signal.update(dt)
            if signal.problem:
                return
        point = signal.value if signal else points[self.schedule.on]
        values = interpolate(self.schedule.at, self.scheduled, point)
        if any(getattr(self.parameters, name) != value for name, value in values.items()):
            self.parameters = self.parameters.model_copy(update=values)

    def observe(self, pv: float, out: float, now: float, dt: float) -> None:
        """Let a Learner watch the plant. It is told of any scans that it did not see."""
        dt, self._observed = dt if self._observed is None else now - self._observed, now
        law = self.law
        if isinstance(law, Learner) and not self.failure:
            try:
                if not self.in_control and law.parameters is not self.parameters:
                    law.retune(self.parameters)
                law.observe(pv, out, dt)
            except (Exception, SystemExit) as error:
                self._failed(error)

    def demand(
        self, sp: float, pv: float, out: float, limits: Span, dt: float, bias: float, side: int
    ) -> float:
        """The next output, within `limits`. `out` is the present one, and `bias` the feedforward.

        `side` is an override's: a demand that errs that way is not selected, so needs no offset.
        """
        law = self.law
        own = Span(limits.low - bias, limits.high - bias) if bias else limits
        try:
            if not self.in_control:
                aside = side * (sp - pv) > 0
                law.parameters, law.limits = self.parameters, own
                law.start(pv if aside else sp, pv, own.clamp(out - bias))
                limited = self._compute(sp, pv, dt)
                offset = 0.0 if aside else out - bias - limited
                self.in_control = True
            else:
                offset = self._offset and self._faded(dt / self._transfer_time)
                if law.parameters is not self.parameters or limits is not self._limits:
                    offset += self._before_the_change(sp, pv, dt, bias)
                    law.limits = own
                    limited = self._compute(sp, pv, dt)
                    offset -= limited
                else:
                    law.limits = own
                    limited = self._compute(sp, pv, dt)
        except (Exception, SystemExit) as error:
            raise self._failed(error) from error
        # An offset that pushes against a limit would be windup: drop that part.
        self._offset = offset and own.clamp(limited + offset) - limited
        self._limits, self._limited = limits, limited
        self.wanted = limits.clamp(limited + self._offset + bias) if offset or bias else limited
        return self.wanted

    def applied(self, out: float, overridden: bool = False) -> None:
        """Tell the law what became of its demand, with the offset and the bias taken out again."""
        if overridden and (self.wanted - out) * self._offset > 0:
            self.wanted, self._offset = self.wanted - self._offset, 0.0
        try:
            if overridden:
                self.law.overridden(self._limited + (out - self.wanted))
            else:
                self.law.applied(self._limited + (out - self.wanted))
        except (Exception, SystemExit) as error:
            raise self._failed(error) from error

    def points(self, pv_unit: str, out_unit: str) -> Iterator[Point]:
        fields = type(self.parameters).model_fields
        scheduled = {fields[name].alias or name for name in self.scheduled}
        for point in parameter_points(
            lambda: self.parameters, self._retune, pv=pv_unit, out=out_unit
        ):
            if point.tag.name in scheduled:
                yield point._replace(tag=point.tag._replace(writer=None))
            else:
                yield point._replace(tag=point.tag._replace(retained=True), steady=True)
        if isinstance(self.law, Learner):
            yield from self.law.readouts()

    def _faded(self, share: float) -> float:
        """With the law at a limit the offset must really end, or a valve would never quite shut."""
        offset, limits = self._offset * math.exp(-share), self.law.limits
        if self._limited == (limits.high if offset < 0 else limits.low):
            return math.copysign(max(abs(offset) - share * limits.width / 10, 0.0), offset)
        return offset

    def _before_the_change(self, sp: float, pv: float, dt: float, bias: float) -> float:
        """What this scan would have asked for; then the law is put back, and retuned.

        Holding the output for a scan instead would freeze a loop that is retuned in every scan.
        """
        law, state = self.law, self.law.save()
        law.limits = Span(self._limits.low - bias, self._limits.high - bias)
        demand = self._compute(sp, pv, dt)
        law.restore(state)
        if law.parameters is not self.parameters:
            law.retune(self.parameters)
            law.parameters = self.parameters
        return demand

    def _retune(self, parameters: ParameterModel) -> None:
        if problem := self._too_fast(parameters):
            raise Refusal(Why.OUT_OF_RANGE, problem)
        if parameters != self.parameters:
            self.parameters, self.failure = parameters, ""

    def _too_fast(self, parameters: ParameterModel) -> str:
        if getattr(parameters, "sample_period", math.inf) < self._period * (1 - 1e-9):
            return f"sample_period is shorter than the scan; make it {self._period:g} s or more"
        return ""

    def _compute(self, sp: float, pv: float, dt: float) -> float:
        demand = self.law.compute(sp, pv, dt)
        if not math.isfinite(demand):
            raise ArithmeticError(f"its demand is {demand}")
        return self.law.limits.clamp(float(demand))

    def _failed(self, error: BaseException) -> LawFailure:
        self.failure = f"controller {self.name} failed: {describe(error)}"
        self.in_control = False
        return LawFailure(self.failure)
