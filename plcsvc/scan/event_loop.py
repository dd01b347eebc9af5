"""The scan's event loop: it has precise timers, and shares nothing with a program's children."""

import asyncio
import os
import select
import selectors
from pathlib import Path
from typing import Any, cast


class _PreciseSelector(selectors.DefaultSelector):
    """epoll rounds every wait up to a whole millisecond, so `select` does the waiting for it."""

    def select(self, timeout: float | None = None) -> Any:
        if timeout and not select.select([self.fileno()], (), (), timeout)[0]:
            return []
        return super().select(None if timeout is None else 0)


def scan_event_loop() -> asyncio.AbstractEventLoop:
    """Make the loop. No child process gets its connections, or any file that is open already."""
    loop = asyncio.SelectorEventLoop(selector := _PreciseSelector())
    listed = [*Path("/proc/self/fd").iterdir()]  # The listing's own descriptor has gone again.
    private = {int(link.name) for link in listed if link.exists()} - {0, 1, 2}
    for descriptor in private:
        os.set_inheritable(descriptor, False)

    def disconnect_child() -> None:
        # They are replaced and not closed, since the child's objects still know their numbers.
        null = os.open(os.devnull, os.O_RDWR)
        for descriptor in (*private, *selector.get_map()):
            os.dup2(null, cast(int, descriptor), inheritable=False)

    os.register_at_fork(after_in_child=disconnect_child)
    return loop
