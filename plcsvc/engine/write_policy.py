"""When an output is really written, for devices whose memory wears out or whose line is slow."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from plcsvc.engine.image import Output

_SLACK = 1e-6  # Ten scans of 0.1 s must not count as less than a second.
_TIME_TO_SHOW = 1.0  # A device that still shows its old value after this long has ignored a write.
_TRY_AGAIN = 10.0  # An ignored write is repeated this often, or each second for safety.


@dataclass(frozen=True)
class WritePolicy:
    """A device's keys `write`, `refresh` and `min_interval`."""

    on_change: bool
    refresh: float  # An unchanged value is written again after this long.
    min_interval: float
    clock: Callable[[], float]

    def lets_through(self, output: Output, demand: float) -> bool:
        """Return whether to write a demand now. Otherwise it is confirmed or deferred."""
        now, before = self.clock(), (output.deferred, output.is_ignored)
        age = now - output.sent_at + _SLACK
        again = _TIME_TO_SHOW if output.urgent else max(_TRY_AGAIN, self.min_interval)
        _judge_reading(output, now)
        if held := _device_holds(output, demand):
            due = age > (self.refresh if self.on_change else self.min_interval)
            # Only another write can show that the device no longer limits it.
            due |= bool(output.clamp) and age >= again
        elif output.final_value is not None:
            due = True
        elif output.unmoved and _is_same(output, demand, output.accepted):
            due = age >= again
        else:
            due = age >= self.min_interval or output.urgent or demand in output.prompt_values
        if due:
            output.sent_at, output.settled = now, None
        elif not held:
            output.deferred = True
        elif not output.clamp:
            output.confirm(demand)
        if (output.deferred, output.is_ignored) != before:
            output.note_change()
        return due


def _judge_reading(output: Output, now: float) -> None:
    """Judge the device's reading against the last write, until it has shown that it took that.

    A device may round what it is sent. Writing again would only wear it out, so a reading that is
    close counts as right. A later change is someone else's doing.
    """
    found, unmoved = output.value, output.unmoved
    if output.settled is not None or output.refusal or output.clamp:
        output.unmoved = None
    elif not abs(_rounded(output, found) - _rounded(output, output.accepted)) > output.tolerance:
        output.settled, output.unmoved = found, None
    elif not unmoved or unmoved[0] != found:
        output.unmoved = found, now
    output.is_ignored = bool(output.unmoved and now - output.unmoved[1] + _SLACK > _TIME_TO_SHOW)


def _device_holds(output: Output, demand: float) -> bool:
    """Say whether the device has the demand already, or a rounded or limited form of it."""
    is_unwritten = output.sent_at == -math.inf
    if output.refusal or (output.deferred and is_unwritten):
        return False
    if output.clamp:
        return _is_same(output, demand, output.clamp.sent) and output.final_value is None
    if _is_same(output, demand, output.value):
        output.settled, output.unmoved, output.is_ignored = output.value, None, False
        return True
    if is_unwritten or output.settled is None:
        return False
    is_unchanged = _is_same(output, output.value, output.settled)
    return is_unchanged and _is_same(output, demand, output.accepted)


def _is_same(output: Output, one: float, other: float) -> bool:
    """Compare two values in the node's own type."""
    one, other = _rounded(output, one), _rounded(output, other)
    return one == other or (math.isnan(one) and math.isnan(other))


def _rounded(output: Output, value: float) -> float:
    return output.rounded(value) if math.isfinite(value) else math.nan
