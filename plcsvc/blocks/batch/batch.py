"""A batch unit. In each scan it senses, runs its sequence, sets its inputs, and alarms."""

from typing import Any

import numpy as np

from plcsvc.blocks.batch.inputs import Inputs
from plcsvc.blocks.batch.learning import Learning
from plcsvc.blocks.batch.measurements import Measurements
from plcsvc.blocks.batch.recipe import Recipe
from plcsvc.blocks.batch.trial import Trial
from plcsvc.control.qilc.model import BatchModel
from plcsvc.core.settings import Key
from plcsvc.core.tags import Refusal, Value, Why
from plcsvc.engine.block import Cause
from plcsvc.engine.image import Problem
from plcsvc.engine.mode import MODE_NAMES, Mode
from plcsvc.engine.part import Part, carried, retained
from plcsvc.engine.wiring import Wiring
from plcsvc.parts import modes as m
from plcsvc.parts.interlocks import Interlocks
from plcsvc.parts.modes import ANY, AUTO, MANUAL, Action, Decision, Facts, Row
from plcsvc.parts.output_block import OutputBlock
from plcsvc.parts.procedure import Procedure, State
from plcsvc.parts.signal_alarms import SignalAlarms

HELD = "The batch is held"
BETWEEN_BATCHES = "No batch is in progress"
CUT_OFF = "In a batch, inputs went undelivered for more than a sample"
BAD_TRACKED = "In a batch, a tracked output is bad"
BAD_MONITORED = "In a batch, a monitored output is bad"
CUT_SHORT = "A crash ended the last batch"
NO_DESIGN = "The next batch cannot be computed"
WAITING = "The next batch waits for something"

# fmt: off
BATCH_TABLE = m.mode_table(
    Row(HELD,              ANY,    None,        Action.HOLD),
    Row(None,              MANUAL, Mode.MANUAL, Action.MANUAL),
    Row(BETWEEN_BATCHES,   AUTO,   Mode.AUTO,   Action.IDLE),
    Row(CUT_OFF,           ANY,    Mode.AUTO,   Action.PLAN, "Fault"),
    Row(None,              AUTO,   Mode.AUTO,   Action.LAW),
    Row(BAD_TRACKED,       ANY,    alarm="Fault"),
    Row(CUT_SHORT,         ANY,    alarm="Fault"),
    Row(NO_DESIGN,         ANY,    alarm="Fault"),
    Row(BAD_MONITORED,     ANY),
    Row(WAITING,           ANY),
    faults=(
        Row(m.OUTPUT_LOST, MANUAL, None,        Action.SAFE),
        Row(m.REFUSED,     MANUAL, None,        Action.SAFE),
    ),
)
# fmt: on

_LOST_ITS_PLANT = "its inputs did not reach the plant"
_ON_ITS_PLAN = Problem(f"{_LOST_ITS_PLANT} for a while; it ends on its plan, without feedback")
_CUT_SHORT = Problem(
    "a batch was in progress when the scan died; check the vessel, then Start or Abort"
)


