"""The limits of a plan, in the form that the solver takes."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from plcsvc.control.predictive.model import Array
from plcsvc.control.predictive.problem import Freedom, Tuning
from plcsvc.core.settings import Span


class Constraints:
    """In order: the unknowns themselves, the inputs' rates, and the outputs' limits by rank.

    There are many, but each has one of a few spans as its bounds, times a factor of its own.
    """

    def __init__(
        self,
        tuning: Tuning,
        knots: NDArray[np.int_],
        checks: NDArray[np.int_],
        effects: Array,
        scale: Array,
    ) -> None:
        """Outputs are checked at the samples `checks`. An unknown is a change times `scale`."""
        inputs, self._period = len(tuning.free), tuning.model.period
        # Each input has three spans: of its first move, of its later values, and of its rate.
        spans = [3 * each + (knot > 0) for each in range(inputs) for knot in knots]
        spans += [3 * each + 2 for each in range(inputs) for _ in knots[1:]]
        later = scale.reshape(inputs, -1)[:, 1:]
        factors = [scale, (later * np.diff(knots) * self._period).ravel()]
        between = np.kron(np.eye(inputs), np.diff(np.eye(len(knots)), axis=0))
        rows = [between / scale * later.reshape(-1, 1)]

        limited = [output for output, rank in enumerate(tuning.ranks) if rank is not None]
        self._first_check, places = len(spans), []
        self.ranks: list[tuple[int, int]] = []  # Each rank has the rows from here to there.
        for rank in sorted({tuning.ranks[output] or 0 for output in limited}):
            start = len(spans) - len(scale)
            for output in (each for each in limited if tuning.ranks[each] == rank):
                root = math.sqrt(tuning.weights[output])
                spans += [3 * inputs + limited.index(output)] * len(checks)
                factors.append(np.full(len(checks), root))
                rows.append(root * effects[output, checks])
                places += list(output * effects.shape[1] + checks)
            self.ranks.append((start, len(spans) - len(scale)))
        self.rows = np.concatenate(rows)
        self._spans, self._factors = np.array(spans), np.concatenate(factors)
        self._places = np.array(places, int)  # The checks are here in a forecast.

    def bounds(self, forecast: Array, inputs: Sequence[Freedom], limits: Sequence[Span]) -> Array:
        """The lower ones, and then the upper ones."""
        lows, highs = [], []
        for value, span, rate, _ in inputs:
            # The limits outrank the rate, as they do at the output itself.
            reach = rate * self._period or math.inf
            lows += [span.clamp(value - reach) - value, span.low - value, -(rate or math.inf)]
            highs += [span.clamp(value + reach) - value, span.high - value, rate or math.inf]
        for low, high in limits:
            lows.append(low)
            highs.append(high)
        bounds: Array = np.array((lows, highs)).take(self._spans, axis=1)
        bounds[:, self._first_check :] -= forecast.take(self._places)
        bounds *= self._factors
        return bounds
