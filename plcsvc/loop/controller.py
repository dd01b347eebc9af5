"""A named law inside a loop, made bumpless and kept from harming anything else."""

import math
from collections.abc import Iterator

from plcsvc.core.errors import describe
from plcsvc.core.parameters import ParameterModel, parameter_points
from plcsvc.core.settings import Span
from plcsvc.core.table import Point
from plcsvc.loop.settings import ControllerSettings


class LawFailure(Exception):
    """A law raised, or asked for something that is not a number."""


class Controller:
    """Adds a transfer offset to a law's demand.

    The offset makes up whatever step a takeover or new tuning would cause, then dies away. It is
    measured from the demand after limiting, so it is never more than the output's span, however
    high the gain.
    """

    def __init__(
        self, name: str, settings: ControllerSettings, limits: Span, transfer_time: float
    ) -> None:
        self.name = name
        self.parameters = settings.parameters
        self.failure = ""
        try:
            self.law = settings.law(settings.parameters, limits)
        except Exception as error:
            raise LawFailure(f"controller {name} cannot be made: {describe(error)}") from error
        self._transfer_time = transfer_time
        self._in_control = False
        self._offset = self._limited = self._wanted = 0.0

    def stand_down(self) -> None:
        """The next demand will continue from whatever the output is by then."""
        self._in_control = False

    def demand(self, sp: float, pv: float, out: float, limits: Span, dt: float) -> float:
        """The next output, within `limits`. `out` is the present one."""
        law = self.law
        law.limits = limits
        try:
            if not self._in_control:
                law.parameters = self.parameters
                law.start(sp, pv, limits.clamp(out))
                limited = self._compute(sp, pv, dt)
                offset = out - limited
                self._in_control = True
            else:
                offset = self._offset and self._offset * math.exp(-dt / self._transfer_time)
                if law.parameters is self.parameters:
                    limited = self._compute(sp, pv, dt)
                else:
                    # Run this scan with both tunings. Holding the output instead would freeze
                    # the loop under a client that retunes it in every scan.
                    state = law.save()
                    offset += self._compute(sp, pv, dt)
                    law.restore(state)
                    law.retune(self.parameters)
                    law.parameters = self.parameters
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
        return parameter_points(lambda: self.parameters, self._retune, pv=pv_unit, out=out_unit)

    def _retune(self, parameters: ParameterModel) -> None:
        if parameters != self.parameters:
            self.parameters, self.failure = parameters, ""

    def _compute(self, sp: float, pv: float, dt: float) -> float:
        demand = self.law.compute(sp, pv, dt)
        if not math.isfinite(demand):
            raise ArithmeticError(f"its demand is {demand}")
        return self.law.limits.clamp(float(demand))

    def _failed(self, error: BaseException) -> LawFailure:
        self.failure = f"controller {self.name} failed: {describe(error)}"
        self._in_control = False
        return LawFailure(self.failure)
