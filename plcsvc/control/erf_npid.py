"""Korkmaz's nonlinear PID."""

import math

from plcsvc.control.positional import AntiWindupParameters, FadingIntegralLaw
from plcsvc.core.parameters import parameter


class ErfNonlinearPid(FadingIntegralLaw):
    """u = Kp·e + ∫Ki·e dt + Kd·de/dt, with e = SP − PV in the PV's units.

        Kp = a1 + a2·erf|e|
        Ki = b·(1 − erf|e|)
        Kd = c·(1 + erf|e|)

    Korkmaz, Aydogdu and Dogan (2012), as given by Lee (2015), equations 3.4 to 3.6.
    The derivative has no filter, so it passes noise straight to the output.
    """

    class Parameters(AntiWindupParameters):
        a1: float = parameter(..., "Proportional gain at zero error", "{out}/{pv}", gt=0)
        a2: float = parameter(..., "Proportional gain added at large error", "{out}/{pv}", ge=0)
        b: float = parameter(..., "Integral gain at zero error", "{out}/({pv}·s)", ge=0)
        c: float = parameter(..., "Derivative gain at zero error", "{out}·s/{pv}", ge=0)

    parameters: Parameters

    def compute(self, sp: float, pv: float, dt: float) -> float:
        p = self.parameters
        error = sp - pv
        rate, self._error = (error - self._error) / dt, error
        far = math.erf(abs(error))
        return self._sum(
            (p.a1 + p.a2 * far) * error,
            self._integral_gain(1.0 - far, dt) * error * dt,
            p.c * (1.0 + far) * rate,
        )
