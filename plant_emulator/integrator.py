"""Integration between two instants, with the inputs held.

A controller stops the plant at every scan, so the usual job is one short step. scipy's solvers
take ten times longer to set up than that step takes, so they are kept for what they are needed
for: stiff equations and long stretches.
"""

import math
import warnings
from collections.abc import Callable

from plant_emulator.models.model import Vector

Derivatives = Callable[[Vector, Vector], Vector]

_RELATIVE = 1e-8
_ABSOLUTE = 1e-9
_MOST_STEPS = 200  # of the explicit method, before a stretch counts as stiff
_MOST_EVALUATIONS = 200_000


class Diverged(ArithmeticError):
    pass


def integrate(f: Derivatives, x: Vector, u: Vector, duration: float) -> Vector:
    """Classical Runge-Kutta, with the step size set by its embedded third-order estimate."""
    remaining = h = duration
    k1 = f(x, u)
    for _ in range(_MOST_STEPS):
        half, sixth = h / 2, h / 6
        try:
            k2 = f([a + half * k for a, k in zip(x, k1, strict=True)], u)
            k3 = f([a + half * k for a, k in zip(x, k2, strict=True)], u)
            k4 = f([a + h * k for a, k in zip(x, k3, strict=True)], u)
            new = [
                a + sixth * (b + 2 * (c + d) + e)
                for a, b, c, d, e in zip(x, k1, k2, k3, k4, strict=True)
            ]
            k5 = f(new, u)
            error = sixth * sum(
                abs(d - e) / (_ABSOLUTE + _RELATIVE * abs(a))
                for a, d, e in zip(new, k4, k5, strict=True)
            )
        except (ArithmeticError, ValueError):  # too long a step can leave the model's domain
            error = math.inf
        if error <= 1:
            if h == remaining:
                return new
            x, k1, remaining = new, k5, remaining - h
        growth = 0.9 * max(error, 1e-3) ** -0.25 if math.isfinite(error) else 0
        h = min(h * max(growth, 0.1), remaining)
    return _integrate_stiff(f, x, u, remaining)


def _integrate_stiff(f: Derivatives, x: Vector, u: Vector, duration: float) -> Vector:
    from scipy.integrate import solve_ivp

    evaluations = 0

    def bounded(_: float, state: Vector) -> Vector:
        nonlocal evaluations
        evaluations += 1
        rates = f([float(value) for value in state], u)
        if evaluations > _MOST_EVALUATIONS or not all(map(math.isfinite, rates)):
            raise Diverged
        return rates

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = solve_ivp(bounded, (0, duration), x, "LSODA", rtol=_RELATIVE, atol=_ABSOLUTE)
    if not result.success:
        raise Diverged
    return [float(value) for value in result.y[:, -1]]
