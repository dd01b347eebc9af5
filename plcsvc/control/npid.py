"""Lee's nonlinear PID."""

import math

from plcsvc.control.positional import AntiWindupParameters, FadingIntegralLaw
from plcsvc.core.parameters import parameter


class NonlinearPid(FadingIntegralLaw):
    """u = Kp·e + ∫Ki·e dt + Kd·s/(1 + Tf·s)·e, with e = SP − PV in the PV's units.

        f  = 1 − exp(−4e²)
        Kp = a1 + a2·f
        Ki = b·(1 − f)
        Kd = c1 + c2·f while the error grows, c1 otherwise
        Tf = Kd/(Kp·n)

    Lee (2015), equations 4.1 to 4.5. Ki is almost 0 beyond |e| = 1.
    """

    class Parameters(AntiWindupParameters):
        a1: float = parameter(..., "Proportional gain at zero error", "{out}/{pv}", gt=0)
        a2: float = parameter(..., "Proportional gain added at large error", "{out}/{pv}", ge=0)
        b: float = parameter(..., "Integral gain at zero error", "{out}/({pv}·s)", ge=0)
        c1: float = parameter(..., "Derivative gain", "{out}·s/{pv}", ge=0)
        c2: float = parameter(..., "Derivative gain added as error grows", "{out}·s/{pv}", ge=0)
        n: float = parameter(10.0, "Derivative filter: its time constant is Kd/(Kp·n)", gt=0)

    parameters: Parameters

    def start(self, sp: float, pv: float, out: float) -> None:
        super().start(sp, pv, out)
        self._derivative = 0.0

    def compute(self, sp: float, pv: float, dt: float) -> float:
        p = self.parameters
        error = sp - pv
        move, self._error = error - self._error, error
        near = math.exp(-4.0 * error * error)
        kp = p.a1 + p.a2 * (1.0 - near)
        kd = p.c1 + p.c2 * (1.0 - near) if error * move > 0 else p.c1
        lag = kd / (kp * p.n)
        self._derivative = (lag * self._derivative + kd * move) / (lag + dt)
        return self._sum(kp * error, self._integral_gain(near, dt) * error * dt, self._derivative)
