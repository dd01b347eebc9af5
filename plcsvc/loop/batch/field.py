"""A batch unit's signals on its devices."""

import math
from collections.abc import Iterator

import numpy as np

from plcsvc.control.qilc.model import Array
from plcsvc.core.quality import GOOD
from plcsvc.core.settings import Span
from plcsvc.loop.batch.recipe import Recipe
from plcsvc.loop.batch.settings import QualitySettings
from plcsvc.loop.image import Wiring
from plcsvc.loop.measurement import Measurement
from plcsvc.loop.signals import Analogue
from plcsvc.loop.stage import Actuator, Stage


class _Changes:
    """Tells a new result from one that a node merely still holds."""

    def __init__(self) -> None:
        self._last: float | None = None

    def is_new(self, value: float) -> bool:
        last, self._last = self._last, value
        return last is not None and value != last


class _Result:
    def __init__(self, settings: QualitySettings, wiring: Wiring) -> None:
        assert settings.source
        self._range = settings.range
        self._value = wiring.input(settings.source)
        counter = settings.source.counter
        self._marker = wiring.input(counter) if counter else self._value
        self._changes = _Changes()

    def poll(self) -> float | None:
        value, marker = self._value, self._marker
        if value.quality != GOOD or marker.quality != GOOD or math.isnan(marker.value):
            return None
        fresh = self._changes.is_new(marker.value)
        return value.value if fresh and self._range.holds(value.value) else None


class Field:
    def __init__(self, recipe: Recipe, wiring: Wiring) -> None:
        self._recipe, settings = recipe, recipe.settings
        self.actuators = [Actuator(each, each.idle, wiring) for each in settings.inputs.values()]
        self.measurements = [Measurement(each, wiring) for each in settings.measured.values()]
        self._ready = wiring.input(settings.ready) if settings.ready else None
        self._run = []
        if settings.run:
            switch = Analogue.model_construct(**dict(settings.run), range=Span(0, 1))
            self._run = [Actuator(switch, 0.0, wiring)]
        self.stage = Stage([*self.actuators, *self._run])
        self._results = {
            index: _Result(each, wiring)
            for index, each in enumerate(settings.quality.values())
            if each.source
        }
        self._analysers = {
            column: (each, _Changes())
            for column, each in enumerate(settings.monitored.values(), start=len(settings.tracked))
            if each.every
        }

    @property
    def ready(self) -> bool:
        ready = self._ready
        return ready is None or (ready.quality == GOOD and ready.value >= 0.5)

    def update(self, dt: float) -> None:
        for measurement in self.measurements:
            measurement.update(dt)

    def applied(self) -> Array:
        return np.array([actuator.position() for actuator in self.actuators])

    def within_range(self, values: Array) -> Array:
        return np.array(
            [a.settings.range.clamp(x) for a, x in zip(self.actuators, values, strict=True)]
        )

    def drive(self, values: Array, running: bool) -> None:
        for actuator, value in zip(self.actuators, values.tolist(), strict=True):
            actuator.drive(value)
        for switch in self._run:
            switch.drive(float(running))

    def continuous(self) -> Array:
        """The outputs that are measured all the time; NaN for the rest."""
        return np.array(
            [
                math.nan if each.problem or column in self._analysers else each.value
                for column, each in enumerate(self.measurements)
            ]
        )

    def analyses(self, elapsed: float) -> Iterator[tuple[int, Array]]:
        """New analyser results, each with the sample of the batch at which it was drawn."""
        recipe = self._recipe
        for column, (settings, changes) in self._analysers.items():
            measurement = self.measurements[column]
            if measurement.problem or not changes.is_new(measurement.value):
                continue
            assert settings.every
            drawn = round((elapsed - settings.delay) / settings.every) * settings.every
            sample = round(drawn / recipe.settings.sample_period)
            if 0 <= sample <= recipe.steps and recipe.sampled[sample, column]:
                values = np.full(len(self.measurements), math.nan)
                values[column] = measurement.value
                yield sample, values

    def results(self) -> Iterator[tuple[int, float]]:
        """New laboratory results, each with the index of its quality."""
        for index, result in self._results.items():
            if (value := result.poll()) is not None:
                yield index, value
