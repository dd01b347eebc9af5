"""A program as a block. A scan either takes effect whole, or leaves no trace."""

from plcsvc.blocks.program.runner import Runner
from plcsvc.blocks.program.scan_tags import ScanTags
from plcsvc.blocks.program.settings import ProgramSettings
from plcsvc.blocks.signal.signal import ValueSignal
from plcsvc.core.settings import Key
from plcsvc.core.tags import Refusal, Role, Value, Why
from plcsvc.engine.address import Source
from plcsvc.engine.block import Block, Cause
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.law_guard import LawFailure
from plcsvc.engine.part import Part, carried, retained
from plcsvc.engine.part import State as Stored
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.claims import Standing
from plcsvc.parts.latch import Latch
from plcsvc.parts.owner import COMING_TO_REST, RESTORING, Owner
from plcsvc.parts.procedure import State

_REMEDY = "write Resume"


class ProgramBlock(Block):
    state: State = retained(State.RUNNING)
    note: str = carried("")  # what the program waits for, or what it was refused
    _problem: Problem | None = carried(None)  # an alarm that does not stop the program
    _has_begun: bool = carried(False)
    _known_blocks: frozenset[str] = carried(frozenset())  # It has had these since the start.
    _refused_start: str = carried("")  # a command that it gave before a person had allowed it

    def __init__(self, settings: ProgramSettings, wiring: Wiring) -> None:
        super().__init__(wiring, settings.alarms.fault)
        self.settings = settings
        for tag in settings.reads:  # These only put it after the blocks that have them.
            wiring.input(Source(tag=tag))
        self.runner = runner = Runner(settings, self.context.law_guard)
        self.owner = Owner(settings.writes, wiring, self._interrupt, False)
        self._held_by = Latch(wiring)
        self._is_first_start, self._doubt = self.context.is_first_start, ""
        self.defect = f"type: {runner.obstacle}" if runner.obstacle and not runner.set_aside else ""

    def parts(self) -> dict[str, Part | None]:
        own = {"runner": self.runner, "owner": self.owner, "held_by": self._held_by}
        return {**own, **super().parts()}

    def live_settings(self) -> dict[Key, object]:
        return {(k,): v for k, v in self.runner.parameters.model_dump(by_alias=True).items()}

    @property
    def reason(self) -> str:
        problem = self._held_by.problem or self._problem
        return problem.text if problem else self.note

    # The scan.

    def execute(self, now: float, dt: float) -> None:
        if not self._has_begun:
            self._begin()
        if self.state is State.RUNNING:
            self._take_equipment()
        if self.state is State.RUNNING:
            if self.runner.obstacle:
                self._stop(Standing.FAILED, Problem(self.runner.obstacle))
            elif (wait := self.owner.wait()) or self.owner.standing is not Standing.RUNNING:
                self.note = (wait or COMING_TO_REST).text
            else:
                self._run(dt)
        problem = self._held_by.problem or self._problem
        if problem or not self.fault_alarm.quiet:
            self.fault_alarm.update(problem, dt)

    def _begin(self) -> None:
        """Begin after a start. A program that was Held stays so."""
        self._has_begun, owner = True, self.owner
        if self._doubt and owner.equipment():
            self._stop(Standing.FAILED, Problem(self._doubt))
        if self.state is State.RUNNING:
            if owner.standing is Standing.INTERRUPTED:
                owner.stop(Standing.INTERRUPTED)
                owner.barred = frozenset(block.name for block in owner.equipment())
            owner.resume(by_person=False)
            self._doubt_values("")

    def _take_equipment(self) -> None:
        owner = self.owner
        if owner.standing is Standing.ENDED and not owner.begin():
            return
        if owner.tags.keys() != self._known_blocks:
            if self.settings.resume == "manual" and not self._is_first_start:
                owner.barred |= owner.tags.keys() - self._known_blocks
            self._known_blocks = frozenset(owner.tags)
        owner.take()
        for block, claim in list(owner.claims()):
            if claim.is_inherited or claim.tag in owner.tags.get(block.name, ()):
                continue
            if claim in block.claims.going():
                self._interrupt(Problem(f"a reload has taken {block.name}.{claim.tag} from it"))
                block.claims.withdraw(claim)
            elif block.name not in owner.tags and not owner.is_restoring:
                block.claims.hand_back(owner)

    def _run(self, dt: float) -> None:
        runner, tags = self.runner, ScanTags(self.settings.writes, self.context)
        if self._problem:
            self._doubt_values("")
        self.note, self._problem = "", None
        try:
            variables = runner.scan(tags, dt)
            mistake = tags.mistake
        except LawFailure as failure:
            variables, mistake = runner.variables, f"it failed: {failure}"
        if not (mistake or tags.bad_input or (mistake := self._write(tags.written))):
            runner.variables = variables
            self._put_equipment_back()
            return
        runner.undo()
        if tags.bad_input is NOT_HEARD:
            self.note = NOT_HEARD.text
        elif tags.bad_input and not self.owner.equipment():
            self._problem = tags.bad_input
            self._doubt_values("has a bad input")
        else:
            self._stop(Standing.FAILED, tags.bad_input or Problem(mistake))

    def _write(self, values: dict[str, Value]) -> str:
        """Write all the values or none. Returns the program's mistake, if it has made one.

        Tuning and limits go first, since only trying shows whether they fit. They can be undone.
        """
        points = {name: self.context.tags[name] for name in values}
        tuning = [
            n for n, p in points.items() if p.tag.writer is Role.ENGINEER and not p.tag.momentary
        ]
        before = {name: points[name].read() for name in tuning}
        try:
            for name in tuning:
                self._write_one(name, values[name])
            for name, point in points.items():
                if point.check and values[name] != point.read():
                    point.check(values[name])
            for name in (name for name in values if name not in before):
                self._write_one(name, values[name])
        except Refusal as refusal:
            for each in reversed(before):
                self.owner.write(each, before[each], on_record=False)
            return f"it wrote {name}: {refusal}"
        return ""

    def _write_one(self, name: str, value: Value) -> None:
        """Raises Refusal for a mistake. To be refused by a valve that may not open now is none."""
        if (refusal := self.owner.write(name, value, on_record=False)) is None:
            return
        if refusal.why is Why.ACCESS_DENIED:
            self._refused_start = name
        elif refusal.why is not Why.INVALID_STATE:
            raise refusal
        self.note = self.note or f"{name} was refused: {refusal}"
        block, tag = self.owner.target(name)
        has_no_latch = (
            block and block.needs_consent_after_a_fault and self.settings.resume == "manual"
        )
        if block and has_no_latch and block.would_start(tag, value) and block.status().fault:
            self.owner.barred |= {block.name}

    def _put_equipment_back(self) -> None:
        """Go on with a Resume, and ask for a person if a start needs one."""
        owner = self.owner
        for block, claim in list(owner.claims()):
            if (procedure := block.procedures().get(claim.tag)) and not procedure.is_under_way:
                block.claims.drop([claim.tag], self.name)
        if owner.is_restoring:
            refusal = owner.restore_next()
            self.note = refusal.text if refusal else self.note or RESTORING * owner.is_restoring
        if name := self._refused_start or (owner.barred and owner.barred_start()):
            problem = f"it asks to start {name}, which needs a person after a restart or a fault"
            self._problem = Problem(f"{problem}; {_REMEDY}")

    def _interrupt(self, problem: Problem, is_a_failed_write: bool = False) -> None:
        if self.state is State.RUNNING:
            self._stop(Standing.HELD, problem)

    def _stop(self, standing: Standing, problem: Problem | None) -> None:
        self.state, self.note, self._problem = State.HELD, "", None
        if problem:
            self._held_by.set(problem, _REMEDY)
        text = f"Held: {self._held_by.text}".removesuffix(": ")
        self.context.log(self.name, text, abnormal=problem is not None)
        if self.owner.standing is Standing.ENDED:
            self.owner.begin()
        self.owner.stop(standing)
        self._doubt_values("is Held" if standing is Standing.HELD else "is set aside")

    def _doubt_values(self, why: str) -> None:
        """Say why the stored values that it writes are not kept current; or that they are."""
        for name in self.owner.tags:
            if isinstance(block := self.context.blocks.get(name), ValueSignal):
                block.stored.set_stale_reason(why and f"program {self.name} {why}")

    # Commands.

    def hold(self) -> None:
        self._stop(Standing.HELD, None)

    def resume(self) -> None:
        """Go on from a hold; or, while it runs, allow it to start things."""
        if self.runner.obstacle:
            raise Refusal(Why.INVALID_STATE, self.runner.obstacle)
        if self.state is State.HELD:
            self.runner.undo(forget_inputs=True)  # What happened meanwhile is no edge.
        elif not self.owner.barred:
            raise Refusal(Why.INVALID_STATE, "the program is Running")
        self.state = State.RUNNING
        self._held_by.clear()
        self._has_begun, self._known_blocks = True, frozenset(self.owner.tags)
        self.owner.barred, self._refused_start = frozenset(), ""
        self.owner.resume()
        self._doubt_values("")
        self.context.log(self.name, "resumed")

    # Failures, starts and stops.

    def restore(self, state: Stored, cause: Cause) -> None:
        super().restore(state, cause)
        if dropped := ", ".join(self.runner.dropped):
            text = f"retained values that do not fit its new code were dropped: {dropped}"
            self.context.log(self.name, text, abnormal=True)
        if not self.runner.recognises(state.get("runner", {})):
            self._known_blocks = frozenset()  # Another class may want other things of them.
        if cause.is_restart and self._rests_at_a_stop():
            self.owner.standing = Standing.INTERRUPTED

    def _rests_at_a_stop(self) -> bool:
        return self.owner.standing is Standing.RUNNING and self.settings.resume == "manual"

    def _on_stored_state_lost(self, why: str) -> None:
        self._doubt = f"it began anew after {why}"
        super()._on_stored_state_lost(why)

    def _recover(self) -> None:
        self.failure = None

    def shut_down(self, clean: bool) -> None:
        if self.failure and self.state is State.RUNNING:
            self._stop(Standing.FAILED, self.failure)
        elif self._rests_at_a_stop() or self.name not in self.context.blocks:
            self.owner.stop(Standing.INTERRUPTED)
