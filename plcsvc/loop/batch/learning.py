"""From one batch to the next: what each teaches, and the design for the one to come."""

from functools import partial

import numpy as np

from plcsvc.control.qilc.design import Design, design
from plcsvc.control.qilc.model import Array, BatchModel
from plcsvc.loop.batch.memory import Memory
from plcsvc.loop.batch.recipe import Recipe
from plcsvc.loop.batch.trial import LearningTrial, Trial
from plcsvc.loop.context import Context, Job


class Learning:
    def __init__(
        self, name: str, recipe: Recipe, model: BatchModel | None, context: Context
    ) -> None:
        self._name, self._recipe, self._model, self._context = name, recipe, model, context
        self.memory = Memory(name, recipe, context)
        self.targets = recipe.targets
        self.outcome = ""  # what became of the last batch
        self.last_ended = self.memory.number  # to which a result that arrives now belongs
        latest = self.memory.latest
        self.rms_errors = recipe.rms_errors(latest or recipe.blank_record(0))
        self._job: Job | None = None
        self._designed_for: object = None

    @property
    def awaits_result(self) -> bool:
        number = self.last_ended
        return number in self.memory and bool(np.isnan(self.memory.record(number).quality).any())

    def obstacle(self) -> str:
        """Why no batch can begin yet. Has the design made, if it is not current."""
        reference = self.memory.reference
        if reference is None or self._model is None:
            return ""
        if (wanted := (self.memory.revision, self.targets.tolist())) != self._designed_for:
            error = self.targets - self.memory.quality_of(reference)
            problem = self._recipe.problem(self._model, reference, error)
            self._job, self._designed_for = self._context.submit(partial(design, problem)), wanted
        assert self._job
        if not self._job.done:
            return "computing the next batch"
        if not isinstance(self._job.result, Design):
            return f"the next batch cannot be computed: {self._job.result}; check the model"
        return ""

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
            self.outcome = f"batch {number} " + (
                "is on record; frozen" if frozen else "was learned"
            )
        self._context.log(self._name, self.outcome, abnormal=bool(trial.spoilt))

    def predict(self, trial: Trial, feedback: bool) -> Array:
        """The final quality; NaN until some batch has had a result."""
        if not isinstance(trial, LearningTrial):
            return np.full(len(self.targets), np.nan)
        return self.memory.quality_of(trial.reference) + trial.quality_change(feedback)
