"""How processes stop: a server when it is told to, and a helper with its parent."""

import asyncio
import ctypes
import os
import signal
import sys
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

_STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_PR_SET_PDEATHSIG = 1


def run_until_stopped(
    main: Coroutine[Any, Any, None], supervised: bool = False, reloads: bool = False
) -> None:
    """Cancel `main` on Ctrl-C or SIGTERM and let it clean up.

    A `supervised` process also stops when its standard input closes, which happens even if the
    parent is killed outright. One that `reloads` handles SIGHUP itself.
    """

    async def guarded() -> None:
        loop = asyncio.get_running_loop()
        task = asyncio.create_task(main)

        def stop() -> None:
            if not task.cancelling():  # a second Ctrl-C must not cut the clean-up short
                task.cancel()

        def stop_at_end_of_input() -> None:
            if not os.read(sys.stdin.fileno(), 4096):
                loop.remove_reader(sys.stdin)
                stop()

        for number in _STOPPING:
            under_nohup = signal.getsignal(number) is signal.SIG_IGN
            if number != signal.SIGHUP or not (reloads or under_nohup):
                loop.add_signal_handler(number, stop)
        if supervised:
            loop.add_reader(sys.stdin, stop_at_end_of_input)
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(guarded())
    for number in _STOPPING:
        signal.signal(number, signal.SIG_IGN)  # nothing is left to do but exit


async def first_to_end(*jobs: Coroutine[Any, Any, None]) -> None:
    """Run `jobs` until one ends, then cancel the rest. Its exception is raised as it is."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    next(task for task in tasks if task in done).result()


def die_with_parent() -> None:
    """The kernel does it, so it works even if the parent is killed and this process hangs."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def how_it_ended(status: int) -> str:
    return f"ended with status {status}" if status >= 0 else f"died ({signal.strsignal(-status)})"
