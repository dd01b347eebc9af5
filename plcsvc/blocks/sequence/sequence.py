"""A sequence, with ISA-88's states. It takes at most one step in a scan.

Its state is plain data, so a reload or a restart finds it at the same step.
"""

from plcsvc.blocks.sequence.actions import Actions
from plcsvc.blocks.sequence.settings import END, SequenceSettings
from plcsvc.blocks.sequence.step import Step, wired
from plcsvc.core.errors import quote, suggest
from plcsvc.core.settings import Key
from plcsvc.core.tags import Refusal, Why
from plcsvc.engine.block import Block
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.ownership import READY, Status
from plcsvc.engine.part import Part, carried, retained, retained_periodically
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.latch import Latch
from plcsvc.parts.procedure import AT_REST, STATE_NAMES, State

_REMEDY = "write Resume or Abort"
_RESTARTED = Problem("the service was restarted; check the plant")
_GONE = "its step is no longer in the file; set Step"


class Sequence(Block):
    state: State = retained(State.IDLE)
    step_name: str = retained("")
    elapsed: float = retained_periodically(0.0)  # in the step, not counting holds
    hold_is_owed: bool = retained(False)  # It was running when the service stopped.
    waiting: str = carried("")
    _autostarts: bool = carried(False)
    _since_resume: float = carried(0.0)  # Resume gives a step its whole `timeout` again.

    can_be_owned = True

    def __init__(self, settings: SequenceSettings, tags: list[str], wiring: Wiring) -> None:
        """It writes `tags`."""
        super().__init__(wiring, settings.alarms.fault)
        self.settings = settings
        self.parameters = {name: each.value for name, each in settings.parameters.items()}
        following = [*(step.name for step in settings.step[1:]), END]
        self.steps = {
            each.name: Step(each, after, wiring)
            for each, after in zip(settings.step, following, strict=True)
        }
        self._on_hold = None if settings.on_hold is None else wired(settings.on_hold, wiring)
        self._on_abort = wired(settings.on_abort, wiring)
        self._commander = wiring.commands(tags, self._hold_for)
        self._actions, self._held_by = Actions(self._commander, self.context), Latch(wiring)
        self._autostarts = settings.autostart and self.context.is_first_start

    def parts(self) -> dict[str, Part | None]:
        own = {"commander": self._commander, "actions": self._actions, "held_by": self._held_by}
        return {**own, **super().parts()}

    def live_settings(self) -> dict[Key, object]:
        return {("parameters", name, "value"): value for name, value in self.parameters.items()}

    @property
    def reason(self) -> str:
        reason = self._held_by.text or self.waiting
        owed = ", ".join(self._actions.owed)
        return f"{reason} (it has yet to set {owed})".lstrip() if owed else reason

    # The scan.

    def execute(self, now: float, dt: float) -> None:
        self.waiting = ""
        if self._autostarts:
            self._try_to_autostart()
        if self.hold_is_owed:  # Nothing may start because of a restart, even if `on_hold` says so.
            self.hold_is_owed = False
            self._actions.hold(self._on_hold, may_start=False)
        elif self._actions.owed:
            self._actions.write_what_is_owed(self._on_hold)
        if self.state is State.RUNNING:
            problem = self._run(dt)
            if problem is NOT_HEARD:
                self.waiting = problem.text
            elif problem:
                self._hold_for(problem)
        if self._held_by.text or not self.fault_alarm.quiet:
            self.fault_alarm.update(self._held_by.problem, dt)

    def _run(self, dt: float) -> Problem | None:
        """Returns why it cannot go on."""
        commander, actions = self._commander, self._actions
        if (step := self.steps.get(self.step_name)) is None:
            return Problem(_GONE)
        commander.take()  # A reload may have given it more equipment.
        status = commander.status()
        if problem := commander.rival() or status.fault or self._about_the_step(step.problem()):
            return problem
        if actions.is_restoring:
            self.waiting = "putting its equipment back as it was"
            return None if status.moving else actions.restore_next()
        if actions.unwritten:
            return actions.set(step.set)
        if status.blocked and not status.moving:
            return status.blocked
        if problem := actions.follow():
            return problem
        self.elapsed += dt
        self._since_resume += dt
        if step.is_done(self.elapsed, status.moving):
            return self._go_to(step.successor())
        return step.overdue(self._since_resume)

    def _go_to(self, name: str) -> Problem | None:
        if name not in self.steps:
            self._end(State.COMPLETE)
            return None
        self._enter(step := self.steps[name])
        # A step that could not tell when to end must not begin.
        return self._about_the_step(step.problem()) or self._actions.set(step.set)

    def _enter(self, step: Step) -> None:
        self.step_name, self.elapsed, self._since_resume = step.name, 0.0, 0.0
        self._actions.unwritten = tuple(step.set)
        self._note(f"step {step.name}")

    def _about_the_step(self, problem: Problem | None) -> Problem | None:
        is_fault = problem and problem is not NOT_HEARD
        return problem.about(f"step {self.step_name}") if problem and is_fault else problem

    def _try_to_autostart(self) -> None:
        if obstacle := self._commander.rival() or self._commander.status().fault:
            self.waiting = f"will start by itself, but not yet: {obstacle.text}"
        else:
            self.start()

    def _hold_for(self, problem: Problem) -> None:
        if self.state is State.RUNNING:
            self._held_by.set(problem, _REMEDY)
            self.hold(may_start=problem.text != _GONE)

    def _end(self, state: State) -> None:
        self.state, self.hold_is_owed = state, False
        self._held_by.clear()
        self._note(STATE_NAMES[state])
        if state is State.ABORTED:
            self._commander.take()  # Even what an operator has taken back is made safe.
            if failure := self._actions.abort(self._on_abort):
                self._held_by.set(failure, "see to that, and write Abort to end this alarm")
        self._actions.forget()
        self._commander.release()

    def _note(self, text: str) -> None:
        self.context.log(self.name, text, abnormal=bool(self._held_by.text))

    # Commands.

    def start(self) -> None:
        self._require_its_equipment()
        self.state, self._autostarts = State.RUNNING, False
        self._held_by.clear()
        self._commander.take()
        self._enter(next(iter(self.steps.values())))

    def hold(self, may_start: bool = True) -> None:
        self.state = State.HELD
        self._note(f"Held: {self._held_by.text}".removesuffix(": "))
        if failure := self._actions.hold(self._on_hold, may_start):
            self._held_by.set(failure, _REMEDY)

    def resume(self) -> None:
        if self.step_name not in self.steps:
            raise Refusal(Why.INVALID_STATE, _GONE)
        if name := self._actions.aborted_meanwhile():
            problem = f"{name} was aborted; set Step, to repeat or skip the step that started it"
            raise Refusal(Why.INVALID_STATE, problem)
        self._require_its_equipment()
        self.state, self._since_resume, self.hold_is_owed = State.RUNNING, 0.0, False
        self._held_by.clear()
        self._commander.resume()
        self._actions.begin_restoring()
        self._note("resumed")

    def abort(self) -> None:
        """If it is Complete, its owner's abort must still end whatever it has left on."""
        self._autostarts = False
        self._held_by.clear()
        by_its_owner = self.context.user_is_block and self.state is State.COMPLETE
        if by_its_owner or self.state not in AT_REST:
            self._end(State.ABORTED)

    def set_step(self, name: str) -> None:
        if self.state is not State.HELD:
            raise Refusal(Why.INVALID_STATE, "can be set only while the sequence is Held")
        if name not in self.steps:
            problem = f"there is no step {quote(name)}; {suggest(name, self.steps)}"
            raise Refusal(Why.OUT_OF_RANGE, problem)
        self._actions.jump(self.steps[name].set, is_a_repeat=name == self.step_name)
        self._enter(self.steps[name])

    def _require_its_equipment(self) -> None:
        obstacle = self._commander.rival() or self._commander.status().fault
        if obstacle and obstacle is not NOT_HEARD:
            raise Refusal(Why.INVALID_STATE, obstacle.text)

    # Toward another sequence, or a program, that owns it.

    def status(self) -> Status:
        if (problem := self._held_by.problem) is None:
            return READY
        # The owner's own Resume is the remedy, and it says so itself.
        text = problem.text.removesuffix(_REMEDY).removesuffix("; ").removesuffix(", and then ")
        return Status(blocked=problem._replace(text=text))

    def owner_failed(self, why: str) -> None:
        self._hold_for(Problem(why))

    # Failures, starts and stops.

    def restarted(self) -> None:
        if self.state is State.RUNNING:
            self.state, self.hold_is_owed = State.HELD, True
            self._held_by.set(_RESTARTED, _REMEDY)

    def recover(self) -> None:
        self.failure = None

    def shut_down(self, clean: bool) -> None:
        """At a stop each block makes itself safe, so only a failure of this one needs anything."""
        if self.failure and self.state is State.RUNNING:
            self.state = State.HELD
            self._held_by.set(self.failure, _REMEDY)
            self._commander.abandon(f"sequence {self.name} has failed")
