"""Which mode a loop can be in. The first cause that applies wins."""

from typing import TYPE_CHECKING

from plcsvc.loop.image import NOT_HEARD
from plcsvc.loop.modes import Mode

if TYPE_CHECKING:
    from plcsvc.loop.loop import Loop

_WAITING = Mode.INITIALISING, NOT_HEARD


def possible_mode(loop: "Loop") -> tuple[Mode, str]:
    """The mode, and the reason if there is anything to explain."""
    stage = loop.stage
    if problem := stage.unreachable or stage.refusal:
        return _WAITING if stage.waiting else (Mode.FAULT, f"OUT: {problem}")
    if closed := stage.closed:
        return Mode.INITIALISING, closed
    if not loop.in_contact:
        return loop.actual_mode, loop.reason  # the next scan will find where the output is
    if loop.interlocks:
        if tripped := loop.tripped:
            return Mode.TRACK, tripped.reason
        if any(interlock.waiting for interlock in loop.interlocks):
            return _WAITING
    if loop.mode is Mode.OFF:
        return Mode.OFF, ""
    if loop.tracker and loop.tracker.active and not loop.tracker.problem:
        return Mode.TRACK, "its tracking signal is on"
    if loop.mode is Mode.MANUAL:  # a failed sensor must not take the valve from the operator
        unset = "the output's node has no value; nothing is sent until OUT is set"
        return Mode.MANUAL, unset if loop.hands_off else ""
    return _automatic_mode(loop)


def _automatic_mode(loop: "Loop") -> tuple[Mode, str]:
    if loop.pv.problem:
        return _WAITING if loop.pv.waiting else (Mode.FAULT, f"PV: {loop.pv.problem}")
    if loop.selector and loop.selector.measurement.problem:
        return Mode.FAULT, f"selector: {loop.selector.measurement.problem}"
    if loop.tracker and loop.tracker.problem:
        return Mode.FAULT, f"track: {loop.tracker.problem}"
    if loop.controller.failure:
        return Mode.FAULT, loop.controller.failure
    if loop.mode is Mode.CASCADE:
        if loop.ratio and loop.ratio.wild.problem:
            return Mode.AUTO, f"SP holds; the wild flow: {loop.ratio.wild.problem}"
        if not (loop.ratio or loop.primary):
            return Mode.AUTO, "it has no primary any more"
    return loop.mode, loop.fell_back
