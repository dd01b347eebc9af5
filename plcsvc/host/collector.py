"""Keeping Python's garbage collector out of the way of a large start."""

import ctypes
import gc
from collections.abc import Iterator
from contextlib import contextmanager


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
