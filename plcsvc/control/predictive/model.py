"""The plant as a predictive controller sees it: a sampled step response for each path."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from plcsvc.control.process import Process

Array = NDArray[np.float64]

SETTLED = 6  # A response is over after this many closed-loop times.
_TERMS = 3  # A response has at most two transients and a steady slope.


class Model(NamedTuple):
    """It is hashable and small, so that it can go to another process with every solve."""

    paths: tuple[tuple[Process | None, ...], ...]  # by output, and then by input
    period: float
    horizon: int  # This many samples are predicted. It must be longer than every dead time.
    load_times: tuple[float, ...]  # An unmeasured load on each output is recognised this quickly.

    @property
    def times(self) -> Array:
        """From now to the end of the horizon."""
        return np.linspace(0, self.horizon * self.period, self.horizon + 1)

    def load(self, output: int) -> Process:
        """An unmeasured load is taken to act through the output's slowest lag."""
        paths = [path for path in self.paths[output] if path]
        if any(path.integrates for path in paths):
            return Process(1.0, (), 0.0, integrates=True)
        lags = (lag for path in paths for lag in path.time_constants)
        return Process(1.0, (max((self.period, *lags)),), 0.0)

    def step_responses(self, delay: float = 0.0) -> Array:
        """Indexed by output, sample and input. They begin one sample after a step is asked for."""
        times = self.times + self.period - delay
        nothing = np.zeros_like(times)
        rows = [[p.step_response(times) if p else nothing for p in row] for row in self.paths]
        return np.ascontiguousarray(np.array(rows).transpose(0, 2, 1))

    def tails(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """How the step responses go on beyond the horizon, indexed by output, term and input.

        Each term adds its first number in the next sample. In every later sample, it adds what it
        last added times its second number.
        """
        shape = len(self.paths), _TERMS, len(self.paths[0])
        first, ratio = np.zeros(shape, complex), np.ones(shape, complex)
        end = (self.horizon + 1) * self.period
        for (row, column), path in np.ndenumerate(np.array(self.paths)):
            if path:
                first[row, -1, column] = path.gain * self.period * path.integrates
            for term, (amplitude, tau) in enumerate(path.transients if path else ()):
                ratio[row, term, column] = decay = np.exp(-self.period / tau)
                left = amplitude * np.exp((path.dead_time - end) / tau)
                first[row, term, column] = left * (decay - 1)
        return first, ratio


def move_weight_for(path: Process, closed_loop_time: float, period: float) -> float:
    """The weight on a move, beside 1 on the error, at which this path has about that speed.

    The best control puts its poles round the frequency at which a move costs as much as the error
    that it removes. Each lag beyond that frequency adds a pole, so it must be higher to be as fast.
    """
    turns = sum(math.atan(1.5 * lag / closed_loop_time) for lag in path.time_constants)
    omega = (1 + 0.75 * (turns / (math.pi / 2) + path.integrates)) / closed_loop_time
    size = abs(path.gain) / omega**path.integrates
    for lag in path.time_constants:
        size /= math.hypot(1, omega * lag)
    return float((size / (omega * period)) ** 2)


def load_time_for(closed_loop_time: float, dead_time: float) -> float:
    """Recognising a load any faster would cost more in robustness than it gains."""
    return 3 * (closed_loop_time + dead_time)
