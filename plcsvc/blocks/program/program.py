"""A program as a block. A scan either takes effect whole, or leaves no trace."""

from typing import Any

from plcsvc.blocks.program.runner import Runner
from plcsvc.blocks.program.scan_tags import ScanTags
from plcsvc.blocks.program.settings import ProgramSettings
from plcsvc.core.settings import Key
from plcsvc.core.tags import Refusal, Value, Why
from plcsvc.engine.address import Source
from plcsvc.engine.block import Block
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.law_guard import LawFailure
from plcsvc.engine.part import Part, carried, retained
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.latch import Latch
from plcsvc.parts.procedure import State

_REMEDY = "write Resume"
_STARTS = ".Start", ".Resume"  # These set a sequence, a batch or a profile going.


class ProgramBlock(Block):
    state: State = retained(State.RUNNING)
    note: str = carried("")  # It says what the program waits for, or what it was refused.
    _bad_input: Problem | None = carried(None)  # It owns nothing, so it is tried in every scan.
    _has_begun: bool = carried(False)
    _known_equipment: frozenset[str] = carried(frozenset())  # It has had these since the start.
    _unattended: frozenset[str] = carried(frozenset())  # No person has let it start these.

    def __init__(self, settings: ProgramSettings, wiring: Wiring) -> None:
        super().__init__(wiring, settings.alarms.fault)
        self.settings = settings
        for tag in settings.reads:  # These only put it after the blocks that have them.
            wiring.input(Source(tag=tag))
        self.runner = Runner(settings, self.context.law_guard)
        self._commander = wiring.commands(settings.writes, self._taken_back)
        self._held_by = Latch(wiring)
        self._needs_consent = settings.resume == "manual" and not self.context.is_first_start
        self._doubt = ""

    def parts(self) -> dict[str, Part | None]:
        own = {"runner": self.runner, "commander": self._commander, "held_by": self._held_by}
        return {**own, **super().parts()}

    def live_settings(self) -> dict[Key, object]:
        return {(k,): v for k, v in self.runner.parameters.model_dump(by_alias=True).items()}

    def defect(self) -> str:
        runner = self.runner
        return f"type: {runner.obstacle}" if runner.obstacle and not runner.set_aside else ""

    @property
    def reason(self) -> str:
        problem = self._held_by.problem or self._bad_input
        return problem.text if problem else self.note

    # The scan.

    def execute(self, now: float, dt: float) -> None:
        if not self._has_begun:
            self._begin()
        if self.state is State.RUNNING:
            self._take_equipment()
            if self.runner.obstacle:
                self._set_aside(Problem(self.runner.obstacle))
            elif self._commander.is_waiting():
                self.note = NOT_HEARD.text
            else:
                self._run(dt)
        problem = self._held_by.problem or self._bad_input
        if problem or not self.fault_alarm.quiet:
            self.fault_alarm.update(problem, dt)

    def _begin(self) -> None:
        """One that owns nothing can start nothing, so a restart is enough to try it again."""
        self._has_begun = True
        if self._doubt and self._commander.equipment:
            self._set_aside(Problem(self._doubt))
        elif self._held_by.text and not self._commander.equipment:
            self._go_on()
        if self.state is State.RUNNING:
            self._commander.trust_values()

    def _take_equipment(self) -> None:
        equipment = self._commander.equipment
        if equipment.keys() != self._known_equipment:
            new = equipment.keys() - self._known_equipment if self._needs_consent else set()
            self._unattended |= new
            for name in new:
                equipment[name].await_consent()
            self._known_equipment = frozenset(equipment)
        self._commander.take()

    def _run(self, dt: float) -> None:
        runner, tags = self.runner, ScanTags(self._commander, self.context)
        if self._bad_input:
            self._commander.trust_values()
        self.note, self._bad_input = "", None
        try:
            variables = runner.scan(tags, dt)
            mistake = tags.mistake
        except LawFailure as failure:
            variables, mistake = runner.variables, f"it failed: {failure}"
        if not (mistake or tags.bad_input or (mistake := self._write(tags.written))):
            runner.variables = variables
            return
        runner.undo()
        if tags.bad_input is NOT_HEARD:
            self.note = NOT_HEARD.text
        elif tags.bad_input and not self._commander.equipment:
            self._bad_input = tags.bad_input
            self._commander.abandon(f"program {self.name} has a bad input")
        else:
            self._set_aside(tags.bad_input or Problem(mistake))

    def _write(self, values: dict[str, Value]) -> str:
        """Returns the program's mistake, if it has made one. Nothing is then left written.

        It is no mistake to be refused by a valve that may not open just now.
        """
        commander = self._commander
        before: dict[str, Value] = {}
        for tag in values if self._unattended else ():
            if values[tag] and tag.endswith(_STARTS) and tag.partition(".")[0] in self._unattended:
                return f"it asked for {tag} after a restart or a reload, which a person must allow"
        for tag, value in values.items():
            if (present := commander.read(tag)) == value:
                continue
            if (refusal := commander.write(tag, value, on_record=False)) is None:
                before |= {} if present is None else {tag: present}
            elif refusal.why is Why.INVALID_STATE:
                self.note = self.note or f"{tag} was refused: {refusal}"
            else:
                for written, earlier in reversed(before.items()):
                    commander.write(written, earlier, on_record=False)
                return f"it wrote {tag}: {refusal}"
        return ""

    def _set_aside(self, problem: Problem) -> None:
        self._stop(problem)
        self._commander.abandon(f"program {self.name} is set aside")

    def _taken_back(self, problem: Problem) -> None:
        if self.state is State.RUNNING:
            self.hold(problem)

    def _stop(self, problem: Problem | None) -> None:
        self.state, self.note, self._bad_input = State.HELD, "", None
        if problem:
            self._held_by.set(problem, _REMEDY)
        text = f"Held: {self._held_by.text}".removesuffix(": ")
        self.context.log(self.name, text, abnormal=problem is not None)

    def _go_on(self) -> None:
        self.state = State.RUNNING
        self._held_by.clear()

    # Commands.

    def hold(self, problem: Problem | None = None) -> None:
        """Its valves, motors and outputs go to their safe states. Its automatic loops go on."""
        self._stop(problem)
        for tag, value in self._commander.resting_values(for_a_hold=True).items():
            self._commander.insist(tag, value)
        self._commander.set_held(True)
        self._commander.doubt_values(f"program {self.name} is Held")

    def resume(self) -> None:
        if self.runner.obstacle:
            raise Refusal(Why.INVALID_STATE, self.runner.obstacle)
        self._go_on()
        self._known_equipment, self._unattended = frozenset(self._commander.equipment), frozenset()
        self._commander.resume()
        self.runner.undo(forget_inputs=True)  # What happened meanwhile is no edge.
        self.context.log(self.name, "resumed")

    # Failures, starts and stops.

    def restore(self, state: dict[str, Any]) -> None:
        """Another class may want quite other things of the same equipment."""
        super().restore(state)
        if not self.runner.recognises(state.get("runner", {})):
            self._known_equipment = frozenset()

    def distrust(self, why: str) -> None:
        self._doubt = f"it began anew after {why}"
        super().distrust(why)

    def recover(self) -> None:
        self.failure = None

    def shut_down(self, clean: bool) -> None:
        """At a stop each block makes itself safe, so only a failure of this one needs anything."""
        if self.failure and self.state is State.RUNNING:
            self._set_aside(self.failure)
