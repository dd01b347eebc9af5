"""One batch as it runs: what goes on record, and what the law wants at each sample."""

import numpy as np

from plcsvc.blocks.batch.recipe import Recipe, Record
from plcsvc.control.qilc.design import Design
from plcsvc.control.qilc.kalman import BatchFilter
from plcsvc.control.qilc.model import Array, BatchModel


class Trial:
    """A batch that has no reference, and so plays the recipe's `first` trajectories."""

    def __init__(self, recipe: Recipe, number: int) -> None:
        self._recipe = recipe
        self.record = recipe.blank_record(number)
        self.sample = 0
        self.spoilt = ""  # why nothing may be learned from this batch
        self._area, self._time = np.zeros_like(recipe.idle), 0.0

    def accumulate(self, applied: Array, dt: float) -> None:
        self._area, self._time = self._area + applied * dt, self._time + dt

    def advance(self, applied: Array) -> None:
        """Close the present sample. `applied` stands in if no scan fell within it."""
        self.record.inputs[self.sample] = self._area / self._time if self._time else applied
        self._area, self._time = np.zeros_like(applied), 0.0
        self.sample += 1

    def measure(self, sample: int, values: Array) -> None:
        """Record the outputs at a sample. An output that is NaN has no value for that sample."""
        np.copyto(self.record.outputs[sample], values, where=~np.isnan(values))

    def demand(self, feedback: bool) -> Array:
        first: Array = self._recipe.first[self.sample]
        return first

    def finish(self) -> None:
        """Bridge short gaps in the tracked outputs. A long one spoils the batch."""
        settings, outputs = self._recipe.settings, self.record.outputs
        longest = settings.longest_gap
        allowed = 5 if longest is None else longest / settings.sample_period + 1e-9
        samples = np.arange(len(outputs))
        for column, name in enumerate(settings.tracked):
            known = np.flatnonzero(~np.isnan(outputs[:, column]))
            gap = np.diff([-1, *known, len(outputs)]).max() - 1
            if gap > allowed or not len(known):
                self.spoilt = self.spoilt or f"{name} was missing for {gap} samples"
            else:
                outputs[:, column] = np.interp(samples, known, outputs[known, column])


class LearningTrial(Trial):
    def __init__(
        self, recipe: Recipe, number: int, model: BatchModel, reference: Record, design: Design
    ) -> None:
        super().__init__(recipe, number)
        self.reference, self._design = reference, design
        self._filter = BatchFilter(model, recipe.noise, recipe.disturbance)
        self.record.parent = reference.number

    def advance(self, applied: Array) -> None:
        sample = self.sample
        super().advance(applied)
        self._filter.advance(self.record.inputs[sample] - self.reference.inputs[sample])

    def measure(self, sample: int, values: Array) -> None:
        super().measure(sample, values)
        self._filter.measure(sample, values - self.reference.outputs[sample])

    def demand(self, feedback: bool) -> Array:
        t, design, recipe = self.sample, self._design, self._recipe
        move = design.move(t, self._filter.state) if feedback else design.planned[t]
        demand: Array = np.clip(self.reference.inputs[t] + move, recipe.low[t], recipe.high[t])
        return demand

    def quality_change(self, feedback: bool) -> Array:
        """Return by how much the final quality is expected to differ from the reference's."""
        return self._design.final_quality(self.sample, self._filter.state, feedback)

    def finish(self) -> None:
        self.record.change = self.quality_change(feedback=True)
        super().finish()
