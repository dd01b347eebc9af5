"""A batch's settings as arrays over its samples, and the record of a batch that has run."""

from dataclasses import dataclass, field

import numpy as np

from plcsvc.blocks.batch.settings import BatchSettings
from plcsvc.control.qilc.design import Problem
from plcsvc.control.qilc.model import Array, BatchModel


@dataclass(eq=False)
class Record:
    """The record of one batch. A value that was not measured is NaN."""

    number: int
    inputs: Array  # [sample, input]: the mean of what was really applied
    outputs: Array  # [sample, output], tracked ones first
    quality: Array
    parent: int = 0  # the number of the batch that was its reference
    change: Array = field(default_factory=lambda: np.zeros(0))  # estimated Δq from the parent


class Recipe:
    def __init__(self, settings: BatchSettings) -> None:
        self.settings = settings
        self.steps, self.layout = settings.steps, settings.layout
        time = np.arange(self.steps + 1) * settings.sample_period
        inputs, outputs = settings.inputs.values(), settings.measured.values()

        def along(points: list[tuple[float, float]]) -> Array:
            return np.array(np.interp(time, *np.transpose(points)))

        self.idle = np.array([each.idle for each in inputs])
        middle = time[:-1, None] + settings.sample_period / 2
        opens, shuts = np.transpose([each.window or (0, np.inf) for each in inputs])
        active = (opens < middle) & (middle < shuts)
        self.low = np.where(active, [each.range.low for each in inputs], self.idle)
        self.high = np.where(active, [each.range.high for each in inputs], self.idle)
        first = np.transpose([along(each.first)[:-1] for each in inputs])
        self.first: Array = np.clip(first, self.low, self.high)
        self.step = np.array([each.step for each in inputs])
        offsets = [each.step if each.disturbance is None else each.disturbance for each in inputs]
        self.disturbance = np.array(offsets)

        references = [along(each.reference) for each in settings.tracked.values()]
        self.references: Array = np.reshape(references, (-1, self.steps + 1)).T
        self.noise = np.array([each.noise for each in outputs])
        # `sampled` says which samples each output has. An analyser's last may come too late.
        self.sampled = np.ones((self.steps + 1, len(outputs)), dtype=bool)
        for column, each in enumerate(settings.monitored.values(), start=len(settings.tracked)):
            if each.every:
                cycle = np.arange(self.steps + 1) % round(each.every / settings.sample_period) == 0
                self.sampled[:, column] = cycle & (time > 0) & (time + each.delay < time[-1])

    @property
    def targets(self) -> Array:
        return np.array([quality.target for quality in self.settings.quality.values()])

    def blank_record(self, number: int) -> Record:
        qualities = len(self.settings.quality)
        inputs, outputs = np.full(self.low.shape, np.nan), np.full(self.sampled.shape, np.nan)
        return Record(number, inputs, outputs, np.full(qualities, np.nan), 0, np.zeros(qualities))

    def errors(self, record: Record) -> Array:
        """Return the errors of the tracked outputs, at each sample."""
        errors: Array = self.references - record.outputs[:, : self.references.shape[1]]
        return errors

    def rms_errors(self, record: Record) -> Array:
        rms: Array = np.sqrt(np.mean(self.errors(record)[1:] ** 2, axis=0))
        return rms

    def problem(self, model: BatchModel, reference: Record, quality_error: Array) -> Problem:
        """Return the problem to solve for the next batch. An unmeasured quality has no error."""
        settings, tracked = self.settings, len(self.settings.tracked)
        outputs = self.sampled.shape[1]
        errors, weights = np.zeros((2, self.steps + 1, outputs + len(quality_error)))
        errors[:, :tracked] = self.errors(reference)
        errors[-1, outputs:] = np.nan_to_num(quality_error)
        # The costs are means over the batch, so that they do not depend on the sample period.
        weights[1:, :tracked] = [t.tolerance**-2 / self.steps for t in settings.tracked.values()]
        weights[-1, outputs:] = [quality.tolerance**-2 for quality in settings.quality.values()]
        efforts = np.tile(self.step**-2 / self.steps, (self.steps, 1))
        low, high = self.low - reference.inputs, self.high - reference.inputs
        return Problem(model, errors, weights, efforts, low, high)
