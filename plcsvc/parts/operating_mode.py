"""The mode that is wanted of a block that controls, who chose it, and what came of it."""

from collections.abc import Callable, Collection, Iterator

from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Role, Tag
from plcsvc.engine.definition import ReadTag
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.mode import MODE_NAMES, Mode
from plcsvc.engine.part import Part, carried, retained
from plcsvc.parts.modes import Action, Decision
from plcsvc.parts.recovery import Recovery


class OperatingMode(Part):
    """Each kind of block adds `update`, which looks its own facts up in its own table."""

    wanted: Mode = retained(Mode.MANUAL)
    set_by_itself: str = retained("")  # why the wanted mode is not one that a person chose
    set_by_fault: bool = retained(False)
    abandoned: str = retained("")  # It says why its owner has stopped driving it.
    decision: Decision = carried(Decision(Mode.INITIALISING, Action.WAIT, NOT_HEARD.text))
    controlling: bool = carried(False)  # A law has the output.
    failure: Problem | None = carried(None)

    def __init__(self, wanted: str, recovery: Recovery, changed: Callable[[str, bool], None]):
        """`changed` is told of each new mode or reason, and whether it is abnormal."""
        super().__init__()
        self.wanted, self.recovery, self._changed = Mode[wanted.upper()], recovery, changed

    def parts(self) -> dict[str, Part | None]:
        return {"recovery": self.recovery}

    def update(self) -> None:
        raise NotImplementedError

    def announce(self, before: Decision, abnormal: bool = False) -> None:
        after = self.decision
        if (after.mode, after.reason) != (before.mode, before.reason):
            text = f"{MODE_NAMES[after.mode]}: {after.reason}".removesuffix(": ")
            self._changed(text, abnormal or after.mode is Mode.FAULT)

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

    def abandon(self, why: str) -> None:
        """Its owner has failed; or, with no reason, has resumed."""
        if self.wanted is not Mode.OFF or not why:
            self.abandoned = why
            self.update()

    def stay_at_rest(self, before: Mode) -> None:
        """The nodes may only be spelt anew, so what was not automatic does not become so."""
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


def unusual_mode(read: ReadTag, normal: Collection[str]) -> list[str]:
    """The actual mode's name, unless it is a normal one. An owner may choose any mode."""
    if (code := read("ActualMode")) is None:
        return []
    name, is_chosen = MODE_NAMES[int(code)], int(code) <= Mode.CASCADE
    return [] if name.lower() in normal or (is_chosen and read("Owner")) else [name]


def limit_reached(read: ReadTag, branch: str = "") -> str:
    """Which of its own limits an OUT is at: "low", "high", or neither."""
    out = read(f"{branch}OUT")
    ends = (end for end in ("Low", "High") if out == read(f"{branch}Limits.OUT{end}"))
    return "" if out is None else next(ends, "").lower()
