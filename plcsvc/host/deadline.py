"""Time limits."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from contextlib import suppress


async def wait_at_most(seconds: float | None, work: Awaitable[object]) -> bool:
    """Say whether `work` ended in time. If it did not, it has been cancelled."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await work
            return True
    return False


class Deadline:
    """A cheap time limit, for a wait that is begun and ended in every scan.

    To set and cancel a timer each time is a tenth of a small scan. This leaves one timer running,
    and looks at the time limit of the moment only when that timer ends.
    """

    def __init__(self, expired: Callable[[], None]) -> None:
        self._expired = expired
        self.at = math.inf  # on the event loop's clock
        self._timer: asyncio.TimerHandle | None = None

    def set(self, at: float) -> None:
        self.at = at
        if self._timer is None or at < self._timer.when():
            if self._timer:
                self._timer.cancel()
            self._timer = asyncio.get_running_loop().call_at(at, self._look, at)

    def clear(self) -> None:
        self.at = math.inf

    def _look(self, now: float) -> None:
        self._timer = None
        if self.at <= now:
            self.at = math.inf
            self._expired()
        elif self.at < math.inf:
            self.set(self.at)
