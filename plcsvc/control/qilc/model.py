"""The batch-differenced, time-varying linear model."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class BatchModel:
    """For samples t = 0 … N, with z the quality that the batch is heading for:

    x(t+1) = a[t]·x(t) + b[t]·Δu(t)       Δy(t) = c[t]·x(t)
    z(t+1) = z(t) + d[t]·Δu(t)            Δq    = z(N)

    Each column of `variation` is one standard deviation of [x(0); z(0)] from batch to batch.
    """

    a: Array
    b: Array
    c: Array
    d: Array
    variation: Array

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BatchModel) and all(
            np.array_equal(getattr(self, each.name), getattr(other, each.name))
            for each in fields(self)
        )

    @property
    def steps(self) -> int:
        return len(self.a)

    @cached_property
    def augmented(self) -> tuple[Array, Array, Array]:
        """A, B and C for the state [x; z; w] and the outputs [Δy; z].

        The paper's equation 9, plus w: an unforeseen offset on each input, which gives the
        feedback its integral action.
        """
        steps, order, inputs = self.b.shape
        outputs, qualities = self.c.shape[1], self.d.shape[1]
        known = order + qualities
        b = np.concatenate([self.b, self.d, np.zeros((steps, inputs, inputs))], axis=1)
        a = np.tile(np.eye(known + inputs), (steps, 1, 1))
        a[:, :order, :order] = self.a
        a[:, :known, known:] = b[:, :known]
        c = np.zeros((steps + 1, outputs + qualities, known + inputs))
        c[:, :outputs, :order] = self.c
        c[:, outputs:, order:known] = np.eye(qualities)
        return a, b, c

    def lifted(self) -> Array:
        """The response of [Δy; z] at each t to each Δu(s), indexed [t, output, s, input]."""
        a, b, c = self.augmented
        steps, size, inputs = b.shape
        state = np.zeros((size, steps * inputs))
        response = np.zeros((steps + 1, c.shape[1], steps * inputs))
        for t in range(steps):
            state = a[t] @ state
            state[:, t * inputs : (t + 1) * inputs] = b[t]
            response[t + 1] = c[t + 1] @ state
        return response.reshape(steps + 1, -1, steps, inputs)
