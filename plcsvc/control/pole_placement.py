"""The self-tuning two-degree-of-freedom pole placement controller."""

import cmath
import math

import numpy as np

from plcsvc.control.estimator import Arx
from plcsvc.control.self_tuning import EstimatorParameters, SelfTuningLaw
from plcsvc.core.duration import Duration
from plcsvc.core.parameters import parameter

_WORST_CONDITION = 1e4
_CANCELLING = 0.15  # a zero this near a pole, in the z-plane, hides it


def desired_polynomial(damping: float, frequency: float, period: float) -> tuple[float, float]:
    """d1 and d2, from the poles themselves: the paper's cosh overflows at high damping."""
    fast = -frequency * (damping + cmath.sqrt(damping * damping - 1))
    first, second = cmath.exp(fast * period), cmath.exp(frequency**2 / fast * period)
    return -(first + second).real, (first * second).real


def place_poles(model: Arx, d1: float, d2: float, d3: float, d4: float) -> list[float] | None:
    """q0, q1, q2 and p1, or None if the equations are too near singular to be believed."""
    a1, a2, b1, b2 = model
    scale = math.hypot(b1, b2)  # so that the test does not depend on the plant's units
    b1, b2 = b1 / scale, b2 / scale
    matrix = np.array([[b1, 0, 0, 1], [b2, b1, 0, a1 - 1], [0, b2, b1, a2 - a1], [0, 0, b2, -a2]])
    if not np.linalg.cond(matrix) < _WORST_CONDITION:
        return None
    *q, p1 = np.linalg.solve(matrix, [d1 + 1 - a1, d2 + a1 - a2, d3 + a2, d4]).tolist()
    return [value / scale for value in q] + [p1]


class PolePlacement(SelfTuningLaw):
    """(1 + p1·z⁻¹)(1 − z⁻¹)·u = r0·SP − (q0 + q1·z⁻¹ + q2·z⁻²)·PV, with r0 = q0 + q1 + q2

    The coefficients give the estimated model the closed-loop poles of s² + 2ξω·s + ω², and two
    more at z = 0, unless `observer_time` moves them.
    With ξ well above 1, PV approaches SP with a time constant near 2ξ/ω.
    Novosad and Macků (2011), equations 6 to 22.
    """

    class Parameters(EstimatorParameters):
        damping: float = parameter(..., "Damping factor ξ", gt=0, le=1e6)
        natural_frequency: float = parameter(..., "Natural frequency ω", "rad/s", gt=0, le=1e6)
        observer_time: Duration = parameter(
            0.0, "Time constant of the other two poles; longer passes less noise"
        )

    parameters: Parameters

    def synthesise(self, model: Arx) -> list[float] | None:
        p = self.parameters
        d1, d2 = desired_polynomial(p.damping, p.natural_frequency, p.sample_period)
        if (simpler := _without_hidden_pole(model)) is not None:
            a, b = simpler
            return [(d1 + 1 - a) / b, (d2 + a) / b, 0.0, 0.0]
        pole = math.exp(-p.sample_period / p.observer_time) if p.observer_time else 0.0
        _, *desired = np.convolve([1, d1, d2], [1, -2 * pole, pole * pole]).tolist()
        return place_poles(model, *desired)

    def move(self, error: float, pv: list[float], out_change: float) -> tuple[float, float]:
        q0, q1, q2, p1 = self.design
        rest = (q1 + q2) * (pv[0] - pv[1]) + q2 * (pv[1] - pv[2]) - p1 * out_change
        return (q0 + q1 + q2) * error, rest


def _without_hidden_pole(model: Arx) -> tuple[float, float] | None:
    """a and b of the first-order plant that `model` amounts to, if its zero cancels a pole.

    No gain can move such a pole, and the full design would try with an enormous one.
    """
    a1, a2, b1, b2 = model
    discriminant = a1 * a1 - 4 * a2
    if b1 <= 0 or discriminant < 0 or abs(zero := -b2 / b1) >= 1:
        return None
    poles = ((-a1 + sign * math.sqrt(discriminant)) / 2 for sign in (1, -1))
    hidden, kept = sorted(poles, key=lambda pole: abs(pole - zero))
    if abs(hidden) >= 1 or abs(hidden - zero) > _CANCELLING * (1 - abs(zero)):
        return None
    return -kept, (b1 + b2) / (1 - hidden)
