"""A sequence, with ISA-88's states. It takes at most one step in a scan.

Its state is plain data, so a reload or a restart finds it at the same step.
"""

from collections.abc import Callable, Mapping
from itertools import takewhile

from plcsvc.blocks.sequence.settings import END, SequenceSettings
from plcsvc.blocks.sequence.step import Step, wired
from plcsvc.core.errors import quote, suggest
from plcsvc.core.settings import Key
from plcsvc.core.tags import Refusal, Tag, Value, Why
from plcsvc.engine.block import Cause
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.part import Part, carried, retained, retained_periodically
from plcsvc.engine.part import State as Stored
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.claims import READY, Ownable, Setting, Standing, Status, problem_with, value_of
from plcsvc.parts.latch import Latch
from plcsvc.parts.owner import COMING_TO_REST, RESTORING, Owner, by_block
from plcsvc.parts.procedure import AT_REST, STATE_NAMES, Procedure, State, sibling

_RESTARTED = Problem("the service was restarted; check the plant")
_GONE = "its step is no longer in the file; set Step"
_WAITS = NOT_HEARD, COMING_TO_REST  # These pass by themselves.


class Sequence(Ownable):
    state: State = retained(State.IDLE)
    step_name: str = retained("")
    elapsed: float = retained_periodically(0.0)  # in the step, not counting holds
    unwritten: tuple[str, ...] = retained(())  # The present step has yet to set these.
    held_in: str = retained("")  # It was in this step before an engineer set Step.
    waiting: str = carried("")
    _autostarts: bool = carried(False)
    _since_resume: float = carried(0.0)  # Resume gives a step its whole `timeout` again.
    _may_repeat: bool = carried(False)  # A person has written Repeat in this hold.
    _completes: bool = carried(False)  # A person has skipped the last step.

    def __init__(self, settings: SequenceSettings, writes: list[str], wiring: Wiring) -> None:
        super().__init__(wiring, settings.alarms.fault)
        self.settings = settings
        self.parameters = {name: each.value for name, each in settings.parameters.items()}
        following = [*(step.name for step in settings.step[1:]), END]
        self.steps = {
            each.name: Step(each, after, wiring)
            for each, after in zip(settings.step, following, strict=True)
        }
        self.owner, self._held_by = Owner(writes, wiring, self._interrupt, True), Latch(wiring)
        self._on_hold = wired(settings.on_hold or {}, wiring)
        self._on_abort = wired(settings.on_abort, wiring)
        self.owner.on_hold = None if settings.on_hold is None else by_block(self._on_hold)
        self.owner.on_abort = by_block(self._on_abort)
        self._autostarts = settings.autostart and self.context.is_first_start

    def parts(self) -> dict[str, Part | None]:
        own = {"owner": self.owner, "held_by": self._held_by, "Fault": self.fault_alarm}
        return {**super().parts(), **own}

    def live_settings(self) -> dict[Key, object]:
        return {("parameters", name, "value"): value for name, value in self.parameters.items()}

    @property
    def reason(self) -> str:
        notes = [self._held_by.text or self.waiting]
        for block in self.owner.equipment() if self.state in (State.HELD, State.ABORTED) else ():
            notes += [f"(it has yet to set {block.name}.{tag})" for tag in block.claims.owed]
            if any(block.would_start(*each) for each in block.claims.displaced):
                notes.append(f"(it did not start {block.name}, so Resume leaves that stopped)")
        if self.held_in in self.steps.keys() - {self.step_name}:
            notes.append("(in another step, what the hold has stopped stays stopped)")
        return " ".join(notes).lstrip()

    # The scan.

    def execute(self, now: float, dt: float) -> None:
        self.waiting = ""
        if self.claims.owner:
            self.claims.judge()
        if self._autostarts:
            self._try_to_autostart()
        if self.state is State.RUNNING and (problem := self._run(dt)):
            if problem in _WAITS:
                self.waiting = problem.text
            else:
                self._interrupt(problem)
        if self._held_by.text or not self.fault_alarm.quiet:
            self.fault_alarm.update(self._held_by.problem, dt)

    def _run(self, dt: float) -> Problem | None:
        """Do one scan's work on the present step. Returns why it cannot go on."""
        owner = self.owner
        if (step := self.steps.get(self.step_name)) is None:
            return Problem(_GONE)
        if owner.standing is Standing.ENDED and not owner.begin():
            return COMING_TO_REST
        status = owner.status(takes=True)
        if problem := status.fault or (None if self._completes else self._problem_of(step)):
            return problem
        if owner.is_restoring:
            self.waiting = RESTORING
            return owner.restore_next()
        if self._completes:
            return self._go_to(END)
        if self.unwritten:
            return self._set(step)
        if status.blocked and not status.moving:
            return status.blocked
        if problem := owner.check():
            return problem
        self.elapsed += 0.0 if status.delayed else dt  # A dose that has not begun is not given.
        self._since_resume += dt
        if step.is_done(self.elapsed, status.moving):
            return self._go_to(step.successor())
        return step.overdue(self._since_resume)

    def _go_to(self, name: str) -> Problem | None:
        if name not in self.steps:
            self.owner.complete()
            self._end(State.COMPLETE)
            return None
        self._enter(step := self.steps[name])
        return self._problem_of(step) or self._set(step)  # It must know when to end, to begin.

    def _enter(self, step: Step) -> None:
        self.step_name, self.elapsed, self._since_resume = step.name, 0.0, 0.0
        self.unwritten, self._completes = tuple(step.set), False
        self._note(f"step {step.name}")

    def _set(self, step: Step) -> Problem | None:
        """Write what is left of the step's `set`. Returns what has kept it from finishing."""
        settings = self._left_to_set(step)
        for name, setting in settings.items():
            if problem := problem_with(setting):
                return problem if problem is NOT_HEARD else problem.about(f"the value for {name}")
        for number, (name, value) in enumerate(self._values(settings).items()):
            self.unwritten = tuple(settings)[number:]
            if refusal := self.owner.write(name, value):
                return Problem(f"{name} was refused: {refusal}")
        self.unwritten = ()
        self.owner.note_started()
        return None

    def _left_to_set(self, step: Step) -> dict[str, Setting]:
        return {name: step.set[name] for name in self.unwritten if name in step.set}

    def _values(self, table: Mapping[str, Setting]) -> dict[str, Value]:
        """Return the values of a table, apart from those that cannot be calculated just now."""
        usable = ((name, each) for name, each in table.items() if not problem_with(each))
        return {name: value_of(each, self.context.tags[name].tag) for name, each in usable}

    def _problem_of(self, step: Step) -> Problem | None:
        problem = step.problem()
        return problem and (problem if problem is NOT_HEARD else problem.about(f"step {step.name}"))

    def _try_to_autostart(self) -> None:
        if obstacle := self.owner.status().fault:
            self.waiting = f"will start by itself, but not yet: {obstacle.text}"
        else:
            self.start()

    def _interrupt(self, problem: Problem, is_a_failed_write: bool = False) -> None:
        """Hold with an alarm. A write of a hold or an abort that fails raises the alarm too."""
        if self.state is State.RUNNING:
            self._raise_alarm(problem)
            # All of them stop in this scan, so that no valve of one shuts on a pump of another.
            for starter in self.owner.chain()[1:2]:
                if starter.is_sequence:
                    starter.interrupt(problem.about(self.name))
            self.hold(Standing.INTERRUPTED if problem.text == _GONE else Standing.HELD)
        elif is_a_failed_write:
            self.context.log(self.name, problem.text, abnormal=True)
            self._raise_alarm(problem)

    def _raise_alarm(self, problem: Problem) -> None:
        remedy = "write Resume or Abort" + (f" to {outer}" if (outer := self._outer()) else "")
        ended = "see to that, and write Abort to end this alarm"
        self._held_by.set(problem, ended if self.state in AT_REST else remedy)

    def _stop(self, standing: Standing, table: Mapping[str, Setting]) -> None:
        """Stop, and write the table's shared values. The blocks that it owns see to themselves."""
        self._may_repeat = self._completes = False
        self.owner.note_started()
        self.owner.stop(standing)
        shared = {name: each for name, each in table.items() if not self.owner.target(name)[0]}
        values = self._values(shared)
        for name, setting in shared.items():
            if problem := problem_with(setting):
                self._interrupt(problem.about(f"the value for {name}"), True)
            elif refusal := self.owner.write(name, values[name]):
                self._interrupt(Problem(f"{name} was refused: {refusal}"), True)

    def _end(self, state: State) -> None:
        self.state, self.unwritten, self.held_in = state, (), ""
        self._held_by.clear()
        self._note(STATE_NAMES[state])

    def _note(self, text: str) -> None:
        self.context.log(self.name, text, abnormal=bool(self._held_by.text))

    # Commands.

    def start(self) -> None:
        if not self.context.user.is_block:
            self.claims.drop(["Start"])
        self._require_its_equipment()
        self.state, self._autostarts = State.RUNNING, False
        self._held_by.clear()
        self.owner.begin()
        self._enter(next(iter(self.steps.values())))

    def hold(self, standing: Standing = Standing.HELD) -> None:
        was_running, self.state = self.state is State.RUNNING, State.HELD
        if was_running:
            self._note(f"Held: {self._held_by.text}".removesuffix(": "))
        self._stop(standing, self._on_hold if was_running else {})

    def resume(self) -> None:
        for owner in self.owner.family():
            if isinstance(each := self.context.blocks[owner.name], Sequence):
                each._require_that_it_can_resume("" if each is self else f"{each.name}.")
        self.state, self._since_resume = State.RUNNING, 0.0
        self._held_by.clear()
        self.owner.resume()
        self._note("resumed")

    def skip(self) -> None:
        if (step := self.steps.get(self.step_name)) is None:
            raise Refusal(Why.INVALID_STATE, _GONE)
        if problem := step.branching_problem():
            raise Refusal(Why.INVALID_STATE, f"the next step depends on this: {problem.text}")
        self._require_its_equipment()
        self._carry_out_a_jump()
        self._note(f"step {step.name} is skipped")
        following, self.owner.started = self.steps.get(step.successor()), ()
        for block, claim in list(self.owner.claims()):
            if procedure := block.procedures().get(claim.tag):
                branch = f"{block.name}.{sibling(claim.tag, '')}"
                if not procedure.is_under_way or any(t.startswith(branch) for t in step.awaits):
                    self.owner.abort_procedure(block, claim.tag)
        # Nothing would watch over what an outermost sequence started only to end.
        self._leave_stopped(following, everything=not (following or self.owner.chain()[1:]))
        if following:
            self._enter(following)
        else:
            self._completes, self.unwritten = True, ()
        try:
            self._resume_if_outermost()
        except Refusal as refusal:  # The next step needs a decision too.
            self._held_by.clear()
            self._raise_alarm(Problem(str(refusal)))

    def repeat(self) -> None:
        self._may_repeat = True
        try:
            self._resume_if_outermost()
        except Refusal:
            self._may_repeat = False
            raise

    def abort(self) -> None:
        """End the sequence. Its owner's Abort also ends what it left going when it completed."""
        self._autostarts = False
        self._held_by.clear()
        by_its_owner = self.context.user.is_block and self.state is State.COMPLETE
        if by_its_owner or self.is_under_way:
            self._end(State.ABORTED)
            self._stop(Standing.ENDED, self._on_abort)

    def set_step(self, name: str) -> None:
        if self.state is not State.HELD:
            raise Refusal(Why.INVALID_STATE, "can be set only while the sequence is Held")
        if name not in self.steps:
            problem = f"there is no step {quote(name)}; {suggest(name, self.steps)}"
            raise Refusal(Why.OUT_OF_RANGE, problem)
        self.held_in = self.held_in or self.step_name
        self._enter(self.steps[name])

    def _carry_out_a_jump(self) -> None:
        """Settle what is put back after Step was set. Until Resume, that can be changed again."""
        if not self.held_in or not (step := self.steps.get(self.step_name)):
            return
        is_another = self.held_in in self.steps.keys() - {step.name}
        self.held_in, self.owner.started = "", ()
        for block, claim in list(self.owner.claims()):
            procedure, start = block.procedures().get(claim.tag), f"{block.name}.{claim.tag}"
            if procedure and (is_another or start in step.set or not procedure.is_under_way):
                self.owner.abort_procedure(block, claim.tag)
        self._leave_stopped(step, everything=is_another)

    def _leave_stopped(self, step: Step | None, everything: bool) -> None:
        """Keep Resume from starting what that step would stop, or from starting anything."""
        for block, claim in list(self.owner.claims()):
            if block.claims.owner:
                block.claims.judge()  # A valve may not have looked yet.
            is_stopped = claim.tag in block.claims.owed or block.would_start(claim.tag, claim.value)
            is_unwanted = everything or (step and self._stops(step, block, claim.tag, claim.value))
            if claim.tag in block.rest_values() and is_stopped and is_unwanted:
                block.claims.withdraw(claim)

    def _resume_if_outermost(self) -> None:
        if not self._outer():
            self.resume()

    def _outer(self) -> str:
        """Return the outermost of the sequences that have started this one, if any has."""
        outer = takewhile(lambda each: each.is_sequence, self.owner.chain()[1:])
        return next((each.name for each in reversed([*outer])), "")

    def write(self, tag: Tag, value: object, apply: Callable[[], Value]) -> Value:
        is_by_hand = value and tag.name == f"{self.name}.Resume" and not self.context.user.is_block
        if is_by_hand and (outer := self._outer()):  # Alone, it would lack its equipment.
            raise Refusal(Why.INVALID_STATE, f"it is part of {outer}; resume that instead")
        return super().write(tag, value, apply)

    def _require_that_it_can_resume(self, prefix: str) -> None:
        choice = f"write {prefix}Skip to go on with the next step, or {prefix}Repeat"
        if (step := self.steps.get(self.step_name)) is None:
            raise Refusal(Why.INVALID_STATE, f"{self.name}: {_GONE}" if prefix else _GONE)
        self._require_its_equipment()
        for name in self._on_hold:
            block, tag = self.owner.target(name)
            procedure = block.procedures().get(tag) if block and not block.claims.on(tag) else None
            if procedure and procedure.is_under_way:
                problem = f"{name.removesuffix('.Start')}, which the hold started, has not ended"
                raise Refusal(Why.INVALID_STATE, f"{problem}; wait for that, or abort it")
        self._carry_out_a_jump()
        if self._may_repeat:
            self.owner.started = ()
        elif removed := self.owner.removed():
            remedy = f"set {prefix}Step to the step that should start it, or write {prefix}Repeat"
            raise Refusal(Why.INVALID_STATE, f"{removed.text}; {remedy} to go on without it")
        elif name := next(self.owner.aborted(), ""):
            raise Refusal(Why.INVALID_STATE, f"{name} was aborted; {choice} to start it anew")
        if self._may_repeat or self._completes or not step.has_reached_its_end():
            return
        unwritten = self._values(self._left_to_set(step))
        writes = [(*self.owner.target(name), value) for name, value in unwritten.items()]
        writes += [(block, claim.tag, claim.value) for block, claim in self.owner.to_restore()]
        following = self.steps.get(step.successor())
        for block, tag, value in writes:
            if (
                block
                and following
                and block.would_start(tag, value)
                and self._stops(following, block, tag, value)
            ):
                problem = f"step {step.name} is at its end, but Resume would start {block.name}"
                raise Refusal(Why.INVALID_STATE, f"{problem}; {choice} to start it all the same")

    def _stops(self, step: Step, block: Ownable, tag: str, value: Value) -> bool:
        """Say whether a step would take that value back, itself or by a sequence that it starts."""
        steps = [step]
        for each in steps:  # The list grows as it is walked.
            inner = (self.context.blocks.get(name.removesuffix(".Start")) for name in each.set)
            firsts = (next(iter(one.steps.values())) for one in inner if isinstance(one, Sequence))
            steps += [first for first in firsts if first not in steps]
            then = self._values(each.set).get(f"{block.name}.{tag}")
            if then is not None and tag in block.rest_values():
                return block.would_start(tag, value, since=then)
        return False

    def _require_its_equipment(self) -> None:
        if (obstacle := self.owner.status().fault) and obstacle not in _WAITS:
            raise Refusal(Why.INVALID_STATE, obstacle.text)

    # Toward another sequence, or a program, that owns it.

    @property
    def is_under_way(self) -> bool:
        return self.state not in AT_REST

    def rest_values(self) -> dict[str, Value | None]:
        return {}

    def procedures(self) -> dict[str, Procedure]:
        return {"Start": self}

    def wait_for_person(self) -> str:
        """Return its alarm. That of a restart is left out, since programs have their own rule."""
        return "" if self._held_by.text.startswith(_RESTARTED.text) else self._held_by.text

    def status(self) -> Status:
        return Status(blocked=self._held_by.problem) if self._held_by.text else READY

    # Failures, starts and stops.

    def restore(self, state: Stored, cause: Cause) -> None:
        super().restore(state, cause)
        is_held = cause.is_restart and self._hold_for_a_stop()
        if is_held and self.owner.standing is not Standing.ENDED:
            self.owner.standing = Standing.INTERRUPTED

    def shut_down(self, clean: bool) -> None:
        if self._hold_for_a_stop():
            self.owner.stop(Standing.FAILED if self.failure else Standing.INTERRUPTED)

    def _hold_for_a_stop(self) -> bool:
        if self.state is State.RUNNING:
            self.state = State.HELD
            self._raise_alarm(self.failure or _RESTARTED)
        return self.state is State.HELD

    def _recover(self) -> None:
        self.failure = None
