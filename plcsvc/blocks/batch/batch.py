"""A batch unit. In each scan it senses, runs its sequence, sets its inputs, and alarms."""

from typing import Any

import numpy as np

from plcsvc.blocks.batch.inputs import Inputs
from plcsvc.blocks.batch.learning import Learning
from plcsvc.blocks.batch.measurements import Measurements
from plcsvc.blocks.batch.mode_table import BATCH_TABLE, Facts
from plcsvc.blocks.batch.recipe import Recipe
from plcsvc.blocks.batch.trial import Trial
from plcsvc.control.qilc.model import BatchModel
from plcsvc.core.settings import Key
from plcsvc.core.tags import Refusal, Why
from plcsvc.engine.block import Block
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.mode import Mode
from plcsvc.engine.ownership import Status
from plcsvc.engine.part import Part, carried, retained
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.control_alarms import ControlAlarms
from plcsvc.parts.interlocks import Interlocks
from plcsvc.parts.modes import Action, Decision, decide, status_of
from plcsvc.parts.procedure import State
from plcsvc.parts.signal_alarms import SignalAlarms

_LOST_ITS_PLANT = "its inputs did not reach the plant"
_ON_ITS_PLAN = Problem(f"{_LOST_ITS_PLANT} for a while; it ends on its plan, without feedback")
_CUT_SHORT = Problem(
    "a batch was in progress when the scan died; check the vessel, then Start or Abort"
)


