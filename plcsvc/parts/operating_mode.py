"""The mode that is wanted of a block that controls, who chose it, and what came of it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Role, Tag
from plcsvc.engine.context import Change
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.mode import MODE_NAMES, Mode
from plcsvc.engine.part import Part, carried, published, retained
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.modes import Action, Decision
from plcsvc.parts.output import ControlOutput
from plcsvc.parts.recovery import Recovery


class OperatingMode(Part):
    """Each kind of block adds `_end_work_in_progress`, and an `update` that uses its own table."""

    wanted: Mode = retained(Mode.MANUAL)
    set_by_itself: str = retained("")  # why the wanted mode is not one that a person chose
    set_by_fault: bool = retained(False)
    abandoned: str = retained("")  # It says why its owner has stopped driving it.
    decision: Decision = published(Decision(Mode.INITIALISING, Action.WAIT, NOT_HEARD.text))
    controlling: bool = carried(False)  # A law has the output.
    failure: Problem | None = carried(None)

    def __init__(
        self, wanted: str, recovery: Recovery, outputs: Sequence[ControlOutput], wiring: Wiring
    ) -> None:
        super().__init__()
        self.wanted, self.recovery = Mode[wanted.upper()], recovery
        self._control_outputs, self._name, self._context = outputs, wiring.name, wiring.context

    def parts(self) -> dict[str, Part | None]:
        return {"recovery": self.recovery}

    def update(self) -> None:
        raise NotImplementedError

    def _end_work_in_progress(self, why: str) -> None:
        """A profile has put the block Off, so a test or a plan must not go on."""
        raise NotImplementedError

    def announce(self, before: Decision, abnormal: bool = False) -> None:
        """Log a new mode or reason, and have the block's state stored."""
        after = self.decision
        if (after.mode, after.reason) != (before.mode, before.reason):
            text = f"{MODE_NAMES[after.mode]}: {after.reason}".removesuffix(": ")
            self._context.log(self._name, text, abnormal or after.mode is Mode.FAULT)

    def reasons(self) -> tuple[Problem | None, Problem | None, Problem | None]:
        """As facts: it set its own mode, a fault made it do so, and its owner has failed."""
        by_itself = Problem(self.set_by_itself) if self.set_by_itself else None
        abandoned = Problem(self.abandoned) if self.abandoned else None
        return by_itself, by_itself if self.set_by_fault else None, abandoned

    def want(self, mode: Mode) -> None:
        """A person's choice, which also ends any wait for one."""
        self.wanted, self.set_by_itself, self.set_by_fault = mode, "", False
        self.abandoned = ""
        self.recovery.person_has_acted()

    def switch_off_by_profile(self, why: str, by_fault: bool) -> None:
        """This goes on record like a person's command, and is as sure to be stored."""
        if self.wanted is Mode.OFF:
            return
        change = Change("profile", f"{self._name}.Mode", self.wanted.value, Mode.OFF.value)
        self._context.audit_log.append(change)
        self.want(Mode.OFF)
        self.set_by_itself, self.set_by_fault = why, by_fault
        for output in self._control_outputs:
            output.take_over(by_operator=False)
        self._end_work_in_progress(why)
        self.update()

    def fail(self, failure: Problem) -> None:
        """The block's own code has raised, so it must not resume until a person says so."""
        self.failure = failure
        self.recovery.wait_for_person(failure.text)
        for output in self._control_outputs:
            output.in_contact = False  # OUT goes on from what the device has, not from this scan.
        with suppress(Exception):  # The mode's own code may be what has raised.
            self.update()

    def recover(self) -> None:
        """A scan has succeeded again. The alarm stands, since the block now waits for a person."""
        self.failure = None

    def abandon(self, why: str) -> None:
        """Its owner has failed; or, with no reason, has resumed."""
        if self.wanted is not Mode.OFF or not why:
            self.abandoned = why
            self.update()

    def stay_at_rest(self, before: Mode) -> None:
        """A block whose nodes have changed starts from the file, but not in Auto if it was not.

        They may be the same nodes in another spelling.
        """
        if before < Mode.AUTO:
            self.wanted = min(before, self.wanted)

    def distrust(self, why: str) -> None:
        self.wanted = min(self.wanted, Mode.MANUAL)
        self.recovery.wait_for_person(why)

    def wait_in(self, mode: Mode, who: str) -> bool:
        """Says whether that is a change."""
        if is_lower := mode < self.wanted:
            self.wanted, self.set_by_itself = mode, f"{who} in {MODE_NAMES[mode]}"
        return is_lower

    def points(self, noun: str, highest: Mode, set_mode: Callable[[int], None]) -> Iterator[Point]:
        states = MODE_NAMES[: highest + 1]
        tag = Tag(
            "Mode", Kind.INT, "Wanted mode", states=states, writer=Role.OPERATOR, history=True
        )
        yield Point(tag, lambda: self.wanted.value, set_mode)
        tag = Tag("ActualMode", Kind.INT, "Actual mode", states=MODE_NAMES, history=True)
        yield Point(tag, lambda: self.decision.mode.value)
        tag = Tag("ModeText", Kind.STRING, "Actual mode, as a word")
        yield Point(tag, lambda: MODE_NAMES[self.decision.mode])
        tag = Tag("Reason", Kind.STRING, f"Why the {noun} is not doing what was asked")
        yield Point(tag, lambda: self.decision.reason)
