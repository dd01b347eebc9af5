"""An event loop whose timers are good to microseconds, so that the scan never sleeps outside it."""

import asyncio
import select
import selectors
from typing import Any


class _PreciseSelector(selectors.DefaultSelector):
    """epoll rounds every wait up to a whole millisecond, so `select` does the waiting for it."""

    def select(self, timeout: float | None = None) -> Any:
        if timeout and not select.select([self.fileno()], (), (), timeout)[0]:
            return []
        return super().select(None if timeout is None else 0)


def precise_event_loop() -> asyncio.AbstractEventLoop:
    return asyncio.SelectorEventLoop(_PreciseSelector())