class Batch(OutputBlock):
    state: State = carried(State.IDLE)
    remaining: int = carried(0)  # batches not yet begun
    elapsed: float = carried(0.0)
    in_progress: bool = retained(False)
    cut_short: bool = retained(False)
    _may_autostart: bool = retained(True)
    _trial: Trial | None = carried(None)
    _rested_for: float = carried(0.0)  # since the last batch ended
    _held_for: float = carried(0.0)
    _undelivered_for: float = carried(0.0)
    _held_by: str = carried("")
    _waiting_for: str = carried("")

    table = BATCH_TABLE
    runs_procedures = True

    def __init__(self, recipe: Recipe, model: BatchModel | None, wiring: Wiring) -> None:
        settings = recipe.settings
        measured = Measurements(recipe, wiring)
        inputs = Inputs(recipe, wiring)
        alarms, interlocks = settings.alarms, Interlocks(settings.interlocks, wiring)
        super().__init__(wiring, (alarms.fault, alarms.interlock), inputs.outputs, interlocks)
        self.recipe, self.settings, self.measured, self.inputs = recipe, settings, measured, inputs
        self.modes.wanted = Mode.AUTO
        self.learning = Learning(self.name, recipe, model, self.context)
        self._signal_alarms = {
            branch: SignalAlarms(wiring, each.alarms, pv.settings, branch)
            for (branch, each), pv in zip(
                settings.branches(), self.measured.measurements, strict=True
            )
        }
        self.alarms[:0] = (alarm for each in self._signal_alarms.values() for alarm in each.all)
        self.feedback, self.repeat = True, settings.repeat
        # Never after a restart: the vessel may hold half a batch, and someone should look.
        if settings.autostart and self.learning.memory.is_new:
            self.remaining = self.repeat

    def parts(self) -> dict[str, Part | None]:
        return super().parts() | {
            "field": self.measured,
            "inputs": self.inputs,
            "interlocks": self.interlocks,
            "learning": self.learning,
            **self._signal_alarms,
        }

    def live_settings(self) -> dict[Key, object]:
        targets = zip(self.settings.quality, self.learning.targets.tolist(), strict=True)
        return {("repeat",): self.repeat} | {("quality", n, "target"): t for n, t in targets}

    def reference(self, index: int) -> float:
        """Return a tracked output's reference at the present time of the batch."""
        times = np.arange(self.recipe.steps + 1) * self.settings.sample_period
        return float(np.interp(self.elapsed, times, self.recipe.references[:, index]))

    # The scan.

    def sense(self, dt: float) -> None:
        self.measured.update(dt)
        for index, value in self.measured.results():
            self.learning.take_result(index, value)

    def facts(self) -> dict[str, Problem | None]:
        if self._trial is None:
            return {
                BETWEEN_BATCHES: m.TRUE,
                CUT_SHORT: _CUT_SHORT if self.cut_short else None,
                NO_DESIGN: self.learning.failure if self.remaining else None,
                WAITING: Problem(self._waiting_for)
                if self._waiting_for and self.remaining
                else None,
            }
        held = Problem(self._held_by and f"held by {self._held_by}; write Resume")
        return {
            HELD: held if self.state is State.HELD else None,
            CUT_OFF: _ON_ITS_PLAN if self._undelivered_for > self.settings.sample_period else None,
            **dict(zip((BAD_TRACKED, BAD_MONITORED), self.measured.problems(), strict=True)),
        }

    def on_decision(self, before: Decision, facts: Facts) -> None:
        if self.modes.decision.action is Action.INTERLOCK and self.state is State.RUNNING:
            self.state, self._held_by = State.HELD, f"interlock {self.interlocks.first_tripped}"
        self.inputs.idle_the_protected()

    def act(self, now: float, dt: float) -> None:
        if self._trial is None:
            self._wait(dt)
        elif self.state is State.RUNNING:
            self._run(self._trial, dt)
        else:
            self._held_for += dt
            if self._held_for > self.settings.sample_period:  # The process did not stand still.
                self._trial.spoilt = "it was held"
        self.update_mode()
        if self.modes.wanted is Mode.AUTO and self.state is not State.HELD:
            self.inputs.follow_demand(dt)
        self.inputs.idle_the_protected()
        self.inputs.drive(self._trial is not None)

    def _wait(self, dt: float) -> None:
        first_scan, self._rested_for = self._rested_for == 0, self._rested_for + dt
        self.measured.discard_analyses()
        self.inputs.demand = self.recipe.idle
        if not self.remaining or self.modes.decision.mode not in (Mode.AUTO, Mode.MANUAL):
            return
        if self.claims.stopped and "Start" not in self.claims.by_hand:
            self._waiting_for = f"waiting for {self.claims.owner}, which is Held"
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
        if self.modes.decision.mode is Mode.FAULT:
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
        blind = self.modes.decision.fault or self._undelivered_for > self.settings.sample_period
        feedback = self.feedback and not blind
        trial.measure(trial.sample, self.measured.continuous())
        self.learning.predict(trial, feedback)
        if trial.sample == self.recipe.steps:
            self._end(State.COMPLETE)
            self.claims.drop(self.outputs)
        else:
            self.inputs.take_sample(trial.sample, trial.demand(feedback))

    def _end(self, state: State) -> None:
        assert self._trial
        self.learning.end(self._trial)
        self.state, self._trial, self._rested_for, self.in_progress = state, None, 0.0, False
        self._waiting_for = self._held_by = ""
        self.inputs.end_batch()

    def monitor(self, dt: float) -> None:
        steering = self.state is State.RUNNING and self.modes.wanted is Mode.AUTO
        signals = zip(self._signal_alarms.values(), self.measured.measurements, strict=True)
        for index, (alarms, pv) in enumerate(signals):
            has_sp = steering and alarms.has_deviation and index < len(self.settings.tracked)
            alarms.update(pv, pv.value - self.reference(index) if has_sp else None, dt)

    # Commands.

    def start(self) -> None:
        self.remaining, self.cut_short = self.repeat, False

    def hold(self) -> None:
        self.state = State.HELD
        self.inputs.go_to_hold()
        self.update_mode()

    def resume(self) -> None:
        self._require_no_interlock()
        self.state, self._held_by = State.RUNNING, ""
        self.inputs.rejoin()

    def abort(self) -> None:
        """End the batch and the campaign. Inputs that were set by hand go to idle too."""
        self.remaining = 0
        self.cut_short &= self.context.user.is_block
        if self._trial:
            self._trial.spoilt = "it was aborted"
            self._end(State.ABORTED)
        self.inputs.go_idle()
        if self.context.user.is_block:
            self.claims.drop(self.outputs)

    def set_mode(self, code: int) -> None:
        if code == Mode.OFF:
            raise Refusal(Why.INVALID_STATE, "a batch has no Off; abort it instead")
        if code != self.modes.wanted:
            self.modes.wanted = Mode(code)
            self.inputs.rejoin()
            self.update_mode()

    def set_input(self, index: int, value: float) -> None:
        self.update_mode()
        self._require_no_interlock()
        if (decision := self.modes.decision).mode is not Mode.MANUAL:
            actual = f"{MODE_NAMES[decision.mode]}: {decision.reason}".removesuffix(": ")
            raise Refusal(Why.INVALID_STATE, f"can be set only in Manual; it is in {actual}")
        self.inputs.values[index] = value

    def refer_to(self, number: int) -> None:
        self.learning.memory.refer_to(number)
        if self._trial:  # Or else it would replace the reference that was just chosen.
            self._trial.spoilt = "the reference was changed while it ran"

    def _require_no_interlock(self) -> None:
        if tripped := self.interlocks.tripped:
            raise Refusal(Why.INVALID_STATE, f"not while it is held by {tripped.text}")

    # Toward an owner.

    @property
    def is_under_way(self) -> bool:
        return bool(self._trial or self.remaining)

    def rest_values(self) -> dict[str, Value | None]:
        return {f"Inputs.{name}": each.idle for name, each in self.settings.inputs.items()}

    def procedures(self) -> dict[str, Procedure]:
        return {"Start": self}

    def wait_for_person(self) -> str:
        return _CUT_SHORT.text if self.cut_short else self._held_by and f"held by {self._held_by}"

    def _is_wanted(self) -> bool:
        return self._trial is not None

    # Starts, reloads and stops.

    def save(self, for_reload: bool = False) -> dict[str, Any]:
        return super().save(for_reload) | {"places": self.places}

    def restore(self, state: dict[str, Any], cause: Cause) -> None:
        super().restore(state, cause)
        if cause.state_lost or cause.resting_mode is not None:
            self._may_autostart = False  # The vessel may well have been used before.
            self.remaining = 0
        if cause.is_restart:
            self.modes.wanted, self.remaining = Mode.AUTO, self.remaining * self._may_autostart
            self.cut_short, self.in_progress = self.cut_short or self.in_progress, False

    def _on_stored_state_lost(self, why: str) -> None:
        """Raise no alarm, since `restore` has made sure that no batch begins by itself."""

    def obstacle_to_replacing(self) -> str:
        return "a batch is in progress; wait for its end, or abort it" if self._trial else ""

    def shut_down(self, clean: bool) -> None:
        """End the batch, which must not go on being fed while nobody steers it."""
        cut_short = self.cut_short
        self.abort()
        self.cut_short = cut_short
        self.inputs.drive(running=False)
        super().shut_down(clean)
