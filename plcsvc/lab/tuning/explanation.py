"""One way to explain a log: a model and a starting state, fitted by least squares on the output.

The gain, the level and the starting state enter linearly. Only the time constants and the dead
time are searched for: on a grid first, because the dead time has local minima. A point of that
search is the logarithm of each time constant (or of one, and of the damping), then the dead time.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from scipy.optimize import least_squares

from plcsvc.control.process import Process, modes
from plcsvc.lab.logs.signal import Signal
from plcsvc.lab.scenarios.trace import Series
from plcsvc.lab.tuning.response import Lagged

_EARLIER = 3  # This many pulses stand for the unknown input just before the log.
_GRID_SAMPLES, _AT_ONCE = 400, 100_000
_DAMPING = 0.01, 0.8
# A starting state as large as the response costs as much as one error of this share of it. That
# decides nothing where the data speak, and picks the smaller state where they are silent.
_RIDGE = 0.03


class Start(IntEnum):
    """What is unknown when the log begins. Each includes those before it."""

    AT_REST = 0
    MOVING = 1  # The process's state is unknown.
    PUSHED = 2  # So is the input that is still in the dead time.


@dataclass(frozen=True)
class Explanation:
    model: str
    start: Start
    point: Series
    weights: Series  # These are the gain, the level, and then the starting state.
    cost: float

    @property
    def process(self) -> Process:
        return replace(_process_at(self.model, self.point), gain=float(self.weights[0]))


class Problem:
    """A log, thinned to `most` samples. The input is counted from its value `before` the log.

    If a `gain` is given, the rest is fitted around it.
    """

    def __init__(
        self, cause: Signal, effect: Signal, before: float, most: int, gain: float | None = None
    ) -> None:
        self._gain = gain
        rows = slice(None, None, len(effect.time) // most + 1)
        self.time, self.y = effect.time[rows], effect.values[rows]
        self.span, self.size = float(np.ptp(effect.time)), float(np.ptp(effect.values))
        self.move = float(np.ptp(np.append(cause.values, before)))
        self._step = self.span / len(effect.time)
        self._times, self._levels = _held(cause.time, cause.values - before, max(most, 10_000))
        self._begins = min(cause.time[0], effect.time[0])

    def regressors(self, model: str, start: Start, point: Series, time: Series) -> Series:
        process = _process_at(model, point)
        forced = Lagged(self._times, self._levels, process).at(time - point[-1])
        return np.transpose([forced, *self._unforced(process, start, time)])

    def predict(self, found: Explanation, time: Series, nudge: Series | float = 0.0) -> Series:
        pieces = np.array_split(time, len(time) // _AT_ONCE + 1)
        point = found.point + nudge
        return np.concatenate(
            [self.regressors(found.model, found.start, point, t) @ found.weights for t in pieces]
        )

    def grid(self, model: str, start: Start) -> list[Series]:
        """The two most promising points, from all time constants and dead times."""
        rows = slice(None, None, len(self.y) // _GRID_SAMPLES + 1)
        time, y, span = self.time[rows], self.y[rows], self.span
        dead_times = np.append(0, np.geomspace(max(self._step / 2, span / 5000), 0.7 * span, 40))
        shortest, trials = max(self._step / 2, span / 10_000), []
        if model == "oscillating":
            shapes = [(tau, 0.2) for tau in np.geomspace(max(shortest, span / 800), span / 4, 24)]
        else:
            shares = (0.7, 0.3) if model == "sopdt" else (1.0,)
            shapes = [np.multiply(shares, tau) for tau in np.geomspace(shortest, 2 * span, 12)]
        for logs in np.log(shapes):
            process = _process_at(model, np.append(logs, 0))
            basis = np.linalg.qr(np.transpose(self._unforced(process, start, time)))[0]
            forced = Lagged(self._times, self._levels, process).at(time - dead_times[:, None])
            floor = 1e-6 * (forced**2).sum(1) + 1e-300
            forced, left = forced - forced @ basis @ basis.T, y - y @ basis @ basis.T
            errors = left @ left - (forced @ left) ** 2 / ((forced**2).sum(1) + floor)
            trials.append((errors.min(), [*logs, dead_times[errors.argmin()] + self._step / 10]))
        return [np.array(point) for _, point in sorted(trials)[:2]]

    def best(self, model: str, start: Start, seeds: Iterable[Series]) -> Explanation:
        """It is never worse than any of its seeds."""
        shortest, longest = math.log(self._step / 1e4), math.log(100 * self.span)
        low, high = [shortest, 0.0], [longest, self.span]
        if model in ("sopdt", "oscillating"):
            least, most = (shortest, longest) if model == "sopdt" else np.log(_DAMPING)
            low, high = [shortest, least, 0.0], [longest, most, self.span]
        tried = []
        for seed in seeds:
            point = np.clip(seed, low, high)
            scale = np.append(np.ones(len(point) - 1), min(math.exp(point[0]), self.span / 10))
            scale[-1] = max(scale[-1], self._step)
            polished = least_squares(
                lambda p: self._solve(model, start, p)[0],
                point,
                bounds=(low, high),
                x_scale=scale,
                ftol=1e-5,
                max_nfev=40,
            )
            tried += [self._at(model, start, point), self._at(model, start, polished.x)]
        return min(tried, key=lambda each: each.cost)

    def _at(self, model: str, start: Start, point: Series) -> Explanation:
        if model == "sopdt":
            point = np.append(np.sort(point[:-1])[::-1], point[-1])
        residuals, weights = self._solve(model, start, point)
        return Explanation(model, start, point, weights, float(residuals @ residuals))

    def _solve(self, model: str, start: Start, point: Series) -> tuple[Series, Series]:
        """The residuals, as shares of the output's range, and the weights."""
        x, mean = self.regressors(model, start, point, self.time), self.y.mean()
        gram, moments = x.T @ x, x.T @ (self.y - mean)
        diagonal = np.diag_indices_from(gram)
        gram[diagonal] = gram[diagonal] * (1 + 1e-13) + 1e-200
        if self._gain is not None:
            gram[0], moments[0] = np.eye(len(gram))[0], self._gain
        weights, ridge = np.linalg.solve(gram, moments), 0.0
        if start is not Start.AT_REST:
            least = self.size / (self.span if model == "integrating" else 1)
            ridge = _RIDGE * self.size / max(abs(weights[0]) * self.move, least)
            gram[2:, 2:] += ridge**2 * np.eye(len(gram) - 2)
            weights = np.linalg.solve(gram, moments)
        weights[1] += mean
        return np.append(self.y - x @ weights, ridge * weights[2:]) / self.size, weights

    def _unforced(self, process: Process, start: Start, time: Series) -> list[Series]:
        """The level, then the starting state. Each state is sized like a unit change of input."""
        columns, since = [np.ones_like(time)], time - self._begins
        if start is Start.AT_REST:
            return columns
        tau = process.time_constants[0]
        decays = [(weight * np.exp(-since / each), each) for weight, each in modes(process)]
        if process.integrates:
            columns += [since, min(tau, self.span) * decays[0][0]]
        else:
            columns.append(np.real(np.sum([decay for decay, _ in decays], axis=0)))
            if len(process.lags) == 2:
                slope = np.real(np.sum([decay / each for decay, each in decays], axis=0))
                columns.append(max(process.time_constants) * slope)
        if start is Start.PUSHED:
            edges = np.linspace(0, process.dead_time, _EARLIER + 1)
            steps = Lagged(np.zeros(1), np.ones(1), process).at(since - edges[:, None])
            columns += list(-np.diff(steps, axis=0))
        return columns


def _process_at(model: str, point: Series) -> Process:
    sizes, dead_time = np.exp(point[:-1]).tolist(), float(point[-1])
    if model == "oscillating":
        return Process(1.0, (sizes[0], sizes[0]), dead_time, damping=sizes[1])
    return Process(1.0, tuple(sizes), dead_time, integrates=model == "integrating")


def _held(times: Series, levels: Series, most: int) -> tuple[Series, Series]:
    """Only the changes; and of very many, their means over short stretches."""
    changes = np.append(True, np.diff(levels) != 0)
    times, levels = times[changes], levels[changes]
    if len(times) <= most:
        return times, levels
    area = np.append(0, np.cumsum(levels[:-1] * np.diff(times)))
    edges = np.linspace(times[0], times[-1], most)
    return edges, np.append(np.diff(np.interp(edges, times, area)) / np.diff(edges), levels[-1])
