"""How things stop: a server when it is told to, a helper with its parent, and a task never."""

import asyncio
import ctypes
import logging
import os
import signal
import sys
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any

from plcsvc.core.errors import Failure, describe

_STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_PR_SET_PDEATHSIG = 1
_RESTART_AFTER = 1.0  # seconds

Jobs = dict[str, Callable[[], Coroutine[Any, Any, None]]]

log = logging.getLogger(__name__)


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


@asynccontextmanager
async def supervised(
    jobs: Jobs, report: Callable[[str], None] = log.error, restart: bool = True
) -> AsyncIterator[None]:
    """Run each job as a task for the whole block. Every long-lived task is started here.

    A task that ends in any way is reported, and started again. Without `restart` it ends the
    block with a Failure instead. A job's name completes the words "the task that".
    """
    owner, tasks, fatal = asyncio.current_task(), set[asyncio.Task[None]](), ""
    assert owner

    def start(name: str, delay: float) -> None:
        async def run() -> None:
            await asyncio.sleep(delay)
            await jobs[name]()

        tasks.add(task := asyncio.create_task(run(), name=name))
        task.add_done_callback(on_end)

    def on_end(task: asyncio.Task[None]) -> None:
        nonlocal fatal
        tasks.remove(task)
        what = f"the task that {task.get_name()} {_how_task_ended(task)}"
        if restart:
            start(task.get_name(), _RESTART_AFTER)
            report(f"{what}; it is started again")
        elif not fatal:
            owner.cancel()
            report(fatal := what)

    for name in jobs:
        start(name, 0.0)
    try:
        yield
    finally:
        for task in tasks:
            task.remove_done_callback(on_end)
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        if fatal and not owner.uncancel():
            raise Failure(fatal)


def _how_task_ended(task: asyncio.Task[None]) -> str:
    if task.cancelled() or not (error := task.exception()):
        return "was cancelled" if task.cancelled() else "returned"
    if isinstance(error, Failure):
        return f"failed: {error}"
    log.error("an error in the task that %s", task.get_name(), exc_info=error)
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return f"failed: {describe(error)}"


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


def die_with_parent(enabled: bool = True) -> None:
    """Have the kernel kill this process when its parent ends, even if this process hangs."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL * enabled)


def how_it_ended(status: int) -> str:
    return f"ended with status {status}" if status >= 0 else f"died ({signal.strsignal(-status)})"
