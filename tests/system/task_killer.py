"""A program whose import lets a test list and kill the tasks of both processes.

At SIGUSR1, a process cancels the task that the file `victim` names, and then lists its tasks and
its threads in the file `tasks`.
"""

import asyncio
import json
import signal
import threading
from pathlib import Path

from plcsvc.logic import Program
from plcsvc.service import supervisor

FOLDER = Path(__file__).parent
supervisor._LONGEST_PAUSE = 0.0  # The test would otherwise spend most of its time between restarts.


class Idle(Program):
    def scan(self, tags, dt):
        pass


def name_of(task):
    name = task.get_name()
    return task.get_coro().__qualname__ if name.startswith("Task-") else name


def obey(loop):
    tasks, victim = asyncio.all_tasks(loop), (FOLDER / "victim").read_text()
    for task in tasks:
        if name_of(task) == victim:
            task.cancel()
    found = {
        "tasks": [(name_of(task), task.get_name()) for task in tasks],
        "threads": [thread.name for thread in threading.enumerate()],
    }
    (FOLDER / "draft").write_text(json.dumps(found))
    (FOLDER / "draft").rename(FOLDER / "tasks")


def note_loop(loop, *arguments, **options):
    """Remember the event loop, which may not run on the thread that handles signals."""
    loops[:] = [loop]
    return create_task(loop, *arguments, **options)


loops, create_task = [], asyncio.BaseEventLoop.create_task
asyncio.BaseEventLoop.create_task = note_loop
signal.signal(signal.SIGUSR1, lambda *_: loops[0].call_soon_threadsafe(obey, loops[0]))
