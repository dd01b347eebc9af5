"""Keeps a user's law from stopping every loop, and remembers which law it was if one does.

A law that does not return is interrupted, and fails alone. One that cannot be interrupted, or that
ends the process, costs one restart: the service reads from a pipe which law was running,
and sets that law aside.
"""

import asyncio
import os
import signal
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from plcsvc.engine.law_guard import LawFailure, LawGuard

TICK = 0.25
_NOTE_SIZE = 1024

T = TypeVar("T")


class RunningLaw(NamedTuple):
    """A pipe that holds a law's class name while that law runs, and outlives the scan process."""

    reader: int
    writer: int

    def put(self, law_class: str) -> None:
        os.write(self.writer, law_class.encode())

    def take(self) -> str:
        with suppress(BlockingIOError):
            return os.read(self.reader, _NOTE_SIZE).decode(errors="replace")
        return ""


class TimeLimit(BaseException):
    """Not an Exception, so that a law which tries again after any error cannot swallow it."""


class TimedLawGuard(LawGuard):
    """Counts ticks instead of time, so that a process that was stopped blames no law."""

    def __init__(
        self,
        patience: float,
        set_aside: Mapping[str, str],
        note: RunningLaw,
        still_alive: Callable[[], None],
    ) -> None:
        super().__init__(set_aside)
        self._patience, self._note, self._still_alive = patience, note, still_alive
        self._pid = os.getpid()
        self._ticks_unserved = 0  # since the event loop last had a turn
        self._ticks_in_call: int | None = None  # None outside a law
        self._interruptions = 0  # of the present call

    def start(self) -> None:
        signal.signal(signal.SIGALRM, self._tick)
        signal.setitimer(signal.ITIMER_REAL, TICK, TICK)

    async def keep_watch(self, on_tick: Callable[[], None]) -> None:
        while True:
            self._ticks_unserved = 0
            on_tick()
            await asyncio.sleep(TICK)

    def call(self, law_class: str, function: Callable[..., T], *arguments: Any) -> T:
        self._note.put(law_class)
        self._interruptions = 0
        try:
            result: T = super().call(law_class, self._timed, function, arguments)
        except KeyboardInterrupt:  # Ctrl-C never reaches this process, so the law has raised it.
            raise LawFailure("it raised KeyboardInterrupt") from None
        except LawFailure:
            if not self._interruptions:
                raise
        finally:
            self._ticks_in_call = None
            self._note.take()
        if self._interruptions:  # Even if it caught the interruption, and then returned.
            self._still_alive()
            raise LawFailure(f"it did not return within {self._patience:g} s")
        return result

    def _timed(self, function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        try:
            self._ticks_in_call = 0
            return function(*arguments)
        finally:
            self._ticks_in_call = None
            if os.getpid() != self._pid:  # A forked child must not go on as a second scan.
                os._exit(0)

    def _tick(self, *_: object) -> None:
        self._ticks_unserved += 1
        if self._ticks_in_call is None:
            return
        self._ticks_in_call += 1
        # A law that has only just been entered is not to blame for the time that others took.
        if self._ticks_unserved * TICK > self._patience and self._ticks_in_call > 1:
            self._interruptions += 1
            if self._interruptions * TICK > 2 * self._patience:
                os._exit(1)  # The service would have ended us by now, so it may be gone.
            raise TimeLimit
