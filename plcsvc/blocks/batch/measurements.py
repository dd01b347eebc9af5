"""The inputs of a batch unit: its measurements, its analysers and the laboratory's results."""

import math
from collections.abc import Iterator

import numpy as np

from plcsvc.blocks.batch.recipe import Recipe
from plcsvc.blocks.batch.settings import QualitySettings
from plcsvc.control.qilc.model import Array
from plcsvc.core.quality import GOOD
from plcsvc.engine.image import Problem
from plcsvc.engine.part import Part, carried
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.measurement import Measurement


class _NewValue(Part):
    """A detector that tells a new result from an old one that a node still holds."""

    _last: float | None = carried(None)

    def __init__(self, place: str) -> None:
        super().__init__()
        self._place = place

    def state_identity(self) -> object:
        return self._place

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
        self.changes = _NewValue(self._marker.address.place)

    def poll(self) -> float | None:
        value, marker = self._value, self._marker
        if value.quality != GOOD or marker.quality != GOOD or math.isnan(marker.value):
            return None
        if value.device.late or marker.device.late:  # The two may be from different reads.
            return None
        fresh = self.changes.is_new(marker.value)
        return value.value if fresh and self._range.holds(value.value) else None


class Measurements(Part):
    def __init__(self, recipe: Recipe, wiring: Wiring) -> None:
        super().__init__()
        self._recipe, settings = recipe, recipe.settings
        self.measurements = [Measurement(each, wiring) for each in settings.measured.values()]
        self._ready = wiring.input(settings.ready) if settings.ready else None
        self._results = {
            index: _Result(each, wiring)
            for index, each in enumerate(settings.quality.values())
            if each.source
        }
        self._analysers = {
            column: (each, _NewValue(each.place))
            for column, each in enumerate(settings.monitored.values(), start=len(settings.tracked))
            if each.every
        }

    def parts(self) -> dict[str, Part]:
        named = zip(self._recipe.settings.measured, self.measurements, strict=True)
        return {
            **{f"signal {name}": measurement for name, measurement in named},
            **{f"result {index}": result.changes for index, result in self._results.items()},
            **{f"analyser {column}": changes for column, (_, changes) in self._analysers.items()},
        }

    def problems(self) -> tuple[Problem | None, Problem | None]:
        """Return the first fault of a tracked output, and the first of a monitored one."""
        tracked = len(self._recipe.settings.tracked)
        found = [each.fault for each in self.measurements]
        return next(filter(None, found[:tracked]), None), next(filter(None, found[tracked:]), None)

    @property
    def ready(self) -> bool:
        ready = self._ready
        return ready is None or (ready.quality == GOOD and ready.value >= 0.5)

    def update(self, dt: float) -> None:
        for measurement in self.measurements:
            measurement.update(dt)

    def continuous(self) -> Array:
        """Return the outputs that are measured continuously, with NaN for the others."""
        values = np.full(len(self.measurements), math.nan)
        for column, each in enumerate(self.measurements):
            if not (each.problem or each.device.stall or column in self._analysers):
                values[column] = each.value
        return values

    def analyses(self, elapsed: float) -> Iterator[tuple[int, Array]]:
        """Yield the new analyser results, each with the sample at which it was drawn."""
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

    def discard_analyses(self) -> None:
        """Ignore the results that arrive between two batches, since they belong to neither."""
        list(self.analyses(elapsed=0.0))

    def results(self) -> Iterator[tuple[int, float]]:
        """Yield the new laboratory results, each with the index of its quality."""
        for index, result in self._results.items():
            if (value := result.poll()) is not None:
                yield index, value
