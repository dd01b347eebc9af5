"""A process as one or two lags with dead time, and its exact response to a held input."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_banded

from plcsvc.lab.scenarios.trace import Series


@dataclass(frozen=True)
class Process:
    gain: float
    time_constants: tuple[float, ...]  # the largest first
    dead_time: float

    def at_frequency(self, omega: Any) -> Any:
        lags = np.prod([1 + 1j * omega * tau for tau in self.time_constants], axis=0)
        return self.gain * np.exp(-1j * omega * self.dead_time) / lags

    def first_order(self) -> "Process":
        """Skogestad's half rule."""
        tau, half = self.time_constants[0], sum(self.time_constants[1:]) / 2
        return Process(self.gain, (tau + half,), self.dead_time + half)

    def as_unit(self, offset: float = 0.0) -> dict[str, Any]:
        """For a plant file."""
        (first, *second), shared = (
            self.time_constants,
            {"dead_time": self.dead_time, "offset": offset},
        )
        if not second:
            return {
                "model": "fopdt",
                "parameters": {"gain": self.gain, "time_constant": first, **shared},
            }
        poles = [first * second[0], first + second[0], 1.0]
        parameters = {"numerator": [self.gain], "denominator": poles, **shared}
        return {"model": "transfer_function", "parameters": parameters}


class Lagged:
    """An input that holds each of `levels` from its time on, through lags that start at 0."""

    def __init__(self, times: Series, levels: Series, time_constants: tuple[float, ...]) -> None:
        self._times, self._levels = times, levels
        self._modes = [(weight, tau, self._states(tau)) for weight, tau in modes(time_constants)]

    def at(self, time: Series) -> Series:
        index = np.maximum(np.searchsorted(self._times, time, "right") - 1, 0)
        since, level = np.maximum(time - self._times[index], 0), self._levels[index]
        left = sum(w * (x[index] - level) * np.exp(-since / tau) for w, tau, x in self._modes)
        response: Series = level + left
        return response

    def _states(self, tau: float) -> Series:
        """x[k+1] = a[k]·x[k] + (1 − a[k])·u[k] is a bidiagonal system, whatever the sampling."""
        decay = np.exp(-np.diff(self._times) / tau)
        bands = np.array([np.ones(len(self._times)), np.append(-decay, 0)])
        drive = np.append(0, (1 - decay) * self._levels[:-1])
        states: Series = solve_banded((1, 0), bands, drive, check_finite=False)
        return states


def modes(time_constants: tuple[float, ...]) -> list[tuple[float, float]]:
    """Partial fractions, as (weight, time constant). Equal lags are parted a little."""
    if len(time_constants) == 1:
        return [(1.0, time_constants[0])]
    slow = max(time_constants)
    fast = min(*time_constants, slow * (1 - 1e-4))
    return [(slow / (slow - fast), slow), (-fast / (slow - fast), fast)]
