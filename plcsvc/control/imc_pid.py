"""The IMC-based PID in velocity form."""

from typing import NamedTuple

from plcsvc.control.law import Law
from plcsvc.core.duration import Duration
from plcsvc.core.parameters import parameter


class ImcSettings(NamedTuple):
    kc: float
    ti: float
    td: float
    tf: float


def imc_settings(gain: float, tau: float, theta: float, closed_loop: float) -> ImcSettings:
    return ImcSettings(
        kc=(2 * tau + theta) / (2 * gain * (closed_loop + theta)),
        ti=tau + theta / 2,
        td=tau * theta / (2 * tau + theta),
        tf=closed_loop * theta / (2 * (closed_loop + theta)),
    )


class ImcPid(Law):
    """u = Kc·[e + e/(τI·s) − τD·s·PV]/(τF·s + 1), for a plant K·exp(−θs)/(τs + 1):

        Kc = (2τ + θ)/(2K·(λ + θ))      τD = τθ/(2τ + θ)
        τI = τ + θ/2                    τF = λθ/(2(λ + θ))

    Each scan adds an increment to the output that was really applied, so it cannot wind up.
    Chung and Braatz, equations 4 and 8.
    """

    class Parameters(Law.Parameters):
        gain: float = parameter(..., "The plant's gain K, without its sign", "{pv}/{out}", gt=0)
        time_constant: Duration = parameter(..., "The plant's time constant τ", gt=0)
        dead_time: Duration = parameter(0.0, "The plant's dead time θ")
        closed_loop: Duration = parameter(
            ..., "Closed-loop time constant λ; longer is more robust", gt=0, alias="lambda"
        )

    parameters: Parameters

    def start(self, sp: float, pv: float, out: float) -> None:
        self._out, self._error, self._pv = out, sp - pv, pv
        # Rates, where the paper has differences, so that the scan need not be even.
        self._out_rate = self._pv_rate = 0.0
        self._dt = 1.0

    def compute(self, sp: float, pv: float, dt: float) -> float:
        p = self.parameters
        kc, ti, td, tf = imc_settings(p.gain, p.time_constant, p.dead_time, p.closed_loop)
        error, pv_rate = sp - pv, (pv - self._pv) / dt
        move = kc * (error - self._error + error * dt / ti - td * (pv_rate - self._pv_rate))
        self._error, self._pv, self._pv_rate, self._dt = error, pv, pv_rate, dt
        return self._out + dt * (tf * self._out_rate + move) / (tf + dt)

    def applied(self, out: float) -> None:
        self._out_rate, self._out = (out - self._out) / self._dt, out
