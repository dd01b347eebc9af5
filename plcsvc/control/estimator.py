"""Recursive least squares for a second-order ARX model, made safe to leave running."""

import math
from typing import NamedTuple

import numpy as np

_EXCITED = 8.0  # a move of more than this many times the noise is worth learning from


class Arx(NamedTuple):
    """y(k) + a1·y(k−1) + a2·y(k−2) = b1·u(k−1) + b2·u(k−2)"""

    a1: float
    a2: float
    b1: float
    b2: float


def sampled_model(gain: float, lag: float, second_lag: float, lead: float, period: float) -> Arx:
    """gain·(1 + lead·s)/((1 + lag·s)(1 + second_lag·s)), with the input held between samples.

    In closed form, because importing scipy would cost the scan process a second and 40 MB.
    """
    if abs(lag - second_lag) < 1e-4 * lag:
        second_lag = lag * (1 - 1e-4)  # partial fractions need two distinct poles
    slow, fast = (math.exp(-period / tau) if tau else 0.0 for tau in (lag, second_lag))
    share = (lag - lead) / (lag - second_lag)
    first, second = gain * share * (1 - slow), gain * (1 - share) * (1 - fast)
    return Arx(-slow - fast, slow * fast, first + second, -first * fast - second * slow)


class Estimator:
    """Its attributes are plain data, so `vars` of it is its state.

    It regresses on changes from sample to sample, so the operating point and steady loads drop
    out. It forgets toward the prior's covariance, which therefore bounds the covariance, and it
    neither learns nor forgets while nothing moves.
    """

    def __init__(self, prior: Arx, uncertainty: float) -> None:
        self.theta = list(prior)
        # Independent doubts about A(1), a2, b1 and B(1). Stated for a1, a2, b1 and b2 themselves
        # they would swamp the sums, which are small differences and set the steady gain.
        a_sum, b_sum = 1 + prior.a1 + prior.a2, prior.b1 + prior.b2
        doubts = uncertainty * np.array([a_sum, 0.2, max(abs(prior.b1), b_sum), b_sum])
        root = np.array([[1, -1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, -1, 1]]) * doubts
        self.ceiling: list[list[float]] = (root @ root.T).tolist()
        self.covariance = self.ceiling
        self.updates = 0
        self.signal = self.residual = 0.0  # fading sums of squares
        self.pv: list[float] = []  # the last samples, newest first
        self.out: list[float] = []  # the mean input in the period before each

    @property
    def model(self) -> Arx:
        return Arx(*self.theta)

    @property
    def predicts_well(self) -> bool:
        """It has seen enough movement, and explained three quarters of the recent part."""
        return self.updates >= 8 and self.residual < 0.25 * self.signal

    def interrupt(self) -> None:
        """The samples before and after now are not one period apart."""
        self.pv, self.out = [], []

    def update(self, pv: float, out: float, noise: float, forgetting: float, learn: bool) -> None:
        # A fresh record is taken to start from rest, lest the first step go unlearned.
        y = self.pv = [pv, *(self.pv or [pv] * 3)][:4]
        u = self.out = [out, *(self.out or [out] * 2)][:3]
        change = y[0] - y[1]
        regressor = np.array([y[2] - y[1], y[3] - y[2], u[0] - u[1], u[1] - u[2]])
        error = change - float(regressor @ self.theta)
        push = float(regressor[2:] @ self.theta[2:])
        if not learn or max(abs(y[1] - y[2]), abs(change), abs(push)) <= _EXCITED * noise:
            return
        covariance = np.array(self.covariance)
        direction = covariance @ regressor
        # Three samples' noise, and a share of the move itself for what no linear model explains.
        variance = 10 * noise**2 + (0.1 * change) ** 2 + float(regressor @ direction)
        theta = np.array(self.theta) + direction * (error / variance)
        covariance -= np.outer(direction, direction) / variance
        covariance += (1 - forgetting) * (np.array(self.ceiling) - covariance)
        self.theta, self.covariance = theta.tolist(), covariance.tolist()
        self.updates += 1
        self.signal = 0.9 * self.signal + change**2
        self.residual = 0.9 * self.residual + error**2
