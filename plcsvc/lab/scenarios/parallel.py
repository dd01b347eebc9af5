"""Many independent runs, on every core.

The standard pools do not serve here, because users' models may run native code. When that ends a
worker, one pool waits for ever, and the other cannot say which run it was.
"""

import multiprocessing
import os
import signal
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from plcsvc.core.errors import Failure
from plcsvc.host.stopping import die_with_parent, how_it_ended
from plcsvc.lab.scenarios.simulation import Progress

Job = TypeVar("Job")
Result = TypeVar("Result")


class Workers:
    def __init__(self, processes: dict[Connection, BaseProcess]) -> None:
        self._processes = processes

    def imap(self, work: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        """Results come in the order of the jobs, and so does the first exception."""
        waiting, idle = enumerate(jobs), list(self._processes)
        busy: dict[Any, int] = {}
        finished: dict[int, Any] = {}
        due = 0
        while True:
            while idle and (numbered := next(waiting, None)):
                line = idle.pop()
                busy[line], job = numbered
                with suppress(OSError):  # That it has ended shows when we read its answer.
                    line.send((work, job))
            while due in finished:
                if isinstance(result := finished.pop(due), Exception):
                    raise result
                yield result
                due += 1
            if not busy:
                return
            for ready in wait(list(busy)):
                assert isinstance(ready, Connection)
                finished[busy.pop(ready)] = self._answer(ready)
                idle.append(ready)

    def _answer(self, line: Connection) -> Any:
        try:
            return line.recv()
        except (EOFError, OSError):
            (process := self._processes[line]).join()
            return Failure(f"the process of a run {how_it_ended(process.exitcode or 0)}")


@contextmanager
def workers() -> Iterator[Workers]:
    """Ctrl-C is left to the parent, which ends them."""
    context = multiprocessing.get_context("spawn")  # A progress bar's thread makes forking unsafe.
    processes: dict[Connection, BaseProcess] = {}
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        for _ in os.sched_getaffinity(0):
            ours, theirs = context.Pipe()
            with theirs:
                (process := context.Process(target=_serve, args=[theirs])).start()
            processes[ours] = process
        signal.signal(signal.SIGINT, previous)
        yield Workers(processes)
    finally:
        signal.signal(signal.SIGINT, previous)
        for line, each in processes.items():
            each.kill()
            each.join()
            line.close()


def _serve(line: Connection) -> None:
    die_with_parent()
    with suppress(EOFError, OSError):
        while True:
            work, job = line.recv()
            try:
                result = work(job)
            except Exception as error:
                error.add_note(traceback.format_exc())  # Pickling drops the traceback.
                result = error
            line.send(result)


def run_all(work: Callable[[Job], Result], jobs: Sequence[Job], progress: Progress) -> list[Result]:
    results = []
    with workers() as pool:
        for result in pool.imap(work, jobs):
            results.append(result)
            progress(len(results) / len(jobs))
    return results
