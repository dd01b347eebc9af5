"""When scans are due."""

import asyncio
import time
from typing import NamedTuple


class Slot(NamedTuple):
    lateness: float  # in wall seconds, since the scan was due
    skipped: int  # slots that passed meanwhile


class Schedule:
    """Absolute deadlines, so that lateness never accumulates. Pure."""

    def __init__(self, start: float, period: float) -> None:
        self._start = start
        self._period = period
        self._next = 0

    @property
    def deadline(self) -> float:
        return self._start + self._next * self._period

    def begin(self, now: float) -> Slot:
        """A scan begins. Slots that have passed are skipped, never made up in a burst."""
        lateness = max(now - self.deadline, 0.0)
        skipped = int(lateness / self._period)
        self._next += skipped + 1
        return Slot(lateness, skipped)


async def sleep_until(deadline: float) -> None:
    """On the monotonic clock. Always yields, so commands are served even when scans overrun."""
    await asyncio.sleep(deadline - time.monotonic())
