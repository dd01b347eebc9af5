"""Where the outputs are going, from the inputs that were really applied."""

import math
from collections.abc import Sequence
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
        self._load_gains = (shares / self._responses[:, 0, self._width :].diagonal()).tolist()
        self._of_inputs = np.zeros((outputs, model.horizon + 1, self._width))
        self._of_inputs[:, 1:] = self._responses[:, :-1, : self._width]

        self._course = np.zeros((outputs, model.horizon + 1))
        self._tail = np.zeros_like(self._first)
        self.rest()

    def rest(self) -> None:
        """Forget the past, and take the plant to be at rest."""
        self._course[:], self._tail[:] = self._course[:, :1], 0
        self._inputs = [math.nan] * self._width
        self._measured = [False] * len(self._course)  # These were measured at the last sample.

    def sample(self, inputs: Sequence[float], outputs: Sequence[float]) -> None:
        """One period has passed, with these mean inputs. What is not known is NaN.

        What an input did while it was not known is taken to have shown in the outputs already.
        """
        course, moves = self._course, _differences(inputs, self._inputs)
        self._inputs = list(inputs)
        course[:, :-1] = course[:, 1:]
        course[:, -1] += self._tail.real.sum(axis=(1, 2))

        surprises = _differences(outputs, (course[:, 0] + self._of_inputs[:, 1] @ moves).tolist())
        # What an output did while nobody could see it says nothing about its present slope.
        every = zip(surprises, self._load_gains, self._measured, strict=True)
        with_loads = np.array(moves + [surprise * gain * seen for surprise, gain, seen in every])
        self._measured = [output == output for output in outputs]

        course += self._responses @ with_loads
        course += np.array(_differences(outputs, course[:, 0].tolist()))[:, None]
        self._tail *= self._ratio
        self._tail += self._first * with_loads

    def adopt(self, inputs: Sequence[float]) -> None:
        """Those inputs that were not known at the last sample are at these values now."""
        pairs = zip(inputs, self._inputs, strict=True)
        self._inputs = [now if math.isnan(last) else last for now, last in pairs]

    def skip(self, samples: int, inputs: Sequence[float]) -> None:
        """So many periods have passed unseen."""
        if samples > self.model.horizon:
            self.rest()
        elif samples:
            self.sample(inputs, [math.nan] * len(self._course))
            later = self._tail * self._ratio ** np.arange(samples).reshape(-1, 1, 1, 1)
            onward = self._course[:, -1] + later[:-1].sum(axis=(2, 3)).real.cumsum(axis=0)
            self._course = np.hstack((self._course[:, samples - 1 :], onward.T))
            self._tail = later[-1].copy()

    def forecast(self, held: Sequence[float]) -> Array:
        """Each output at `model.times`, if the inputs stay at these values from now on."""
        return self._course + self._of_inputs @ _differences(held, self._inputs)

    def continue_from(
        self, other: "Predictor", outputs: Sequence[int | None], inputs: Sequence[int | None]
    ) -> None:
        """Take over what one with another model expects, and so the moves inside a dead time.

        The lists say where that one has each of our signals, if it has.
        """
        theirs, ours = other.model, self.model
        times = np.append(ours.times, ours.times[-1] + ours.period)
        beyond = np.maximum(times - theirs.times[-1], 0)
        for row, was in enumerate(outputs):
            if was is not None:
                load, slope = theirs.load(was), other._tail[was].real.sum() / theirs.period
                onward = slope * sum(load.time_constants or [1]) * load.step_response(beyond)
                course = np.interp(times, theirs.times, other._course[was]) + onward
                self._course[row] = course[:-1]
                term = -1 if ours.load(row).integrates else 0
                self._tail[row, term, self._width + row] = course[-1] - course[-2]
        self._inputs = [math.nan if was is None else other._inputs[was] for was in inputs]
        self._measured = [was is not None and other._measured[was] for was in outputs]

    def save(self) -> list[Any]:
        """As plain data."""
        return [
            self._course.tolist(),
            self._tail.view(float).tolist(),
            self._inputs,
            self._measured,
        ]

    def restore(self, state: list[Any]) -> None:
        course, tail, self._inputs, self._measured = state
        self._course, self._tail = np.array(course), np.array(tail).view(complex)


def _differences(these: Sequence[float], those: Sequence[float]) -> list[float]:
    """Where either is not known, there is taken to be none."""
    return [0.0 if math.isnan(a - b) else a - b for a, b in zip(these, those, strict=True)]
