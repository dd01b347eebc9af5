"""What a planner is told, and what it answers. All of it can be sent to another process."""

from typing import NamedTuple

from plcsvc.control.predictive.model import Array, Model
from plcsvc.core.settings import Span


class Tuning(NamedTuple):
    """All that changes only when a person changes it, or an input comes or goes."""

    model: Model
    free: tuple[int, ...]  # These inputs may move.
    move_weights: tuple[float, ...]  # There is one for each of them.
    weights: tuple[float, ...]  # There is one for each output.
    tracked: tuple[bool, ...]  # These outputs have a setpoint.
    ranks: tuple[int | None, ...]  # An output with limits has a rank. The lowest comes first.
    delay: float = 0.0  # A move is made this long after its sample.
    smoothing: float = 0.0  # The error's rate counts too, times this many seconds.


class Freedom(NamedTuple):
    """Where an input is, and how it may move."""

    value: float
    limits: Span
    rate: float  # per second; 0 is no limit
    intended: Array | None = None  # The last plan gave it these changes, a sample ago.

    def after(self, change: float) -> float:
        """What only rounding keeps from a limit goes to it, so that a valve really shuts."""
        (low, high), target = self.limits, self.value + change
        near = 1e-6 * abs(change) + 1e-12 * abs(target)
        return low if target <= low + near else high if target >= high - near else target


class Plan(NamedTuple):
    moves: list[float]  # Each free input goes here now.
    changes: Array  # Each differs this much from its present value, in each sample to come.
    outputs: Array  # These are predicted for `model.times`.
