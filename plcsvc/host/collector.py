"""Keeping Python's garbage collector out of the way of a large start, and of the scan."""

import ctypes
import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_COLLECTION = 0.004  # seconds of CPU


def keep_collections_short() -> None:
    """A full collection looks at every object, which in a large file takes several scans.

    So they are made often, and whatever survives a slow one is left out of all later ones. Such an
    object is still freed when nothing refers to it, but not if it is part of a circle.
    """
    began = 0.0

    def watch(phase: str, about: dict[str, int]) -> None:
        nonlocal began
        if about["generation"] == 2 and phase == "start":
            began = time.thread_time()
        elif about["generation"] == 2 and time.thread_time() - began > _LONGEST_COLLECTION:
            gc.freeze()

    gc.collect()  # It then knows how few objects are left to it, and will not wait for many more.
    gc.set_threshold(700, 5, 3)
    gc.callbacks.append(watch)


def settle_memory() -> None:
    """After the start. What it has made stays for good, and a collection of that would stall."""
    gc.freeze()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):  # Only glibc has it.
        trim(0)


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
