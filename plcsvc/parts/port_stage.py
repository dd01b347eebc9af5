"""Cascade and override: an output that goes to another loop instead of a device."""

from collections.abc import Iterable
from typing import Protocol

from plcsvc.engine.image import Problem
from plcsvc.engine.part import carried
from plcsvc.parts.modes import MODE_NAMES, Mode
from plcsvc.parts.stage import HEALTHY, Link, Stage


class Downstream(Protocol):
    """What a loop shows to the loops that feed it."""

    name: str

    @property
    def actual_mode(self) -> Mode: ...

    @property
    def interrupted(self) -> bool:
        """A fault keeps it from controlling."""

    @property
    def riding_through(self) -> bool: ...

    def present_sp(self) -> float | None: ...

    def present_out(self) -> float | None: ...

    def usable_sp(self, wanted: float, present: float) -> float:
        """As much of a move of its setpoint as it could follow."""

    def follow_sp(self, sp: float) -> None: ...


class Port(Stage):
    """`target` is set once every loop exists."""

    target: Downstream
    listens_in: tuple[Mode, ...]

    def __init__(self, target_name: str) -> None:
        super().__init__({})
        self._target_name = target_name

    def wiring(self) -> list[str]:
        return [f"{type(self).__name__} {self._target_name}"]

    def subject(self) -> object:
        return self.wiring()

    def link(self) -> Link:
        target = self.target
        if target.actual_mode in self.listens_in:
            return HEALTHY
        return Link(
            not_listening=Problem(f"{target.name} is in {MODE_NAMES[target.actual_mode]}"),
            downstream_fault=target.interrupted,
            downstream_riding=target.riding_through,
        )

    def force(self, out: float, safe: bool) -> None:
        self.drive(out)

    def hold(self, out: float) -> None:
        self.drive(out)

    def switch_off(self) -> None:
        self.release()

    def spread(self, out: float, safe: bool) -> tuple[()]:
        return ()

    def leave(self, out: float | None, safe: bool) -> None:
        if out is not None:
            self.drive(out)


class Cascade(Port):
    """OUT is the secondary's setpoint."""

    listens_in = (Mode.CASCADE,)

    def position(self) -> float | None:
        return self.target.present_sp()

    def admit(self, demand: float, out: float) -> float:
        return self.target.usable_sp(demand, out)

    def drive(self, out: float) -> None:
        if self.target.actual_mode is Mode.CASCADE:
            self.target.follow_sp(out)


class Override(Port):
    """OUT is a ceiling on the target's output if `side` is 1, and a floor if it is −1."""

    listens_in = (Mode.AUTO, Mode.CASCADE)
    bound: float | None = carried(None)
    is_safety: bool = carried(False)  # A safety action has set the bound.

    def __init__(self, target_name: str, side: int) -> None:
        super().__init__(target_name)
        self.side = side

    def position(self) -> float | None:
        return self.target.present_out()

    def drive(self, out: float) -> None:
        self.bound, self.is_safety = out, False

    def force(self, out: float, safe: bool) -> None:
        self.bound, self.is_safety = out, True

    def release(self) -> None:
        if not self.target.riding_through:  # Or else its output would come back unbounded.
            self.bound = None

    def switch_off(self) -> None:
        self.bound = None


class Constraint(Protocol):
    """What an override shows to the loop that it bounds."""

    name: str

    @property
    def bound(self) -> tuple[int, float | None]:
        """Its side, and its bound if it has one."""

    @property
    def bound_is_safety(self) -> bool: ...

    @property
    def awaits_its_inputs(self) -> bool:
        """It cannot tell yet whether it needs to act."""

    @property
    def riding_through(self) -> bool: ...

    def report_selected(self, out: float) -> None:
        """Hear what the output came to."""


def select_override(
    demand: float, constraints: Iterable[Constraint]
) -> tuple[float, Constraint | None]:
    """Floors act first, so that where a floor and a ceiling conflict, the ceiling wins."""
    selected = None
    for constraint in sorted(constraints, key=lambda each: each.bound[0]):
        side, bound = constraint.bound
        if bound is not None and side * (demand - bound) > 0:
            demand, selected = bound, constraint
    return demand, selected
