"""Learning from batch to batch: the record of each batch, and the design of the next."""

from functools import partial

import numpy as np

from plcsvc.blocks.batch.memory import Memory
from plcsvc.blocks.batch.recipe import Recipe
from plcsvc.blocks.batch.trial import LearningTrial, Trial
from plcsvc.control.qilc.design import Design, design
from plcsvc.control.qilc.model import Array, BatchModel
from plcsvc.engine.context import Context, Job
from plcsvc.engine.image import Problem
from plcsvc.engine.part import Part, carried


class Learning(Part):
    outcome: str = carried("")  # what became of the last batch
    last_ended: int = carried(0)  # the batch to which a result that arrives now belongs
    rms_errors: Array = carried(np.zeros(0))
    predicted: Array = carried(np.zeros(0))  # the final quality; NaN until a batch has had a result
    _job: Job | None = carried(None)
    _designed_for: object = carried(None)

    def __init__(
        self, name: str, recipe: Recipe, model: BatchModel | None, context: Context
    ) -> None:
        super().__init__()
        self._name, self._recipe, self._model, self._context = name, recipe, model, context
        self.memory = Memory(name, recipe, context)
        self.targets = recipe.targets
        self.last_ended = self.memory.number
        self.rms_errors = recipe.rms_errors(self.memory.latest or recipe.blank_record(0))
        self.predicted = np.full(len(self.targets), np.nan)
        settings = recipe.settings
        self._basis = settings.inputs, settings.measured, settings.quality, model

    def parts(self) -> dict[str, Part]:
        return {"memory": self.memory}

    def state_identity(self) -> object:
        return self._recipe.layout

    @property
    def failure(self) -> Problem | None:
        job = self._job
        if not (job and job.done and self.memory.reference) or isinstance(job.result, Design):
            return None
        return Problem(f"the next batch cannot be computed: {job.result}; check the model")

    @property
    def awaits_result(self) -> bool:
        number = self.last_ended
        return number in self.memory and bool(np.isnan(self.memory.record(number).quality).any())

    def obstacle(self) -> str:
        """Return why no batch can begin yet. Ask for a new design if the last is out of date."""
        reference = self.memory.reference
        if reference is None or self._model is None:
            return ""
        wanted = self.memory.revision, self.targets.tolist(), self._basis
        if wanted != self._designed_for:
            error = self.targets - self.memory.quality_of(reference)
            problem = self._recipe.problem(self._model, reference, error)
            self._job, self._designed_for = self._context.submit(partial(design, problem)), wanted
        assert self._job
        if not self._job.done:
            return "computing the next batch"
        return failure.text if (failure := self.failure) else ""

    def take_result(self, quality: int, value: float) -> None:
        if self.last_ended in self.memory:
            self.memory.report(self.last_ended, quality, value)

    def begin(self) -> Trial:
        number, reference = self.memory.begin(), self.memory.reference
        if reference is None or self._model is None:
            return Trial(self._recipe, number)
        assert self._job
        return LearningTrial(self._recipe, number, self._model, reference, self._job.result)

    def end(self, trial: Trial) -> None:
        self.last_ended = number = trial.record.number
        if not trial.spoilt:
            trial.finish()
        if trial.spoilt:
            self.outcome = f"batch {number} taught nothing: {trial.spoilt}"
        else:
            self.rms_errors = self._recipe.rms_errors(trial.record)
            frozen = self.memory.frozen
            self.memory.keep(trial.record, learn=not frozen)
            self.outcome = f"batch {number} {'is on record; frozen' if frozen else 'was learned'}"
        self._context.log(self._name, self.outcome, abnormal=bool(trial.spoilt))

    def predict(self, trial: Trial, feedback: bool) -> None:
        if isinstance(trial, LearningTrial):
            measured = self.memory.quality_of(trial.reference)
            self.predicted = measured + trial.quality_change(feedback)
        else:
            self.predicted = np.full(len(self.targets), np.nan)
