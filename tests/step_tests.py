"""Seeded synthetic step tests, for the tests and the benchmark of `identify`."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from plcsvc.lab.logs.signal import Signal

_FINER = 10  # The process is integrated this many times finer than it is sampled.


class StepTest(NamedTuple):
    cause: Signal
    effect: Signal
    gain: float  # It is per second if the process integrates.
    integrates: bool
    about: str


def step_test(seed):
    """One to three lags, integrating or not, at rest or not, with the step anywhere."""
    chance = np.random.default_rng(seed)
    integrates, at_rest = chance.random() < 0.3, chance.random() < 0.6
    slowest = 10 ** chance.uniform(0.5, 3)
    lags = slowest * np.append(1, chance.uniform(0.05, 1, chance.integers(3)))
    dead_time = slowest * chance.uniform(0, 0.6)
    after = (dead_time + lags.sum()) * chance.uniform(3.5, 8)
    count = int(chance.integers(150, 900))
    # One step in seven comes within the first five samples, which is the hardest place.
    early = chance.random() < 1 / 7
    step_row = int(chance.integers(1, 6) if early else chance.integers(1, count // 2))
    period = after / (count - step_row)
    time, fine = np.arange(count) * period, period / _FINER
    size, gain = chance.choice([-1, 1]) * chance.uniform(5, 40), 10 ** chance.uniform(-1, 1)
    gain *= chance.choice([-1, 1]) / (after if integrates else 1)

    # A process that is not at rest had another input until some time before the log.
    earlier = int(lags.sum() * chance.uniform(0.3, 2) / fine + dead_time / fine)
    x = size * (np.arange(-earlier, count * _FINER) >= step_row * _FINER + round(dead_time / fine))
    was = 0 if at_rest else size * chance.uniform(-1, 1)
    for lag in lags:
        kept = np.exp(-fine / lag)
        x = was + lfilter([1 - kept], [1, -kept], x - was)
    if integrates:
        x = np.cumsum(x + (0 if at_rest else size * chance.uniform(-0.3, 0.3))) * fine
    response = abs(gain * size) * (after if integrates else 1)

    noise, kept = chance.uniform(0.005, 0.05), chance.uniform(0.3, 0.97)
    wander = lfilter([np.sqrt(1 - kept**2)], [1, -kept], chance.normal(size=count + 200))[200:]
    drift = chance.uniform(-0.03, 0.03) * time / time[-1]
    y = 50 + gain * x[earlier::_FINER] + response * (noise * wander + drift)
    quantum = response * chance.uniform(0.001, 0.02)
    u = 45 + size * (np.arange(count) >= step_row)
    about = f"{len(lags)} lags, step at {step_row} of {count}, noise {noise:.1%} keeping {kept:.2f}"
    about += ", integrating" * bool(integrates) + ", not at rest" * (not at_rest)
    effect = Signal("y", time, np.round(y / quantum) * quantum)
    return StepTest(Signal("u", time, u), effect, float(gain), bool(integrates), about)
