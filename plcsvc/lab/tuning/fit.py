"""Least squares on the output error.

The gain, the level and the starting state enter linearly, so only the time constants and the dead
time are searched for: on a grid first, because the dead time has local minima.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy.optimize import least_squares

from plcsvc.lab.logs.log import Signal
from plcsvc.lab.scenarios.trace import Series
from plcsvc.lab.tuning.process import Lagged, Process, modes

_LEAST_SAMPLES, _LEAST_LEVELS = 10, 3
_EARLIER = 3  # steps that stand for the unknown input just before the log
_GRID_SAMPLES, _FIT_SAMPLES, _MOST_LEVELS = 1500, 50_000, 50_000


class Unsupported(Exception):
    """The data cannot support a model."""


@dataclass(frozen=True)
class Fit:
    process: Process
    margins: Process  # half the width of each 95 % interval
    offset: float  # the output at rest with no input
    at_rest: bool  # when the log began
    rms_error: float
    explained: float  # the share of the output's variance
    fitted: Series


class _Start(Enum):
    """What is unknown when the log begins."""

    AT_REST = auto()
    MOVING = auto()  # the state of each lag
    PUSHED = auto()  # that, and the input which is still in the dead time


class _Problem:
    def __init__(self, cause: Signal, effect: Signal, before: float, start: _Start) -> None:
        self.time, self.y = effect.time, effect.values
        self.start = start
        self._times, self._levels = _held(cause.time, cause.values - before)
        self._begins = min(cause.time[0], effect.time[0])

    def regressors(
        self, lagged: Lagged, taus: tuple[float, ...], dead: float, time: Series
    ) -> Series:
        columns = [lagged.at(time - dead), np.ones_like(time)]
        since = time - self._begins
        if self.start is not _Start.AT_REST:
            columns += [np.exp(-since / tau) for _, tau in modes(taus)]
        if self.start is _Start.PUSHED:
            step = Lagged(np.zeros(1), np.ones(1), taus)
            columns += [step.at(since - dead * (n + 1) / _EARLIER) for n in range(_EARLIER)]
        return np.transpose(columns)

    def lagged(self, taus: tuple[float, ...]) -> Lagged:
        return Lagged(self._times, self._levels, taus)

    def solve(
        self, point: Series, most: int, lagged: Lagged | None = None
    ) -> tuple[Series, Series, Series]:
        """For [log τ…, θ], on at most `most` samples: the residuals, regressors and weights."""
        taus, rows = _taus(point), slice(None, None, len(self.y) // most + 1)
        x = self.regressors(lagged or self.lagged(taus), taus, point[-1], self.time[rows])
        weights = np.linalg.lstsq(x, self.y[rows], rcond=1e-9)[0].astype(float)
        return self.y[rows] - x @ weights, x, weights

    def best(self, order: int) -> Series:
        span, step = np.ptp(self.time), np.ptp(self.time) / len(self.time)
        dead_times = [0.0, *np.geomspace(max(step / 2, span / 5000), 0.7 * span, 50)]
        trials = []
        for tau in np.geomspace(max(step / 2, span / 10_000), 2 * span, 14):
            for shares in ((1.0,),) if order == 1 else ((0.6, 0.4),):
                logs = np.log(np.multiply(shares, tau))
                lagged = self.lagged(_taus(np.append(logs, 0)))
                points = [np.append(logs, dead) for dead in dead_times]
                trials.append(
                    min((_sse(self.solve(p, _GRID_SAMPLES, lagged)[0]), p.tolist()) for p in points)
                )
        low, high = [math.log(step / 100)] * order + [0], [math.log(100 * span)] * order + [span]

        def polish(start: Series, most: int) -> tuple[float, list[float]]:
            scale = [1] * order + [max(math.exp(start[0]), step)]
            size = np.std(self.y)
            found = least_squares(
                lambda p: self.solve(p, most)[0] / size,
                start,
                bounds=(low, high),
                x_scale=scale,
                max_nfev=60,
            )
            return found.cost, found.x.tolist()

        starts = [
            np.clip(point, low, high) + np.eye(order + 1)[-1] * step / 10
            for _, point in sorted(trials)[:4]
        ]
        _, point = min(polish(start, _GRID_SAMPLES) for start in starts)
        return np.array(polish(np.array(point), _FIT_SAMPLES)[1])


def fit(cause: Signal, effect: Signal, before: float, order: int) -> Fit:
    """`before` is the input before the log. Raises Unsupported."""
    if len(np.unique(effect.time)) < _LEAST_SAMPLES:
        raise Unsupported(f"{effect.name} has under {_LEAST_SAMPLES} samples; log for longer")
    if not np.ptp(effect.values):
        raise Unsupported(f"{effect.name} never changes; make a larger step")
    if (cause.values[cause.time < effect.time[-1]] == before).all():
        raise Unsupported(f"{cause.name} never changes; log a step, or give --input-before")
    if len(np.unique(effect.values)) <= _LEAST_LEVELS:
        raise Unsupported(f"{effect.name} only jumps, as an input does; check the columns")

    def starting(start: _Start) -> tuple[Fit, float]:
        problem = _Problem(cause, effect, before, start)
        return _conclude(problem, problem.best(order), before)

    def is_better(free: Fit, count: float, than: Fit, unknowns: int) -> bool:
        """Schwarz's criterion, on as many samples as are independent."""
        gained = 2 * count * math.log((than.rms_error + 1e-30) / (free.rms_error + 1e-30))
        noticeable = than.rms_error > 1e-6 * np.std(effect.values)
        return bool(noticeable and gained > unknowns * math.log(count))

    result, _ = starting(_Start.AT_REST)
    # With a single step before the log, a free starting state would take the place of the gain.
    if np.ptp(cause.values):
        moving, pushed = starting(_Start.MOVING), starting(_Start.PUSHED)
        if is_better(*moving, result, order):
            result = moving[0]
        # With a long enough dead time, the unknown input could stand in for the logged step.
        alike = abs(pushed[0].process.gain - result.process.gain) < abs(result.process.gain) / 2
        if alike and is_better(*pushed, result, _EARLIER + order * result.at_rest):
            result = pushed[0]
    _require_sound(result, cause, effect)
    return result


