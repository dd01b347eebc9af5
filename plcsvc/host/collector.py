"""Keeping Python's garbage collector out of the way of a start, of an exit, and of the scan."""

import ctypes
import gc
from collections.abc import Iterator
from contextlib import contextmanager

_MOST_SURVIVORS = 30_000  # A collection of so many takes about 15 ms.


def keep_collections_short() -> None:
    """A full collection looks at every object, which in a large file takes several scans.

    So they are made often, and when many objects survive one, those are left out of all later
    ones. They are still freed when nothing refers to them, but not if they refer to each other.
    """

    def watch(phase: str, about: dict[str, int]) -> None:
        if (phase, about["generation"]) == ("stop", 2) and len(gc.get_objects()) > _MOST_SURVIVORS:
            gc.freeze()

    gc.collect()  # It then knows how few objects are left to it, and will not wait for many more.
    gc.set_threshold(700, 5, 3)
    gc.callbacks.append(watch)


def settle_memory() -> None:
    """After the start. What it has made stays for good, and a collection of that would stall."""
    gc.freeze()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):  # Only glibc has it.
        trim(0)


def collect_for_the_last_time() -> None:
    """As a command ends. Python would collect three times, and take a fifth of a short command.

    One collection is still needed, to close any file that a user's law or model has left open.
    """
    gc.collect()
    gc.freeze()


@contextmanager
def collector_paused() -> Iterator[None]:
    """For making very many objects, which the collector would otherwise search again and again."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()
