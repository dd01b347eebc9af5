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
_STALL = 20_000  # So many evaluations that cover under a thousandth of the stretch get nowhere.
_RUNAWAY = 1e3  # A state that has grown by less than this has not run away.


class Diverged(ArithmeticError):
    pass


class Chatters(ArithmeticError):
    def __str__(self) -> str:
        return (
            "its equations switch back and forth too fast to be integrated; "
            "smooth the step in `derivatives`, or move it to `update`"
        )


def integrate(f: Derivatives, x: Vector, u: Vector, duration: float) -> Vector:
    """Classical Runge-Kutta, with the step size set by its embedded third-order estimate."""
    remaining = h = duration
    states, start = range(len(x)), x
    k1 = f(x, u)
    if len(k1) != len(x):
        raise ValueError(f"derivatives gives {len(k1)} values for {len(x)} states")
    for _ in range(_MOST_STEPS):
        half, sixth = h / 2, h / 6
        try:
            # In Python 3.11 these loops take half the time of comprehensions.
            first, second, third, new = [*x], [*x], [*x], [*x]
            for i in states:
                first[i] += half * k1[i]
            k2 = f(first, u)
            for i in states:
                second[i] += half * k2[i]
            k3 = f(second, u)
            for i in states:
                third[i] += h * k3[i]
            k4 = f(third, u)
            for i in states:
                new[i] += sixth * (k1[i] + 2.0 * (k2[i] + k3[i]) + k4[i])
            k5, error = f(new, u), 0.0
            for i in states:
                error += abs(k4[i] - k5[i]) / (_ABSOLUTE + _RELATIVE * abs(new[i]))
            error *= sixth
        except (ArithmeticError, ValueError):  # too long a step can leave the model's domain
            error = math.inf
        if error <= 1:
            if h == remaining:
                return new
            x, k1, remaining = new, k5, remaining - h
        growth = 0.9 * max(error, 1e-3) ** -0.25 if math.isfinite(error) else 0
        h = min(h * max(growth, 0.1), remaining)
    return _integrate_stiff(f, x, u, remaining, max(map(abs, start)))


def _integrate_stiff(f: Derivatives, x: Vector, u: Vector, duration: float, size: float) -> Vector:
    """`size` is that of the state when the stretch began."""
    from scipy.integrate import solve_ivp

    evaluations, reached, covered = 0, 0.0, 0.0

    def failure() -> ArithmeticError:
        return Diverged() if not reached <= _RUNAWAY * max(size, 1.0) else Chatters()

    def bounded(time: float, state: Vector) -> Vector:
        nonlocal evaluations, reached, covered
        evaluations, reached = evaluations + 1, max(map(abs, state))
        rates = f([float(value) for value in state], u)
        if not all(map(math.isfinite, rates)):
            raise Diverged
        if evaluations % _STALL == 0:
            if evaluations >= _MOST_EVALUATIONS or time - covered < duration / 1000:
                raise failure()
            covered = time
        return rates

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = solve_ivp(bounded, (0, duration), x, "LSODA", rtol=_RELATIVE, atol=_ABSOLUTE)
    if not result.success:
        raise failure()
    return [float(value) for value in result.y[:, -1]]
