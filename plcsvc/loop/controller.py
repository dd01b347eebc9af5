"""A named law inside a loop, made bumpless and kept from harming anything else."""

import math
from collections.abc import Iterator

from plcsvc.control.law import Learner
from plcsvc.core.errors import describe
from plcsvc.core.parameters import ParameterModel, parameter_points
from plcsvc.core.settings import Span
from plcsvc.core.table import Point
from plcsvc.core.tags import Refusal, Why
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

    def __init__(self, name: str, loop: LoopSettings, period: float) -> None:
        settings, limits = loop.controllers[name], loop.out.limits or loop.out.range
        self.name = name
        self.parameters = settings.parameters
        self.failure = ""
        self._period = period
        if problem := self._too_fast(self.parameters):
            raise LawFailure(f"controllers.{name}: {problem}")
        try:
            self.law = settings.law(settings.parameters, limits, loop.pv.range)
        except Exception as error:
            raise LawFailure(f"controllers.{name}: cannot be made: {describe(error)}") from error
        self._transfer_time = loop.transfer_time or _TRANSFER_SCANS * period
        self._observed: float | None = None
        self.in_control = False
        self._offset = self._limited = self._wanted = 0.0

    def stand_down(self) -> None:
        """The next demand will continue from whatever the output is by then."""
        self.in_control = False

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

    def demand(self, sp: float, pv: float, out: float, limits: Span, dt: float) -> float:
        """The next output, within `limits`. `out` is the present one."""
        law = self.law
        try:
            if not self.in_control:
                law.parameters, law.limits = self.parameters, limits
                law.start(sp, pv, limits.clamp(out))
                limited = self._compute(sp, pv, dt)
                offset = out - limited
                self.in_control = True
            else:
                offset = self._offset and self._offset * math.exp(-dt / self._transfer_time)
                if law.parameters is self.parameters and law.limits is limits:
                    limited = self._compute(sp, pv, dt)
                else:
                    # Run this scan both the old way and the new. Holding the output instead
                    # would freeze the loop under a client that retunes it in every scan.
                    state = law.save()
                    offset += self._compute(sp, pv, dt)
                    law.restore(state)
                    if law.parameters is not self.parameters:
                        law.retune(self.parameters)
                    law.parameters, law.limits = self.parameters, limits
                    limited = self._compute(sp, pv, dt)
                    offset -= limited
        except (Exception, SystemExit) as error:
            raise self._failed(error) from error
        wanted = limits.clamp(limited + offset)
        # An offset that pushes against a limit would be windup: drop that part.
        self._offset, self._limited, self._wanted = wanted - limited, limited, wanted
        return wanted

    def applied(self, out: float) -> None:
        """Tell the law what became of its demand, with the offset taken out again."""
        try:
            self.law.applied(self._limited + (out - self._wanted))
        except (Exception, SystemExit) as error:
            raise self._failed(error) from error

    def points(self, pv_unit: str, out_unit: str) -> Iterator[Point]:
        yield from parameter_points(lambda: self.parameters, self._retune, pv=pv_unit, out=out_unit)
        if isinstance(self.law, Learner):
            yield from self.law.readouts()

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
