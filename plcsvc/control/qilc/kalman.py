"""The Kalman filter for the model's state, within one batch."""

import numpy as np

from plcsvc.control.qilc.model import Array, BatchModel

_GAIN_ERROR = 0.3  # how wrong the model may be about the effect of a move


class BatchFilter:
    """Keeps its belief at every sample, so that a late measurement can go where it belongs.

    `noise` is per output. `disturbance` is how far each input's offset may wander in a batch.
    """

    def __init__(self, model: BatchModel, noise: Array, disturbance: Array) -> None:
        self._a, self._b, self._c = model.augmented
        size, known = self._a.shape[1], len(model.variation)
        # A difference between two batches has the variance of both.
        self._variance = 2 * noise**2
        covariance = np.zeros((size, size))
        covariance[:known, :known] = 2 * model.variation @ model.variation.T
        self._wander = np.diag(np.concatenate([np.zeros(known), disturbance**2 / model.steps]))
        self._priors = [(np.zeros(size), covariance + self._wander)]
        self._moves: list[Array] = []
        self._measured = np.full((model.steps + 1, len(noise)), np.nan)
        self.state, self._covariance = self._priors[0]

    def measure(self, t: int, differences: Array) -> None:
        """Take Δy for the present sample or an earlier one. NaN is an output not measured."""
        np.copyto(self._measured[t], differences, where=~np.isnan(differences))
        del self._priors[t + 1 :]
        self._correct(t)
        for later in range(t, len(self._moves)):
            self._predict(later)
            self._correct(later + 1)

    def advance(self, move: Array) -> None:
        """On to the next sample, with the Δu that was really applied."""
        self._moves.append(move)
        self._predict(len(self._moves) - 1)

    def _predict(self, t: int) -> None:
        a, b, move = self._a[t], self._b[t], self._moves[t]
        doubt = b * (_GAIN_ERROR * move)
        self.state = a @ self.state + b @ move
        self._covariance = a @ self._covariance @ a.T + doubt @ doubt.T + self._wander
        self._priors.append((self.state, self._covariance))

    def _correct(self, t: int) -> None:
        state, covariance = self._priors[t]
        for output in np.flatnonzero(~np.isnan(self._measured[t])):
            row = self._c[t, output]
            direction = covariance @ row
            gain = direction / (row @ direction + self._variance[output])
            state = state + gain * (self._measured[t, output] - row @ state)
            covariance = covariance - np.outer(gain, direction)
        self.state, self._covariance = state, (covariance + covariance.T) / 2
