"""Output stages that lead to another loop instead of a device: cascade and override."""

from typing import TYPE_CHECKING

from plcsvc.loop.modes import MODE_NAMES, Mode
from plcsvc.loop.stage import Stage

if TYPE_CHECKING:
    from plcsvc.loop.loop import Loop


class Link(Stage):
    """`target` is set once every loop exists."""

    target: "Loop"

    def __init__(self) -> None:
        super().__init__([])

    @property
    def blind(self) -> bool:
        return False

    def _turned_away(self) -> str:
        return f"{self.target.name} is in {MODE_NAMES[self.target.actual_mode]}"


class Cascade(Link):
    """OUT is the secondary's setpoint."""

    @property
    def closed(self) -> str:
        return "" if self.target.actual_mode is Mode.CASCADE else self._turned_away()

    def position(self) -> float:
        return self.target.sp.target

    def admit(self, demand: float, out: float) -> float:
        """No further in a direction in which the secondary can do no more."""
        secondary = self.target
        if secondary.limited * secondary.sign * (demand - out) > 0:
            return out
        return secondary.sp.limiter.limits.clamp(demand)

    def drive(self, out: float) -> None:
        if not self.closed:
            self.target.sp.follow(out)


class Override(Link):
    """OUT is a ceiling on the target's output if `side` is 1, and a floor if it is −1."""

    def __init__(self, side: int) -> None:
        super().__init__()
        self.side = side
        self.bound: float | None = None

    @property
    def closed(self) -> str:
        return "" if self.target.controlling else self._turned_away()

    def position(self) -> float:
        return self.target.out

    def drive(self, out: float) -> None:
        self.bound = out

    def release(self) -> None:
        self.bound = None
