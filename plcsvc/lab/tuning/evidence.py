"""How strongly a log supports an explanation, and how well it fixes that one's parameters.

Real residuals wander and drift, so a freer model always fits better, and counting samples says
little. Each explanation is therefore judged by its marginal likelihood. The model is linearised
about its fit, the parameters get wide Gaussian priors, and the errors are white noise, a wander
with one time constant, and a straight drift, in whatever proportions suit the log.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky_banded, solve_banded
from scipy.special import logsumexp

from plcsvc.lab.scenarios.trace import Series
from plcsvc.lab.tuning.explanation import Explanation, Problem

# The wander's share of the variance, and its time constant as a share of the log.
_WANDERS = ((0.0, 1.0), *product((0.3, 0.7, 0.95, 0.995), (1 / 300, 1 / 100, 1 / 30, 0.1, 0.3)))
_DRIFTS = 1e-6, 0.02  # Over the whole log, as shares of the output's range.
_FLOOR = 0.001  # No model of low order is exact, so less error than this is no evidence.
_STATE = 0.3  # The starting state is usually within this share of the response.
_WILD, _WILD_ODDS = 10.0, 0.02  # Now and then it and the response are this many times larger.


class Evidence(NamedTuple):
    log_likelihood: float
    # For each number of the explanation's point, and then its gain:
    shifts: Series  # The most likely value lies this far from the fitted one.
    deviations: Series


class Judge:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._wanders = [_Wander(problem.time, w, share * problem.span) for w, share in _WANDERS]
        self._floor = _FLOOR * np.random.default_rng(0).standard_normal(len(problem.time))

    def evidence(self, found: Explanation) -> Evidence:
        columns, fitted, priors, odds = self._linearised(found)
        problem = self._problem
        errors = (problem.y - problem.predict(found, problem.time)) / problem.size + self._floor
        white = np.array([w.whiten(np.column_stack([columns, errors])) for w in self._wanders])
        products = white.transpose(0, 2, 1) @ white
        gram, moments, total = products[:, :-1, :-1], products[:, :-1, -1], products[:, -1, -1]

        # The axes are the wander, the prior, and the parameters in units of their prior deviation.
        gram = gram[:, None] * priors[:, :, None] * priors[:, None, :]
        moments, fitted = moments[:, None] * priors, fitted / priors
        count, variance = len(errors), np.tile(total[:, None] / len(errors), len(priors))
        for _ in range(3):  # The noise's size and the parameters depend on each other.
            precision = gram / variance[..., None, None] + np.eye(len(fitted[0]))
            covariance = np.linalg.inv(precision)
            step = np.einsum("wpij,wpj->wpi", covariance, moments / variance[..., None] - fitted)
            explained = step * (2 * moments - np.einsum("wpij,wpj->wpi", gram, step))
            left = np.maximum(total[:, None] - explained.sum(-1), 1e-12 * total[:, None])
            used, variance = variance, left / max(count - len(fitted[0]), 3)
        deviance = count * np.log(used) + left / used + ((step + fitted) ** 2).sum(-1)
        deviance += np.linalg.slogdet(precision)[1] + [[w.log_determinant] for w in self._wanders]
        logs = np.log(odds) - deviance / 2

        weights = np.exp(logs - logsumexp(logs))[..., None]
        steps, variances = step * priors, np.einsum("wpii->wpi", covariance) * priors**2
        shifts = (weights * steps).sum((0, 1))
        spread = np.sqrt((weights * (abs(variances) + (steps - shifts) ** 2)).sum((0, 1)))
        wanted = len(found.point) + 1
        return Evidence(float(logsumexp(logs)), shifts[:wanted], spread[:wanted])

    def _linearised(self, found: Explanation) -> tuple[Series, Series, Series, Series]:
        """The output's slope in each parameter, the fit's distance from each prior's centre, and
        for every set of priors their deviations and odds."""
        problem, process, time = self._problem, found.process, self._problem.time
        slowness = min(sum(process.time_constants), problem.span / 5) + problem.span / len(time)
        widths = np.append(np.ones(len(found.point) - 1), slowness / 2)
        slopes = [
            (problem.predict(found, time, nudge) - problem.predict(found, time, -nudge))
            / (2 * nudge.sum())
            for nudge in np.diag(widths / 100)
        ]
        x = problem.regressors(found.model, found.start, found.point, time)
        drift = problem.size * (time - time.mean()) / problem.span
        gain = 1.5 * problem.size / (np.ptp(x[:, 0]) + 1e-100)
        state = np.full(len(found.weights) - 2, _STATE * abs(process.gain) * problem.move + 1e-100)
        priors, odds = [], []
        for (wild, chance), size in product(((1.0, 1.0), (_WILD, _WILD_ODDS)), _DRIFTS):
            priors.append([*widths, wild * gain, 10 * problem.size, *wild * state, size])
            odds.append(chance)
        fitted = np.array([*0 * widths, found.weights[0], 0, *found.weights[2:], 0])
        columns = np.column_stack([*slopes, x, drift]) / problem.size
        return columns, fitted, np.array(priors), np.array(odds)


class _Wander:
    """Errors of unit variance, of which `share` forgets its past with the time constant `memory`.

    Taking away what each sample keeps of the one before leaves a tridiagonal covariance.
    """

    def __init__(self, time: Series, share: float, memory: float) -> None:
        self._kept = kept = np.exp(-np.diff(time) / memory) * bool(share)
        diagonal = np.append(1, share * (1 - kept**2) + (1 - share) * (1 + kept**2))
        self._factor = cholesky_banded([diagonal, np.append(-kept * (1 - share), 0)], lower=True)
        self.log_determinant = 2 * math.fsum(np.log(self._factor[0]))

    def whiten(self, columns: Series) -> Series:
        news = np.vstack([columns[:1], columns[1:] - self._kept[:, None] * columns[:-1]])
        white: Series = solve_banded((1, 0), self._factor, news, check_finite=False)
        return white
