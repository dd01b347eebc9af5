"""Where the outputs are going, from the inputs that were really applied."""

import math
from typing import Any

import numpy as np

from plcsvc.control.predictive.model import Array, Model


class Predictor:
    """It keeps the course that the outputs would take if no input moved again.

    It works on changes alone, so the operating point drops out. What the model does not explain is
    put down to a step of the output, and partly to a load. That is what leaves no offset. The
    course beyond the horizon is exact too, so the horizon need not cover the slowest lag.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        outputs, self._width = len(model.paths), len(model.paths[0])
        loads = [model.load(output) for output in range(outputs)]
        # Each output's load is one more input, which moves when that output surprises us.
        rows = [
            (*row, *(load if other == output else None for other in range(outputs)))
            for output, (row, load) in enumerate(zip(model.paths, loads, strict=True))
        ]
        with_loads = model._replace(paths=tuple(rows))
        self._responses = with_loads.step_responses()
        self._first, self._ratio = with_loads.tails()
        # A surprise would last as long as the load's lag. This share of it makes that `load_time`.
        rates = [1 / sum(load.time_constants or [math.inf]) for load in loads]
        shares = -np.expm1(model.period * np.minimum(rates - 1 / np.array(model.load_times), 0))
        self._load_gains = shares / self._responses[:, 0, self._width :].diagonal()

        self._course = np.zeros((outputs, model.horizon + 1))
        self._tail = np.zeros_like(self._first)
        self._inputs = np.full(self._width, math.nan)
        self._measured = np.zeros(outputs, bool)  # These were measured at the last sample.

    def rest(self) -> None:
        """Forget the past, and take the plant to be at rest."""
        self._course[:] = self._course[:, :1]
        self._tail[:], self._inputs[:], self._measured[:] = 0, math.nan, False

    def sample(self, inputs: Array, outputs: Array) -> None:
        """One period has passed, with these mean inputs. What is not known is NaN."""
        course, width = self._course, self._width
        moves = np.empty(self._responses.shape[2])
        moves[:width] = _or_zero(inputs - self._inputs)
        np.copyto(self._inputs, inputs, where=inputs == inputs)

        last = course[:, -1] + self._tail.sum(axis=(1, 2)).real
        course[:, :-1] = course[:, 1:]
        course[:, -1] = last
        expected = course[:, 0] + self._responses[:, 0, :width] @ moves[:width]
        # What an output did while nobody could see it says nothing about its present slope.
        moves[width:] = _or_zero(outputs - expected) * self._load_gains * self._measured
        self._measured = outputs == outputs

        course += self._responses @ moves
        course += _or_zero(outputs - course[:, 0])[:, None]
        self._tail *= self._ratio
        self._tail += self._first * moves

    def skip(self, samples: int, inputs: Array) -> None:
        """So many periods have passed unseen."""
        if samples > self.model.horizon:
            self.rest()
        elif samples:
            self.sample(inputs, np.full(len(self._course), math.nan))
            later = self._tail * self._ratio ** np.arange(samples).reshape(-1, 1, 1, 1)
            onward = self._course[:, -1] + later[:-1].sum(axis=(2, 3)).real.cumsum(axis=0)
            self._course = np.hstack((self._course[:, samples - 1 :], onward.T))
            self._tail = later[-1].copy()

    def forecast(self, held: Array) -> Array:
        """Each output at `model.times`, if the inputs stay at these values from now on."""
        course = self._course.copy()
        course[:, 1:] += self._responses[:, :-1, : self._width] @ _or_zero(held - self._inputs)
        return course

    def continue_from(self, other: "Predictor") -> None:
        """Take over what one with another model for the same signals expects.

        That keeps the effect of the moves that are still inside a dead time.
        """
        theirs, ours = other.model, self.model
        slopes = other._tail.sum(axis=(1, 2)).real / theirs.period
        times = np.append(ours.times, ours.times[-1] + ours.period)
        beyond = np.maximum(times - theirs.times[-1], 0)
        for row, (course, slope) in enumerate(zip(other._course, slopes, strict=True)):
            load = theirs.load(row)
            onward = slope * sum(load.time_constants or [1]) * load.step_response(beyond)
            course = np.interp(times, theirs.times, course) + onward
            self._course[row] = course[:-1]
            term = -1 if ours.load(row).integrates else 0
            self._tail[row, term, self._width + row] = course[-1] - course[-2]
        self._inputs, self._measured = other._inputs.copy(), other._measured.copy()

    def save(self) -> list[Any]:
        """As plain data."""
        state = self._course, self._tail.view(float), self._inputs, self._measured
        return [each.tolist() for each in state]

    def restore(self, state: list[Any]) -> None:
        self._course, tail, self._inputs, self._measured = map(np.array, state)
        self._tail = tail.view(complex)


def _or_zero(values: Array) -> Array:
    values[values != values] = 0.0
    return values