def _conclude(problem: _Problem, point: Series, before: float) -> tuple[Fit, float]:
    """Also returns how many independent samples the residuals amount to."""
    point = np.append(np.sort(point[:-1])[::-1], point[-1])
    residuals, x, weights = problem.solve(point, _FIT_SAMPLES)
    taus = _taus(point)
    dead = float(point[-1]) if point[-1] > 1e-6 * taus[0] else 0.0

    def predict(p: Series, time: Series) -> Series:
        return problem.regressors(problem.lagged(_taus(p)), _taus(p), p[-1], time) @ weights

    time = problem.time[:: len(problem.y) // _FIT_SAMPLES + 1]
    nudges = np.diag([1e-3] * len(taus) + [1e-3 * taus[0]])
    slopes = [(predict(point + n, time) - predict(point - n, time)) / (2 * n.sum()) for n in nudges]
    jacobian = np.column_stack([*slopes, x])
    # Residuals that follow one another say less than their number suggests.
    rho = min(max(float(residuals[1:] @ residuals[:-1]) / (_sse(residuals) + 1e-300), 0), 0.999)
    count = max(len(residuals) * (1 - rho) / (1 + rho), 5.0)
    norms = np.linalg.norm(jacobian, axis=0) + 1e-300
    _, singular, directions = np.linalg.svd(jacobian / norms, full_matrices=False)
    spread = np.linalg.norm(directions / np.maximum(singular, 1e-8)[:, None], axis=0) / norms
    margins = (1.96 * math.sqrt(_sse(residuals) / count) * spread).tolist()

    fitted = predict(point, problem.time)
    error = _sse(problem.y - fitted) / len(fitted)
    gain, lags = float(weights[0]), tuple(m * tau for m, tau in zip(margins, taus, strict=False))
    earlier_step = weights[-_EARLIER:].sum() if problem.start is _Start.PUSHED else 0.0
    return Fit(
        Process(gain, taus, dead),
        Process(margins[len(point)], lags, margins[len(taus)]),
        float(weights[1] + earlier_step - gain * before),
        problem.start is _Start.AT_REST,
        math.sqrt(error),
        1 - error / float(np.var(problem.y)),
        fitted,
    ), count


def _require_sound(result: Fit, cause: Signal, effect: Signal) -> None:
    process, margins = result.process, result.margins
    if result.explained < 0.5:
        raise Unsupported(
            f"{cause.name} explains only {max(result.explained, 0):.0%} of {effect.name}; "
            "check the columns, or make a step that stands out from the noise"
        )
    if sum(process.time_constants) > 2 * np.ptp(effect.time):
        raise Unsupported(f"{effect.name} shows no sign of settling; log for longer")
    if not margins.gain < 0.5 * abs(process.gain):
        raise Unsupported(
            f"the gain is uncertain by over half ({process.gain:.3g} ± {margins.gain:.3g}); "
            "start from rest, make a larger step, and log until the output has settled"
        )


def _held(times: Series, levels: Series) -> tuple[Series, Series]:
    """Only the changes; and of very many, their means over short stretches."""
    changes = np.append(True, np.diff(levels) != 0)
    times, levels = times[changes], levels[changes]
    if len(times) <= _MOST_LEVELS:
        return times, levels
    area = np.append(0, np.cumsum(levels[:-1] * np.diff(times)))
    edges = np.linspace(times[0], times[-1], _MOST_LEVELS)
    return edges, np.append(np.diff(np.interp(edges, times, area)) / np.diff(edges), levels[-1])


def _taus(point: Series) -> tuple[float, ...]:
    return tuple(np.exp(point[:-1]).tolist())


def _sse(residuals: Series) -> float:
    return float(residuals @ residuals)