class Batch(Block):
    state: State = carried(State.IDLE)
    mode: Mode = carried(Mode.AUTO)
    decision: Decision = carried(Decision(Mode.INITIALISING, Action.IDLE, NOT_HEARD.text))
    remaining: int = carried(0)  # batches not yet begun
    elapsed: float = carried(0.0)
    in_progress: bool = retained(False)
    cut_short: bool = retained(False)
    _may_autostart: bool = retained(True)
    _facts: Facts | None = carried(None)
    _trial: Trial | None = carried(None)
    _rested_for: float = carried(0.0)  # since the last batch ended
    _held_for: float = carried(0.0)
    _undelivered_for: float = carried(0.0)
    _held_by: str = carried("")
    _waiting_for: str = carried("")

    can_be_owned = True

    runs_procedures = True

    def __init__(self, recipe: Recipe, model: BatchModel | None, wiring: Wiring) -> None:
        super().__init__(wiring, recipe.settings.alarms.fault)
        self.recipe, self.settings = recipe, recipe.settings
        name, settings, context = self.name, self.settings, self.context
        self.measured = Measurements(recipe, wiring)
        self.inputs = Inputs(recipe, wiring)
        self.interlocks = Interlocks(settings.interlocks, wiring)
        self.learning = Learning(name, recipe, model, context)
        self._control_alarms = ControlAlarms(self.fault_alarm, settings.alarms.interlock, wiring)
        self._signal_alarms = {
            branch: SignalAlarms(wiring, each.alarms, pv.settings, branch)
            for (branch, each), pv in zip(
                settings.branches(), self.measured.measurements, strict=True
            )
        }
        of_signals = (alarm for each in self._signal_alarms.values() for alarm in each.all)
        self.alarms = [*of_signals, *self._control_alarms.all]
        self.feedback, self.repeat = True, settings.repeat
        # Never after a restart: the vessel may hold half a batch, and someone should look.
        if settings.autostart and self.learning.memory.is_new:
            self.remaining = self.repeat

    def parts(self) -> dict[str, Part]:
        return {
            "field": self.measured,
            "inputs": self.inputs,
            "interlocks": self.interlocks,
            "learning": self.learning,
            "control_alarms": self._control_alarms,
            **self._signal_alarms,
        }

    def live_settings(self) -> dict[Key, object]:
        targets = zip(self.settings.quality, self.learning.targets.tolist(), strict=True)
        return {("repeat",): self.repeat} | {("quality", n, "target"): t for n, t in targets}

    def reference(self, index: int) -> float:
        """That of a tracked output, at the present time of the batch."""
        times = np.arange(self.recipe.steps + 1) * self.settings.sample_period
        return float(np.interp(self.elapsed, times, self.recipe.references[:, index]))

    # The scan.

    def execute(self, now: float, dt: float) -> None:
        self.interlocks.update(dt)
        self.measured.update(dt)
        for index, value in self.measured.results():
            self.learning.take_result(index, value)
        self._decide()
        if self._trial is None:
            self._wait(dt)
        elif self.state is State.RUNNING:
            self._run(self._trial, dt)
        else:
            self._held_for += dt
            if self._held_for > self.settings.sample_period:  # The process did not stand still.
                self._trial.spoilt = "it was held"
        self._decide()
        if self.decision.action is Action.INTERLOCK:
            self.inputs.go_idle()
        elif self.mode is Mode.AUTO and self.state is not State.HELD:
            self.inputs.follow_demand(dt)
        self.inputs.drive(running=self._trial is not None)
        self._update_alarms(dt)

    def _decide(self) -> None:
        lost_its_plant = self._undelivered_for > self.settings.sample_period
        facts = Facts(
            self.mode,
            self.state,
            self.inputs.stage.link(),
            self.interlocks.facts,
            _ON_ITS_PLAN if lost_its_plant else None,
            *self.measured.problems(),
            Problem(f"held by {self._held_by}; write Resume") if self._held_by else None,
            _CUT_SHORT if self.cut_short else None,
            self.learning.failure if self.remaining else None,
            Problem(self._waiting_for) if self._waiting_for and self.remaining else None,
        )
        if facts == self._facts:
            return
        before, self.decision, self._facts = self.decision, decide(BATCH_TABLE, facts), facts
        if self.decision.causes and self.decision.reason != before.reason:
            self.context.log(self.name, self.decision.reason, abnormal=True)
        if self.decision.action is Action.INTERLOCK and self.state is State.RUNNING:
            self._held_by = f"interlock {self.interlocks.first_tripped}"
            self.hold()

    def _wait(self, dt: float) -> None:
        first_scan, self._rested_for = self._rested_for == 0, self._rested_for + dt
        self.measured.discard_analyses()
        self.inputs.demand = self.recipe.idle
        if not self.remaining or self.decision.mode not in (Mode.AUTO, Mode.MANUAL):
            return
        if self.owner_is_held:
            self._waiting_for = f"waiting for {self.owner}, which is Held"
        elif self.learning.awaits_result and self._rested_for < self.settings.wait_for_lab:
            self._waiting_for = "waiting for the laboratory"
        else:
            self._waiting_for = self.learning.obstacle()
        if not self._waiting_for and not self.measured.ready:
            self._waiting_for = "waiting for the plant to be ready"
        if not (self._waiting_for or first_scan) and self.inputs.plant_knows_it_is_idle:
            self._begin()

    def _begin(self) -> None:
        self._trial = trial = self.learning.begin()
        self.state, self.remaining, self.in_progress = State.RUNNING, self.remaining - 1, True
        self.elapsed = self._held_for = self._undelivered_for = 0.0
        self.context.log(self.name, f"batch {trial.record.number} began")
        self._sample(trial)

    def _run(self, trial: Trial, dt: float) -> None:
        if self.decision.mode is Mode.FAULT:
            self._undelivered_for += dt
            if self._undelivered_for > self.settings.sample_period:
                trial.spoilt = _LOST_ITS_PLANT
        applied = self.inputs.applied()
        trial.accumulate(applied, dt)
        self.elapsed += dt
        # To the nearest scan, so that jitter does not put a sample off by a whole one.
        due = int((self.elapsed + self.context.period / 2) / self.settings.sample_period)
        for sample, values in self.measured.analyses(self.elapsed):
            trial.measure(min(sample, trial.sample), values)
        if due > trial.sample:
            while trial.sample < min(due, self.recipe.steps):
                trial.advance(applied)
            self._sample(trial)

    def _sample(self, trial: Trial) -> None:
        # Feedback on inputs that never arrived would wind up, and nobody knows what the plant had
        # instead, so the filter's estimate is of no use for the rest of this batch.
        blind = self.decision.fault or self._undelivered_for > self.settings.sample_period
        feedback = self.feedback and not blind
        trial.measure(trial.sample, self.measured.continuous())
        self.learning.predict(trial, feedback)
        if trial.sample == self.recipe.steps:
            self._end(State.COMPLETE)
        else:
            self.inputs.take_sample(trial.sample, trial.demand(feedback))

    def _end(self, state: State) -> None:
        assert self._trial
        self.learning.end(self._trial)
        self.state, self._trial, self._rested_for, self.in_progress = state, None, 0.0, False
        self._waiting_for = self._held_by = ""
        self.inputs.end_batch()

    def _update_alarms(self, dt: float) -> None:
        steering = self.state is State.RUNNING and self.mode is Mode.AUTO
        signals = zip(self._signal_alarms.values(), self.measured.measurements, strict=True)
        for index, (alarms, pv) in enumerate(signals):
            has_sp = steering and alarms.has_deviation and index < len(self.settings.tracked)
            alarms.update(pv, pv.value - self.reference(index) if has_sp else None, dt)
        settled = self.decision.mode is not Mode.INITIALISING
        self._control_alarms.update(self.decision.causes, settled, dt)

    # Commands.

    def start(self) -> None:
        self.remaining, self.cut_short = self.repeat, False

    def hold(self) -> None:
        self.state = State.HELD
        self.inputs.go_to_hold()
        self._decide()

    def resume(self) -> None:
        self._require_no_interlock()
        self.state, self._held_by = State.RUNNING, ""
        self.inputs.rejoin()

    def abort(self) -> None:
        """Ends the campaign too. An operator's inputs go to idle like the law's."""
        self.remaining, self.cut_short = 0, False
        if self._trial:
            self._trial.spoilt = "it was aborted"
            self._end(State.ABORTED)

    def set_mode(self, code: int) -> None:
        if code == Mode.OFF:
            raise Refusal(Why.INVALID_STATE, "a batch has no Off; abort it instead")
        if code != self.mode:
            self.mode = Mode(code)
            self.inputs.rejoin()

    def set_input(self, index: int, value: float) -> None:
        if self.mode is not Mode.MANUAL:
            raise Refusal(Why.INVALID_STATE, "can be set only in Manual")
        self._require_no_interlock()
        self.inputs.values[index] = value

    def refer_to(self, number: int) -> None:
        self.learning.memory.refer_to(number)
        if self._trial:  # Or else it would replace the reference that was just chosen.
            self._trial.spoilt = "the reference was changed while it ran"

    def _require_no_interlock(self) -> None:
        if tripped := self.interlocks.facts.tripped:
            raise Refusal(Why.INVALID_STATE, f"not while it is held by {tripped.text}")

    # Toward a sequence or a program that owns it.

    def status(self) -> Status:
        settled = self.decision.mode is not Mode.INITIALISING
        return status_of(self.decision.causes, settled, is_wanted=self._trial is not None)

    def owner_failed(self, why: str) -> None:
        self.remaining = 0
        if self.state is State.RUNNING:
            self._held_by = f"a fault ({why})"
            self.hold()

    # Starts, reloads and stops.

    def save(self, for_reload: bool = False) -> dict[str, Any]:
        return super().save(for_reload) | {"places": self.places}

    def restarted(self) -> None:
        if not self._may_autostart:
            self.remaining = 0
        self.cut_short, self.in_progress = self.cut_short or self.in_progress, False

    def distrust(self, why: str) -> None:
        self.wait_in(Mode.MANUAL)

    def wait_in(self, mode: Mode) -> None:
        """The vessel may well have been used before, so `autostart` must never apply."""
        self.remaining, self._may_autostart = 0, False

    def obstacle_to_replacing(self) -> str:
        return "a batch is in progress; wait for its end, or abort it" if self._trial else ""

    def shut_down(self, clean: bool) -> None:
        """A batch that nobody steers must not go on being fed."""
        cut_short = self.cut_short
        self.abort()
        self.cut_short = cut_short
        self.inputs.leave()
