"""What a sequence writes: in its steps, and when it is held, resumed or aborted.

It remembers how it had its equipment, so that Resume can put that back. A profile, a batch or
another sequence that it has started is held, resumed and aborted with it.
"""

from collections.abc import Collection, Mapping

from plcsvc.blocks.sequence.step import Setting
from plcsvc.core.tags import Kind, Value
from plcsvc.engine.context import Context
from plcsvc.engine.image import NOT_HEARD, Channel, Problem
from plcsvc.engine.ownership import Commander
from plcsvc.engine.part import Part, State, carried, retained
from plcsvc.parts.procedure import State as ProcedureState

_START = ".Start"


class Actions(Part):
    standing: tuple[tuple[str, Value], ...] = retained(())  # They are in the order of writing.
    unwritten: tuple[str, ...] = retained(())  # The present step has yet to set these.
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
        self.standing, self.unwritten, self.is_restoring = (), (), False

    def follow(self) -> None:
        """While all is well. A profile moves a setpoint, and Resume must not move it back."""
        read = self._read
        self.standing = tuple((tag, read(tag)) for tag, _ in self.standing)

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
                self.standing = *(each for each in self.standing if each[0] != tag), (tag, value)
        self.unwritten = ()
        return None

    def hold(self, table: Mapping[str, Setting] | None, may_start: bool) -> list[str]:
        """With no table, what it has opened or started is made safe. Returns the tags refused."""
        self.is_restoring = False
        table = self._resting_values(for_a_hold=True) if table is None else table
        changed = {
            tag: self._read(tag)
            for tag in table
            if self._is_remembered(tag) and not self._commander.point(tag).tag.momentary
        }
        # What the hold alone changes, such as a vent, is the first thing that Resume puts back.
        self.standing = tuple((changed | dict(self.standing)).items())
        refused = self.write_all(table, may_start)
        self._command_what_it_started("Hold", ProcedureState.RUNNING)
        return refused

    def abort(self, table: Mapping[str, Setting]) -> None:
        """Whatever it has set going, and the table does not mention, is made safe."""
        mentioned = {tag.partition(".")[0] for tag in table}
        resting = self._resting_values(for_a_hold=False).items()
        self.write_all({t: v for t, v in resting if t.partition(".")[0] not in mentioned})
        self.write_all(table)
        self._command_what_it_started("Abort", *ProcedureState)
        self.forget()

    def write_all(self, table: Mapping[str, Setting], may_start: bool = True) -> list[str]:
        """One that cannot be written must not stop the rest. Returns those that were refused."""
        commander, refused = self._commander, []
        for tag, setting in table.items():
            if not commander.has(tag):  # A person has taken it.
                continue
            if not (problem := setting.problem if isinstance(setting, Channel) else None):
                value = self._value(tag, setting)
                if value == self._read(tag) or (
                    commander.would_start(tag, value) and not may_start
                ):
                    continue
                problem = self._write(tag, value)
            if problem:
                self._context.log(commander.name, f"{tag} was not set: {problem.text}", True)
                refused.append(tag)
        return refused

    def begin_restoring(self) -> None:
        self._to_restore = tuple(tag for tag, _ in self.standing if tag not in self.unwritten)
        self._refused_once, self.is_restoring = (), True

    def restore_next(self) -> Problem | None:
        """One write, since a pump may need the valve that was opened before it to be open."""
        standing = dict(self.standing)
        while self._to_restore:
            tag, self._to_restore = self._to_restore[0], self._to_restore[1:]
            if tag.endswith(_START):
                return self._command(tag, "Resume", [ProcedureState.HELD])
            if self._read(tag) != standing[tag]:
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
        return refusal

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
        return {tag: resting[tag] for tag, _ in reversed(self.standing) if tag in resting}

    def _is_remembered(self, tag: str) -> bool:
        is_lasting = tag.endswith(_START) or not self._commander.point(tag).tag.momentary
        return is_lasting and self._commander.is_equipment(tag)

    def _value(self, name: str, setting: Setting) -> Value:
        tag = self._commander.point(name).tag
        if isinstance(setting, Channel):
            return bool(setting.value) if tag.kind is Kind.BOOLEAN else setting.value
        return tag.accept(tag.parse(setting) if isinstance(setting, str) else setting)

    def _read(self, tag: str) -> Value:
        return self._commander.point(tag).read()

    def _write(self, tag: str, value: Value) -> Problem | None:
        refusal = self._commander.write(tag, value)
        return Problem(f"{tag} was refused: {refusal}") if refusal else None


def _about(problem: Problem, subject: str) -> Problem:
    return problem if problem is NOT_HEARD else problem.about(subject)
