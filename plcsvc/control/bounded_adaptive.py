"""Chen and Peng's bounded adaptive controller."""

import math

from plcsvc.control.law import Law
from plcsvc.control.positional import AntiWindupParameters
from plcsvc.core.parameters import parameter
from plcsvc.core.settings import Span

_UNIT = Span(-1.0, 1.0)
_REACH = Span(-4.0, 4.0)  # of the shift: 99.9 % of the output, where learning all but stops
_START = Span(-0.98, 0.98)  # so that a start from a limit does not begin with learning stalled


class BoundedAdaptive(Law):
    """u spans the output's limits as v goes from −1 to 1, with e = SP − PV in the PV's units.

        v     = tanh(slope·(e − θ)/2)
        dθ/dt = −learning_rate·slope·e·(1 − v²)

    Chen and Peng (1999), as given by Lee (2015), equations 3.7 to 3.9.
    """

    class Parameters(AntiWindupParameters):
        slope: float = parameter(..., "Steepness m of the curve", "1/{pv}", gt=0)
        learning_rate: float = parameter(..., "Rate η at which the bias θ adapts", ge=0)

    parameters: Parameters
    takes_feedforward = False  # it spans the limits by itself, and would cancel it

    def start(self, sp: float, pv: float, out: float) -> None:
        # The shift is −slope·θ/2, which a new slope leaves valid.
        self._shift = math.atanh(_START.clamp(self.limits.rescale(out, _UNIT)))
        self._demand, self._increment = out, 0.0

    def compute(self, sp: float, pv: float, dt: float) -> float:
        p = self.parameters
        error = sp - pv
        v = math.tanh(p.slope * error / 2 + self._shift)
        self._increment = p.learning_rate * p.slope**2 * error * (1.0 - v * v) * dt / 2
        self._demand = self.limits.clamp(_UNIT.rescale(v, self.limits))
        return self._demand

    def applied(self, out: float) -> None:
        if not self.parameters.anti_windup:
            self._shift += self._increment
        elif (self._demand - out) * self._increment <= 0:  # not pushing against a rate limit
            self._shift = _REACH.clamp(self._shift + self._increment)

    def overridden(self, out: float) -> None:
        self.applied(out)
        if self.parameters.anti_windup:  # at zero error, ask for no more than the selected output
            level = math.atanh(_START.clamp(self.limits.rescale(out, _UNIT)))
            self._shift = (min if self._demand > out else max)(self._shift, level)
