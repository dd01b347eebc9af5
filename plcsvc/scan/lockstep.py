"""Scanning with no clock: advance the emulator by one scan, read, compute, write."""

import asyncio
import time
from collections.abc import Iterator

from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Role, Tag
from plcsvc.engine.context import Job
from plcsvc.host.deadline import wait_at_most
from plcsvc.scan.scanner import Scanner

_ASK_AGAIN = 0.002  # seconds, while the plant is paused or slow work is unfinished


class Lockstep(Scanner):
    """Does things in the order that `simulate` does, so that the two give the same trace."""

    _next = 0  # the number of the next scan
    _until = -1e30  # while paused
    _turn: asyncio.Future[None] | None = None

    async def settle(self) -> None:
        """Wait for the scan that a runner has asked for, so that it can read the result at once."""
        if self.paused and self._allowed:
            self._turn = asyncio.get_running_loop().create_future()
            await self._turn

    def _alter_soon(self) -> None:
        self._wake.set()

    @property
    def _now(self) -> float:
        return round(self._next * self._settings.scan, 9)

    @property
    def _allowed(self) -> bool:
        return not self.paused or self._now <= self._until + self._settings.scan / 1000

    def _points(self) -> Iterator[Point]:
        yield from super()._points()
        about = "While paused, run the scans up to this time"
        tag = Tag("StepTo", Kind.DOUBLE, about, "s", writer=Role.ENGINEER, audited=False)
        yield Point(tag, lambda: max(self._until, 0.0), self._step_to)

    def _step_to(self, until: float) -> None:
        if until < 0 and not self.statistics.scans:
            self._next = -1  # a scan that sends nothing, in which the loops find their outputs
        self._until = until
        self._wake.set()

    async def _keep_time(self, tasks: asyncio.TaskGroup) -> None:
        unfinished: list[Job] = []
        while True:
            self._wake.clear()
            while self._alterations and not self._stopped:
                self._alterations.pop(0)()
            scanned = self._allowed and all(job.done for job in unfinished) and await self._step()
            if scanned:
                unfinished = list(self._engine.context.jobs)
                self._end_scan()
            if self._turn and not self._turn.done():
                self._turn.set_result(None)
            if not scanned:
                await wait_at_most(_ASK_AGAIN if self._allowed else None, self._wake.wait())

    async def _step(self) -> bool:
        now, began, drivers = self._now, time.monotonic(), self._drivers.values()
        for driver in drivers:
            if not await driver.advance(now):
                return False
        for driver in drivers:
            await driver.read()
        if self._stopped:
            return False
        self._engine.scan(now)
        for driver in drivers if now >= 0 else ():
            await driver.write()
        self._next += 1
        self.statistics.count(0.0, began)
        self.statistics.scan_time = time.monotonic() - began
        return True
