"""Many independent runs, on every core."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from multiprocessing.pool import Pool
from typing import TypeVar

from plcsvc.lab.scenarios.simulation import Progress

Job = TypeVar("Job")
Result = TypeVar("Result")


@contextmanager
def workers() -> Iterator[Pool]:
    """Ctrl-C is left to the parent, which ends them."""
    context = multiprocessing.get_context("spawn")  # a progress bar's thread makes forking unsafe
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        pool = context.Pool()
    finally:
        signal.signal(signal.SIGINT, previous)
    with pool:
        yield pool


def run_all(work: Callable[[Job], Result], jobs: Sequence[Job], progress: Progress) -> list[Result]:
    results = []
    with workers() as pool:
        for result in pool.imap(work, jobs):
            results.append(result)
            progress(len(results) / len(jobs))
    return results
