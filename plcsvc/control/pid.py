"""The ISA standard-form PID."""

from plcsvc.control.positional import AntiWindupParameters, PositionalLaw
from plcsvc.core.duration import Duration
from plcsvc.core.parameters import parameter


class Pid(PositionalLaw):
    """u = kp·[(b·SP − PV) + (SP − PV)/(ti·s) + td·s/(1 + td·s/n)·(c·SP − PV)]

    b is `setpoint_weight` and c is `derivative_weight`. Backward differences throughout, which
    are stable for any scan. Åström and Hägglund (1995).
    """

    class Parameters(AntiWindupParameters):
        kp: float = parameter(..., "Proportional gain; `action` sets its sign", "{out}/{pv}", gt=0)
        ti: Duration = parameter(0.0, "Integral time; 0 is no integral action")
        td: Duration = parameter(0.0, "Derivative time; 0 is no derivative action")
        n: float = parameter(10.0, "Derivative filter: its time constant is td/n", gt=0)
        setpoint_weight: float = parameter(1.0, "Share of SP in the P term", ge=0, le=1)
        derivative_weight: float = parameter(0.0, "Share of SP in the D term", ge=0, le=1)
        integral_band: float = parameter(
            0.0, "Integrate only while the error is within this; 0 is always", "{pv}", ge=0
        )
        bias: float = parameter(0.0, "Output at zero error when ti is 0", "{out}")

    parameters: Parameters

    def start(self, sp: float, pv: float, out: float) -> None:
        self._sp, self._pv, self._rate = sp, pv, 0.0
        # Outside the integral band, whatever were loaded here could never be integrated away.
        self.reset = out - self.parameters.kp * (sp - pv) * self._integrates()

    def compute(self, sp: float, pv: float, dt: float) -> float:
        p = self.parameters
        kp, ti, td = p.kp, p.ti, p.td
        sp_move = sp - self._sp
        lag = td / p.n
        move = p.derivative_weight * sp_move - (pv - self._pv)
        self._rate = (lag * self._rate + move) / (lag + dt)
        self._sp, self._pv = sp, pv

        # The share of SP that the P term leaves out is kept in reset, so that the P term
        # changes sign with the error, as anti-windup needs.
        withheld = kp * (1.0 - p.setpoint_weight)
        proportional = kp * (sp - pv)
        if ti:
            self.reset -= withheld * sp_move
            increment = proportional * dt / ti if self._integrates() else 0.0
        else:
            self.reset = p.bias - withheld * sp
            increment = 0.0
        return self._sum(proportional, increment, kp * td * self._rate)

    def retune(self, parameters: Parameters) -> None:
        old, self.parameters = self.parameters, parameters
        if self._integrates():
            self.reset += (old.kp - parameters.kp) * (self._sp - self._pv)

    def _integrates(self) -> bool:
        band = self.parameters.integral_band
        return not band or abs(self._sp - self._pv) <= band
