"""Breaks into a user's model that does not return, so that its unit fails alone."""

import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from plant_emulator.unit import Hung

_TICK = 0.1
_CALLERS = (
    "plant_emulator.unit",
    "plant_emulator.models.stepped",
    "plant_emulator.stepped_unit",
    "plant_emulator.integrator",
)


@contextmanager
def time_limit(patience: float) -> Iterator[None]:
    """For one call into a model. A long advance is many calls, and is never cut short."""
    if threading.current_thread() is not threading.main_thread():  # Only that one gets signals.
        yield
        return
    watched: FrameType | None = None
    ticks = 0  # They are counted, so that a process that was stopped blames no model.

    why = f"its model did not return within {patience:g} s"

    def interrupt(_frame: FrameType, event: str, _argument: object) -> Any:
        if event == "line":
            raise Hung(why)
        return interrupt

    def tick(_: int, frame: FrameType | None) -> None:
        nonlocal watched, ticks
        inside = _frames_in_a_model(frame)
        ticks = ticks + 1 if inside and inside[-1] is watched else 0
        watched = inside[-1] if inside else None
        if ticks * _TICK >= patience:
            # A model that catches everything is interrupted again, in its handler.
            for each in inside:
                each.f_trace = interrupt
            sys.settrace(lambda *_: None)
            raise Hung(why)
        if not inside and sys.gettrace() is not tracer:
            sys.settrace(tracer)

    # Each tick leaves a byte for asyncio, and those pile up while its loop is kept waiting.
    signal.set_wakeup_fd(signal.set_wakeup_fd(-1), warn_on_full_buffer=False)
    tracer = sys.gettrace()
    their_handler = signal.signal(signal.SIGALRM, tick)  # We may run inside a user's program.
    their_timer = signal.setitimer(signal.ITIMER_REAL, _TICK, _TICK)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *their_timer)
        signal.signal(signal.SIGALRM, their_handler)
        if sys.gettrace() is not tracer:
            sys.settrace(tracer)


def _frames_in_a_model(frame: FrameType | None) -> list[FrameType]:
    """Innermost first: those between here and the emulator's own code that called the model."""
    inside: list[FrameType] = []
    for each, _ in traceback.walk_stack(frame) if frame else ():
        if each.f_globals.get("__name__") in _CALLERS:
            # The stiff solver calls the model many times, and has a limit of its own.
            solver = each.f_code.co_name == "_integrate_stiff"
            ours = inside and inside[-1].f_globals["__name__"].startswith("plant_emulator.")
            return [] if solver or ours else inside
        inside.append(each)
    return []
