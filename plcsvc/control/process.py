"""A process of low order with dead time: what `identify` finds, and what a prediction uses."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Process:
    """Up to two lags, an oscillating pair, or an integrator with at most one lag.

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

    @property
    def transients(self) -> list[tuple[complex, complex]]:
        """The terms of its step response that die away, as (amplitude, time constant)."""
        # 1/(s(τs + 1)) = 1/s − τ/(τs + 1)
        return [
            (self.gain * weight * (tau if self.integrates else -1), tau)
            for weight, tau in modes(self)
        ]

    def step_response(self, time: Any) -> Any:
        """To a unit step at time 0. `time` is an array."""
        since = np.maximum(time - self.dead_time, 0)
        response = self.gain * (since if self.integrates else np.ones_like(since))
        for amplitude, tau in self.transients:
            response = response + (amplitude * (np.exp(-since / tau) - self.integrates)).real
        return np.where(since > 0, response, 0.0)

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


def modes(process: Process) -> list[tuple[complex, complex]]:
    """Partial fractions, as (weight, time constant). Only the real part of their sum counts."""
    if process.damping < 1:
        one, other = process.lags
        return [(2 * one / (one - other), one)]
    if len(lags := process.time_constants) < 2:
        return [(1.0, lag) for lag in lags]
    slow = max(lags)
    fast = min(*lags, slow * (1 - 1e-4))  # Equal lags are parted a little.
    return [(slow / (slow - fast), slow), (-fast / (slow - fast), fast)]
