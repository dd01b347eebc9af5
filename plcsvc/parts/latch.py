"""A reason that stands, across restarts too, until a person ends it."""

from plcsvc.engine.image import Problem
from plcsvc.engine.part import Part, retained
from plcsvc.engine.wiring import Wiring


class Latch(Part):
    text: str = retained("")
    lost_device: str = retained("")

    def __init__(self, wiring: Wiring) -> None:
        super().__init__()
        self._wiring = wiring

    @property
    def problem(self) -> Problem | None:
        """The latched reason. It is a consequence of a lost device only while the loss lasts."""
        if not self.text:
            return None
        is_lost = self._wiring.is_lost(self.lost_device)
        return Problem(self.text, self.lost_device if is_lost else "")

    def set(self, problem: Problem, remedy: str) -> None:
        """Latch a reason. The first is kept, since later ones are usually its effects."""
        if not self.text:
            joint = ", and then " if "; write " in problem.text else "; "
            self.text, self.lost_device = problem.text + joint + remedy, problem.lost_device

    def clear(self) -> None:
        self.text = self.lost_device = ""
