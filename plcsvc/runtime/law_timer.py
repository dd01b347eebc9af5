"""Breaks into a law that does not return, so that it fails alone instead of stopping every loop."""

import asyncio
import signal
import traceback
from collections.abc import Callable
from types import FrameType

from plcsvc.loop import controller

TICK = 0.25


async def keep_watch(patience: float, on_tick: Callable[[], None]) -> None:
    """Call `on_tick` regularly. If a law keeps that from happening for `patience`, raise in it."""
    missed = 0

    def alarm(_: int, frame: FrameType | None) -> None:
        nonlocal missed
        missed += 1  # counted, not timed, so that a process that was stopped blames no law
        if missed * TICK > patience and frame is not None:
            callers = [caller.f_globals for caller, _ in traceback.walk_stack(frame)]
            if callers[0] is not vars(controller) and any(g is vars(controller) for g in callers):
                missed = 0
                raise TimeoutError(f"it did not return within {patience:g} s")

    signal.signal(signal.SIGALRM, alarm)
    signal.setitimer(signal.ITIMER_REAL, TICK, TICK)
    try:
        while True:
            missed = 0
            on_tick()
            await asyncio.sleep(TICK)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
