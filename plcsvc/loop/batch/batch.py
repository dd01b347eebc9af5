"""A batch unit: its sequence, and who has its inputs in each state."""

import math
from collections.abc import Iterable

import numpy as np

from plcsvc.control.qilc.model import BatchModel
from plcsvc.core.table import Point
from plcsvc.core.tags import Refusal, Why
from plcsvc.loop.batch.field import Field
from plcsvc.loop.batch.learning import Learning
from plcsvc.loop.batch.recipe import Recipe
from plcsvc.loop.batch.tags import batch_points
from plcsvc.loop.batch.trial import Trial
from plcsvc.loop.block import Block
from plcsvc.loop.image import Wiring
from plcsvc.loop.modes import Mode
from plcsvc.loop.procedure import State

_TRANSFER_SAMPLES = 5


class Batch(Block):
    def __init__(self, name: str, recipe: Recipe, model: BatchModel | None, wiring: Wiring) -> None:
        self.recipe, self.settings = recipe, recipe.settings
        self.field = Field(recipe, wiring)
        super().__init__(name, wiring)
        self.learning = Learning(name, recipe, model, self.context)

        self.state = State.IDLE
        self.mode = Mode.AUTO
        self.reason = ""
        self.feedback = True
        self.repeat = self.settings.repeat
        # Never after a restart: the vessel may hold half a batch, and someone should look.
        autostart = self.settings.autostart and self.learning.memory.is_new
        self.remaining = self.repeat if autostart else 0  # not yet begun
        self.elapsed = 0.0
        self.inputs = recipe.idle.copy()
        self.predicted = np.full(len(self.settings.quality), math.nan)

        self._trial: Trial | None = None
        self._demand = recipe.idle
        self._offset = np.zeros_like(recipe.idle)  # makes a return to Auto bumpless
        self._time: float | None = None
        self._rested = 0.0  # since the last batch ended
        self._held = 0.0

    # As a block.

    def points(self) -> Iterable[Point]:
        return batch_points(self)

    def shut_down(self, clean: bool) -> None:
        """A batch that nobody steers must not go on being fed."""
        self.abort()
        self.field.drive(self.recipe.idle, running=False)

    def obstacle_to_replacing(self) -> str:
        return "a batch is in progress; wait for its end, or abort it" if self._trial else ""

    # Commands.

    def start(self) -> None:
        self.remaining = self.repeat

    def hold(self) -> None:
        self.state = State.HELD
        for index, each in enumerate(self.settings.inputs.values()):
            if each.hold is not None:
                self.inputs[index] = each.hold

    def resume(self) -> None:
        self.state = State.RUNNING
        self._offset = self.inputs - self._demand

    def abort(self) -> None:
        """Ends the campaign too. An operator's inputs go to idle like the law's."""
        self.remaining = 0
        if self._trial:
            self._trial.spoilt = "it was aborted"
            self._end(State.ABORTED)

    def set_mode(self, code: int) -> None:
        if code == Mode.OFF:
            raise Refusal(Why.INVALID_STATE, "a batch has no Off; abort it instead")
        if code != self.mode:
            self.mode, self._offset = Mode(code), self.inputs - self._demand

    def set_input(self, index: int, value: float) -> None:
        if self.mode is not Mode.MANUAL:
            raise Refusal(Why.INVALID_STATE, "can be set only in Manual")
        self.inputs[index] = value

    def refer_to(self, number: int) -> None:
        self.learning.memory.refer_to(number)
        if self._trial:  # or it would replace the reference that was just chosen
            self._trial.spoilt = "the reference was changed while it ran"

    # The scan.

    def scan(self, now: float) -> None:
        dt = self.context.period if self._time is None else now - self._time
        self._time = now
        field, memory = self.field, self.learning.memory
        field.update(dt)
        for index, value in field.results():
            if self.learning.last_ended in memory:
                memory.report(self.learning.last_ended, index, value)
        self.reason = field.stage.unreachable or field.stage.refusal
        if self._trial is None:
            self._wait(dt)
        elif self.state is State.RUNNING:
            self._run(self._trial, dt)
        else:
            self._held += dt
            if self._held > self.settings.sample_period:  # the process did not stand still
                self._trial.spoilt = "it was held"
        if self.mode is Mode.AUTO and self.state is not State.HELD:
            self.inputs = field.within_range(self._demand + self._offset)
            self._offset *= math.exp(-dt / (_TRANSFER_SAMPLES * self.settings.sample_period))
        field.drive(self.inputs, running=self._trial is not None)

    def _wait(self, dt: float) -> None:
        first_scan, self._rested = self._rested == 0, self._rested + dt
        list(
            self.field.analyses(-self.settings.duration)
        )  # what arrives between batches belongs to none
        if not self.remaining or self.reason:
            return
        if self.learning.awaits_result and self._rested < self.settings.wait_for_lab:
            self.reason = "waiting for the laboratory"
        else:
            self.reason = self.learning.obstacle()
        if not self.reason and not self.field.ready:
            self.reason = "waiting for the plant to be ready"
        if not self.reason and not first_scan:  # the plant must see `run` go off between batches
            self._begin()

    def _begin(self) -> None:
        self._trial = trial = self.learning.begin()
        self.state, self.remaining = State.RUNNING, self.remaining - 1
        self.elapsed = self._held = 0.0
        self.context.log(self.name, f"batch {trial.record.number} began")
        self._sample(trial)

    def _run(self, trial: Trial, dt: float) -> None:
        applied = self.field.applied()
        trial.accumulate(applied, dt)
        self.elapsed += dt
        # To the nearest scan, so that jitter does not put a sample off by a whole one.
        due = int((self.elapsed + self.context.period / 2) / self.settings.sample_period)
        for sample, values in self.field.analyses(self.elapsed):
            trial.measure(min(sample, trial.sample), values)
        if due > trial.sample:
            while trial.sample < min(due, self.recipe.steps):
                trial.advance(applied)
            self._sample(trial)
        problems = (each.problem for each in self.field.measurements if each.problem)
        self.reason = self.reason or next(problems, "")

    def _sample(self, trial: Trial) -> None:
        trial.measure(trial.sample, self.field.continuous())
        self.predicted = self.learning.predict(trial, self.feedback)
        if trial.sample == self.recipe.steps:
            self._end(State.COMPLETE)
        else:
            self._demand = trial.demand(self.feedback)
            self._offset[self.recipe.low[trial.sample] == self.recipe.high[trial.sample]] = 0.0

    def _end(self, state: State) -> None:
        assert self._trial
        self.learning.end(self._trial)
        self.state, self._trial, self._rested = state, None, 0.0
        self._demand, self.inputs = self.recipe.idle, self.recipe.idle.copy()
        self._offset[:] = 0.0
