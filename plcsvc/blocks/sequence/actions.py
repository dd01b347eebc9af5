"""What a sequence writes: in its steps, and when it is held, resumed or aborted.

It remembers how it had its equipment, so that Resume can put that back. A profile, a batch or
another sequence that it has started is held, resumed and aborted with it.
"""

from collections.abc import Collection, Mapping

from plcsvc.blocks.sequence.step import Setting
from plcsvc.core.tags import Kind, Refusal, Value
from plcsvc.engine.context import Context
from plcsvc.engine.image import NOT_HEARD, Channel, Problem
from plcsvc.engine.ownership import Commander
from plcsvc.engine.part import Part, State, carried, retained
from plcsvc.parts.procedure import State as ProcedureState

_START, _ABORT = ".Start", ".Abort"
_UNDER_WAY = ProcedureState.RUNNING, ProcedureState.HELD


class Actions(Part):
    standing: tuple[tuple[str, Value], ...] = retained(())  # what it has set, oldest first
    unwritten: tuple[str, ...] = retained(())  # The present step has yet to set these.
    owed: tuple[str, ...] = retained(())  # A hold has yet to set these tags.
    is_restoring: bool = carried(False)  # It lasts until the last thing restored has arrived.
    _to_restore: tuple[str, ...] = carried(())
    _refused_once: tuple[str, ...] = carried(())

    def __init__(self, commander: Commander, context: Context) -> None:
        super().__init__()
        self._commander, self._context = commander, context

    def restore(self, state: State) -> None:
        """The file may no longer name every tag."""
        super().restore(state)
        known = self._commander.tags
        self.standing = tuple(each for each in self.standing if each[0] in known)
        self._to_restore = tuple(tag for tag in self._to_restore if tag in known)

    def forget(self) -> None:
        self.standing, self.unwritten, self.owed, self.is_restoring = (), (), (), False

    def follow(self) -> Problem | None:
        """While all is well. Returns what has changed that only the sequence may change.

        A profile moves a setpoint, and Resume must not move it back.
        """
        commander, present = self._commander, []
        for tag, value in self.standing:
            if (now := commander.read(tag)) != value and not commander.moves_by_itself(tag):
                return Problem(f"{tag} is no longer as the sequence set it")
            present.append((tag, value if now is None else now))
        self.standing = tuple(present)
        return None

    def set(self, table: Mapping[str, Setting]) -> Problem | None:
        """Write what is left of a step's table. Returns what has kept it from finishing."""
        settings = {tag: table[tag] for tag in self.unwritten if tag in table}
        for tag, setting in settings.items():
            if isinstance(setting, Channel) and setting.problem:
                return _about(setting.problem, f"the value for {tag}")
        for number, (tag, setting) in enumerate(settings.items()):
            self.unwritten = tuple(settings)[number:]
            if refusal := self._write(tag, value := self._value(tag, setting)):
                return refusal
            if self._is_remembered(tag):
                self._drop(tag)
                self.standing = *self.standing, (tag, value)
            elif tag.endswith(_ABORT):
                self._drop(tag.removesuffix(_ABORT) + _START)
        self.unwritten = ()
        return None

    def hold(self, table: Mapping[str, Setting] | None, may_start: bool) -> Problem | None:
        """With no table, its equipment is made safe. Returns the first write that failed."""
        commander, self.is_restoring = self._commander, False
        table = self._resting_values(for_a_hold=True) if table is None else table
        lasting = (t for t in table if self._is_remembered(t) and not t.endswith(_START))
        changed = {tag: value for tag in lasting if (value := commander.read(tag)) is not None}
        # What the hold alone changes, such as a vent, is the first thing that Resume puts back.
        self.standing = tuple((changed | dict(self.standing)).items())
        failed = self._write_all(table, may_start)
        self.owed = tuple(failed)
        self._command_what_it_started("Hold", ProcedureState.RUNNING)
        commander.set_held(True)
        return self._report(failed)

    def write_what_is_owed(self, table: Mapping[str, Setting] | None) -> None:
        """Nothing may start because a device has come back, so such a write is given up."""
        table = self._resting_values(for_a_hold=True) if table is None else table
        owed = {tag: setting for tag, setting in table.items() if tag in self.owed}
        self.owed = tuple(self._write_all(owed, may_start=False))

    def abort(self, table: Mapping[str, Setting]) -> Problem | None:
        """Whatever the table does not set is made safe. Returns the first write that failed."""
        resting = self._resting_values(for_a_hold=False).items()
        failed = self._write_all({t: v for t, v in resting if t not in table})
        failed |= self._write_all(table)
        self._command_what_it_started("Abort", *ProcedureState)
        return self._report(failed)

    def jump(self, table: Mapping[str, Setting], is_a_repeat: bool) -> None:
        """A person has chosen the step with that table.

        If it is another step, what the hold has stopped may be out of place there, and stays so.
        """
        commander = self._commander
        for tag, value in self.standing:
            if tag.endswith(_START):
                if not is_a_repeat or tag in table or self._is_aborted(tag):
                    self._command(tag, "Abort", _UNDER_WAY)
                    self._drop(tag)
            elif not is_a_repeat and commander.would_start(tag, value):
                self._drop(tag)

    def aborted_meanwhile(self) -> str:
        """The name of something that it has started, and would now wait for in vain."""
        started = (tag for tag, _ in self.standing if tag.endswith(_START))
        return next((tag.removesuffix(_START) for tag in started if self._is_aborted(tag)), "")

    def _write_all(
        self, table: Mapping[str, Setting], may_start: bool = True
    ) -> dict[str, Problem]:
        """One that cannot be written must not stop the rest."""
        return {
            tag: problem
            for tag, setting in table.items()
            if self._commander.has(tag) and (problem := self._insist(tag, setting, may_start))
        }

    def _insist(self, tag: str, setting: Setting, may_start: bool) -> Problem | None:
        commander = self._commander
        if isinstance(setting, Channel) and setting.problem:
            return _about(setting.problem, f"the value for {tag}")
        value = self._value(tag, setting)
        if not may_start and commander.would_start(tag, value):
            # Until its device answers, nobody knows whether the write would raise or lower it.
            fault = commander.fault_behind(tag)
            return _about(fault, f"{tag} was not set") if fault else None
        if (refusal := commander.insist(tag, value)) and commander.fault_behind(tag) is NOT_HEARD:
            return NOT_HEARD
        return _refused(tag, refusal)

    def _report(self, failed: Mapping[str, Problem]) -> Problem | None:
        problems = [problem for problem in failed.values() if problem is not NOT_HEARD]
        for problem in problems:
            self._context.log(self._commander.name, problem.text, abnormal=True)
        return next(iter(problems), None)

    def begin_restoring(self) -> None:
        self._to_restore = tuple(tag for tag, _ in self.standing if tag not in self.unwritten)
        self._refused_once, self.owed, self.is_restoring = (), (), True

    def restore_next(self) -> Problem | None:
        """One write, since a pump may need the valve that was opened before it to be open."""
        standing = dict(self.standing)
        while self._to_restore:
            tag, self._to_restore = self._to_restore[0], self._to_restore[1:]
            if tag.endswith(_START):
                return self._command(tag, "Resume", [ProcedureState.HELD])
            if self._commander.read(tag) != standing[tag]:
                return self._restore(tag, standing[tag])
        self.is_restoring = False
        return None

    def _restore(self, tag: str, value: Value) -> Problem | None:
        """A loop takes OUT only in Manual, so a write may depend on a later one, or be moot."""
        if (refusal := self._write(tag, value)) and tag not in self._refused_once:
            self._to_restore, self._refused_once = (
                (*self._to_restore, tag),
                (*self._refused_once, tag),
            )
            return None
        if refusal and not isinstance(value, bool):
            self._context.log(self._commander.name, refusal.text, abnormal=True)
            return None
        return refusal and Problem(f"{refusal.text}; to go on without that, set another Step")

    def _command_what_it_started(self, command: str, *states: ProcedureState) -> None:
        for tag, _ in self.standing:
            if tag.endswith(_START) and self._commander.has(tag):
                self._command(tag, command, states)

    def _command(self, start: str, name: str, states: Collection[ProcedureState]) -> Problem | None:
        branch, table = start.removesuffix(_START), self._commander.table
        if f"{branch}.{name}" in table and table.read(f"{branch}.State") in states:
            return self._write(f"{branch}.{name}", True)
        return None

    def _resting_values(self, for_a_hold: bool) -> dict[str, Value]:
        """The last thing that it started is the first to stop."""
        resting = self._commander.resting_values(for_a_hold)
        in_order = {tag: resting[tag] for tag, _ in reversed(self.standing) if tag in resting}
        return in_order | resting

    def _is_aborted(self, start: str) -> bool:
        state = self._commander.table.read(f"{start.removesuffix(_START)}.State")
        return state == ProcedureState.ABORTED

    def _drop(self, tag: str) -> None:
        self.standing = tuple(each for each in self.standing if each[0] != tag)

    def _is_remembered(self, tag: str) -> bool:
        is_lasting = tag.endswith(_START) or not self._commander.point(tag).tag.momentary
        return is_lasting and self._commander.is_equipment(tag)

    def _value(self, name: str, setting: Setting) -> Value:
        tag = self._commander.point(name).tag
        if isinstance(setting, Channel):
            return bool(setting.value) if tag.kind is Kind.BOOLEAN else setting.value
        return tag.interpret(setting)

    def _write(self, tag: str, value: Value) -> Problem | None:
        return _refused(tag, self._commander.write(tag, value))


def _refused(tag: str, refusal: Refusal | None) -> Problem | None:
    return Problem(f"{tag} was refused: {refusal}") if refusal else None


def _about(problem: Problem, subject: str) -> Problem:
    return problem if problem is NOT_HEARD else problem.about(subject)
