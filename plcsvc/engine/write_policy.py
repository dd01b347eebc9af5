"""When an output is really written, for devices whose memory wears out or whose line is slow."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from plcsvc.engine.image import Output

_SLACK = 1e-6  # Ten scans of 0.1 s must not count as less than a second.


@dataclass(frozen=True)
class WritePolicy:
    on_change: bool
    refresh: float  # An unchanged value is written again after this long.
    min_interval: float
    clock: Callable[[], float]

    def lets_through(self, output: Output, demand: float) -> bool:
        """Whether to write it now. If not, the output is told whether the device has it anyway."""
        age = self.clock() - output.sent_at + _SLACK
        held = _device_holds(output, demand)
        if held:
            due = age > (self.refresh if self.on_change else self.min_interval)
        else:
            due = age >= self.min_interval or output.urgent or output.final_value is not None
        if due:
            output.sent_at, output.read_back = self.clock(), None
        elif not held:
            output.deferred = True
        elif not output.clamp:
            output.confirm(demand)
        return due


def _device_holds(output: Output, demand: float) -> bool:
    """Values are compared in the node's own type, since only a change in that is a change."""

    def rounded(value: float) -> float:
        return output.rounded(value) if math.isfinite(value) else math.nan

    wanted, found = rounded(demand), rounded(output.value)
    was_left_unconfirmed = output.deferred and output.sent_at == -math.inf
    if output.refusal or was_left_unconfirmed:
        return False
    if output.clamp:
        return wanted == rounded(output.clamp.sent) and output.final_value is None
    if found != wanted and rounded(output.accepted) != wanted:
        return False
    # A device may store something other than it was sent. Writing again would only wear it out,
    # so the first reading after a write counts as right. A later change is someone else's doing.
    if found == wanted or output.read_back is None:
        output.read_back = found
    return found == output.read_back
