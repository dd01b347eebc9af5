"""Keeps a user's law or program from stopping the scan. Both are called laws here.

Laws run on the main thread, because only there can a signal interrupt them. The scan runs on
another thread, and waits for each call. A call that takes too long is interrupted, and fails
alone. If it cannot be interrupted, as in a lock in C, the scan leaves it behind and goes on.

Python has no remedy for C code that crashes, or that keeps the interpreter's lock and ignores
signals. That costs one restart: the service reads from a pipe which law was running, and sets
that law aside.
"""

import asyncio
import ctypes
import os
import signal
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeVar, cast

from plcsvc.engine.law_guard import LawFailure, LawGuard

TICK = 0.25  # seconds
_NOTE_SIZE = 1024
_SHORTEST_LIMIT = 0.02  # seconds, however overloaded the scan is
_MOST_INTERRUPTIONS = 8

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


class _Call:
    """One call into a law, which one thread runs and another waits for."""

    def __init__(self, function: Callable[[], Any]) -> None:
        self._function, self._pid = function, os.getpid()
        self._ended: SimpleQueue[None] = SimpleQueue()
        self.result: Any = None
        self.error: BaseException | None = None
        self.is_in_law = self.is_overdue = self.has_ended = False
        self.ticks = self.interruptions = 0

    def run(self) -> None:
        try:
            try:
                self.is_in_law = True
                self.result = self._function()
            finally:
                self.is_in_law = False
        except BaseException as error:
            self.error = error
        if os.getpid() != self._pid:  # A forked child has nobody to answer.
            os._exit(0)
        self.has_ended = True
        self._ended.put(None)

    def wait(self, seconds: float) -> bool:
        """Say whether it has ended. The wait is in pieces, so a stopped process blames no law."""
        for _ in range(4):
            with suppress(Empty):
                return self._ended.get(timeout=seconds / 4) is None
        return False


class TimedLawGuard(LawGuard):
    """Limits each call to `patience` seconds, and to less if the calls together take that long."""

    def __init__(
        self,
        patience: float,
        period: float,
        set_aside: Mapping[str, str],
        note: RunningLaw,
        still_alive: Callable[[], None],
    ) -> None:
        super().__init__(set_aside)
        self._patience, self._period = patience, period
        self._note, self._still_alive = note, still_alive
        self._calls: SimpleQueue[_Call | None] = SimpleQueue()
        self._on_main: _Call | None = None  # the last call that the main thread was given
        self._spent = self._longest = 0.0  # by calls, since the event loop last had a turn
        self._short_limit = self._short_until = self._alive_at = 0.0

    def run_beside(self, scan: Callable[[], None]) -> None:
        """Start `scan` on a thread of its own, and run its calls on this one until it returns."""

        def run_scan() -> None:
            scan()
            if self._main_is_stuck():
                os._exit(0)
            self._calls.put(None)

        signal.signal(signal.SIGALRM, self._interrupt)
        signal.setitimer(signal.ITIMER_REAL, TICK, TICK)
        self._scan = threading.Thread(target=run_scan, name="scan")
        self._scan.start()
        while call := self._calls.get():
            call.run()
        signal.setitimer(signal.ITIMER_REAL, 0)
        self._scan.join()

    async def keep_watch(self, on_tick: Callable[[], None]) -> None:
        while True:
            self._spent, self._longest, self._alive_at = 0.0, 0.0, time.monotonic()
            on_tick()
            await asyncio.sleep(TICK)

    def call(self, law_class: str, function: Callable[..., T], *arguments: Any) -> T:
        guarded: Callable[[], T] = partial(super().call, law_class, function, *arguments)
        if threading.current_thread() is not self._scan:  # A law reads another law's tag.
            return guarded()
        call, began = _Call(guarded), time.monotonic()
        limit = self._short_limit if began < self._short_until else self._patience
        self._note.put(law_class)
        self._run(call, limit)
        self._note.take()
        self._account_for(began)
        if call.is_overdue:  # It fails even if it caught the interruption, and then returned.
            why = "" if limit == self._patience else ", while slow code was holding up the scan"
            raise LawFailure(f"it did not return within {limit:.2g} s{why}")
        if isinstance(call.error, KeyboardInterrupt):  # Ctrl-C never reaches this process.
            raise LawFailure("it raised KeyboardInterrupt")
        if call.error:
            raise call.error
        return cast(T, call.result)

    def _run(self, call: _Call, limit: float) -> None:
        """Run the call on the main thread, or on a new one while that is stuck in another."""
        if not self._main_is_stuck():
            thread, self._on_main = threading.main_thread(), call
            self._calls.put(call)
        else:
            (thread := threading.Thread(target=call.run, daemon=True)).start()
        if not call.wait(limit):
            call.is_overdue = True
            if call is self._on_main:
                signal.pthread_kill(cast(int, thread.ident), signal.SIGALRM)
            elif call.is_in_law:  # This reaches only a law that is running Python.
                interrupt = ctypes.pythonapi.PyThreadState_SetAsyncExc
                interrupt(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(TimeLimit))
            call.wait(self._patience / 5)

    def _main_is_stuck(self) -> bool:
        return self._on_main is not None and not self._on_main.has_ended

    def _account_for(self, began: float) -> None:
        """If calls have together used up the patience, cut the slowest short in the next scan."""
        now = time.monotonic()
        took = min(now - began, self._patience / 2)  # One law that hangs is no overload.
        self._spent, self._longest = self._spent + took, max(self._longest, took)
        if self._spent > self._patience:
            self._short_limit = max(self._longest / 2, _SHORTEST_LIMIT)
            self._short_until = now + self._period + self._patience
        if now - self._alive_at > TICK:  # The scan is slow, but the watchdog must not end it.
            self._alive_at = now
            self._still_alive()

    def _interrupt(self, *_: object) -> None:
        """Handle SIGALRM. It keeps time too, since a regular expression can stop other threads."""
        if not ((call := self._on_main) and call.is_in_law):
            return
        call.ticks += 1
        call.is_overdue |= (call.ticks - 1) * TICK >= self._patience
        call.interruptions += call.is_overdue
        if call.interruptions > _MOST_INTERRUPTIONS:  # It catches them all, and may be spinning.
            signal.setitimer(signal.ITIMER_REAL, 0)
            threading.Event().wait()
        if call.is_overdue:
            raise TimeLimit
