"""A process of low order with dead time, and its exact response to a held input."""

import math
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np
from scipy.linalg import solve_banded

from plcsvc.lab.scenarios.trace import Series

_FEW = 200  # For fewer changes of input than this, a plain loop is faster than the solver.


@dataclass(frozen=True)
class Process:
    """One or two lags, an oscillating pair, or an integrator with at most one lag.

    The largest time constant comes first. An oscillating process has the same one twice, and the
    denominator τ²s² + 2·damping·τs + 1. An integrating one has its gain per second.
    """

    gain: float
    time_constants: tuple[float, ...]
    dead_time: float
    damping: float = 1.0
    integrates: bool = False

    @property
    def model(self) -> str:
        if self.integrates:
            return "integrating"
        return "oscillating" if self.damping < 1 else ("fopdt", "sopdt")[len(self.lags) - 1]

    @property
    def lags(self) -> tuple[complex, ...]:
        """The denominator is the product of τs + 1 for these, and of s if it integrates."""
        if self.damping == 1:
            return self.time_constants
        tau = self.time_constants[0] * complex(self.damping, math.sqrt(1 - self.damping**2))
        return tau, tau.conjugate()

    @property
    def period(self) -> float:
        """The time from one peak of an oscillating response to the next."""
        return 2 * math.pi * self.time_constants[0] / math.sqrt(1 - self.damping**2)

    @property
    def denominator(self) -> list[float]:
        """Its coefficients, from the highest power of s."""
        product = np.array([1.0, 0.0] if self.integrates else [1.0])
        for tau in self.lags:
            product = np.convolve(product, [tau, 1])
        return [float(each) for each in product.real]

    def at_frequency(self, omega: Any) -> Any:
        s = 1j * omega
        return self.gain * np.exp(-s * self.dead_time) / np.polyval(self.denominator, s)

    def phase(self, omega: Any) -> Any:
        """In radians, for a positive gain, and never wrapped."""
        lags = sum(np.angle(1 + 1j * omega * tau) for tau in self.lags)
        return -lags - omega * self.dead_time - self.integrates * math.pi / 2

    def first_order(self) -> "Process":
        """Skogestad's half rule. An integrator keeps no lag."""
        if self.integrates:
            dead_time = self.dead_time + sum(self.time_constants)
            return replace(self, time_constants=(), dead_time=dead_time)
        tau, half = self.time_constants[0], sum(self.time_constants[1:]) / 2
        return Process(self.gain, (tau + half,), self.dead_time + half)

    def as_data(self) -> dict[str, Any]:
        return {
            "gain_per_second" if self.integrates else "gain": self.gain,
            "time_constants": self.time_constants,
            "dead_time": self.dead_time,
        } | ({} if self.damping == 1 else {"damping": self.damping})

    def as_unit(self, offset: float = 0.0, balance: float = 0.0) -> dict[str, Any]:
        """For a plant file. An integrator stands still when u equals its second input, `load`."""
        shared = {"dead_time": self.dead_time, "offset": offset}
        if self.integrates:
            rate = 1 / self.time_constants[0]
            a, b = [[-rate, 0], [self.gain, 0]], [[rate, -rate], [0, 0]]
            matrices = {"A": a, "B": b, "C": [[0, 1]], "inputs": ["u", "load"]}
            initial = {"u": balance, "load": balance}
            return {"model": "state_space", "parameters": matrices | shared, "initial": initial}
        if self.model == "fopdt":
            parameters = {"gain": self.gain, "time_constant": self.time_constants[0], **shared}
            return {"model": "fopdt", "parameters": parameters}
        fraction = {"numerator": [self.gain], "denominator": self.denominator}
        return {"model": "transfer_function", "parameters": fraction | shared}


class Lagged:
    """An input that holds each of `levels` from its time on, through a process that starts at 0.

    The process's gain and dead time are left to the caller.
    """

    def __init__(self, times: Series, levels: Series, process: Process) -> None:
        self._times, self._levels = times, levels
        self._modes = [(weight, tau, self._states(tau)) for weight, tau in modes(process)]
        self._areas = None
        if process.integrates:
            self._areas = np.append(0, np.cumsum(levels[:-1] * np.diff(times)))

    def at(self, time: Series) -> Series:
        index = np.maximum(np.searchsorted(self._times, time, "right") - 1, 0)
        since, level = np.maximum(time - self._times[index], 0), self._levels[index]
        response = level
        for weight, tau, states in self._modes:
            response = response + (weight * (states[index] - level) * np.exp(-since / tau)).real
        if self._areas is None:
            return response
        # 1/(s(τs + 1)) = 1/s − τ/(τs + 1)
        integrated: Series = self._areas[index] + level * since - self._modes[0][1].real * response
        return integrated

    def _states(self, tau: complex) -> Any:
        """x[k+1] = a[k]·x[k] + (1 − a[k])·u[k] is a bidiagonal system, whatever the sampling."""
        decay = np.exp((self._times[:-1] - self._times[1:]) / tau)
        if len(decay) < _FEW:
            steps = zip(decay.tolist(), self._levels.tolist(), strict=False)
            return np.array(
                [*accumulate(steps, lambda x, a: a[1] + a[0] * (x - a[1]), initial=0.0)]
            )
        bands = np.array([np.ones(len(self._times)), np.append(-decay, 0)])
        drive = np.append(0, (1 - decay) * self._levels[:-1])
        return solve_banded((1, 0), bands, drive, check_finite=False)


def modes(process: Process) -> list[tuple[complex, complex]]:
    """Partial fractions, as (weight, time constant). Only the real part of their sum counts."""
    if process.damping < 1:
        one, other = process.lags
        return [(2 * one / (one - other), one)]
    if len(lags := process.time_constants) == 1:
        return [(1.0, lags[0])]
    slow = max(lags)
    fast = min(*lags, slow * (1 - 1e-4))  # Equal lags are parted a little.
    return [(slow / (slow - fast), slow), (-fast / (slow - fast), fast)]
