"""What the scan process may ask of Linux to be on time. If that is refused, control goes on."""

import ctypes
import logging
import os
import platform
import resource
import struct
import sys
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from plcsvc.engine.plc_settings import PlcSettings

_MCL_CURRENT_AND_FUTURE = 3
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # neither Python nor an older libc wraps it
_SLICE = 250_000  # nanoseconds

log = logging.getLogger(__name__)


def wake_promptly() -> None:
    """Ask for short time slices. From Linux 6.12 they go first, and need no privilege."""
    call = _SCHED_SETATTR.get(platform.machine()) if sys.maxsize > 2**32 else None
    if sys.platform == "linux" and call and os.sched_getscheduler(0) == os.SCHED_OTHER:
        wish = struct.pack("IIQiIQ16x", 48, os.SCHED_OTHER, 0, os.nice(0), 0, _SLICE)
        for thread in _threads():
            ctypes.CDLL(None).syscall(call, thread, wish, 0)


def claim(settings: "PlcSettings") -> str:
    """Apply the real-time settings. Returns what was refused, and the remedy."""
    wake_promptly()
    priority, cpus = settings.priority, settings.cpus
    wishes: dict[str, Callable[[], None]] = {
        "priority": partial(_raise_priority, priority),
        "cpus": partial(_pin, set(cpus)),
        "lock_memory": _lock_memory,
    }
    remedies = {
        "priority": f"it needs CAP_SYS_NICE, or an rtprio limit of {priority}",
        "cpus": "choose from the cores that `taskset -cp $$` shows",
        "lock_memory": "it needs CAP_IPC_LOCK, or no memlock limit",
    }
    refusals = []
    for key in [key for key in wishes if getattr(settings, key)]:
        try:
            wishes[key]()
        except OSError:
            refusals.append(f"plc.{key} was refused: {remedies[key]}")
    for refusal in refusals:
        log.warning("%s", refusal)
    return "; ".join(refusals)


def _threads() -> tuple[int, int]:
    """Return Linux's numbers for the calling thread and the main one, which runs users' laws."""
    return 0, os.getpid()


def _raise_priority(priority: int) -> None:
    for thread in _threads():
        os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(priority))


def _pin(cpus: set[int]) -> None:
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cpus)
    if os.sched_getaffinity(0) != cpus:  # Linux leaves out, silently, those that it has not got
        os.sched_setaffinity(0, before)
        raise OSError
    os.sched_setaffinity(os.getpid(), cpus)


def _lock_memory() -> None:
    """Under a limit, locking could succeed now and make an allocation fail in mid-scan later.

    So it is tried with the limit at 0, where only a privileged process gets through.
    """
    limits = resource.getrlimit(resource.RLIMIT_MEMLOCK)
    unlimited = limits[1] == resource.RLIM_INFINITY
    resource.setrlimit(resource.RLIMIT_MEMLOCK, (limits[1] if unlimited else 0, limits[1]))
    if ctypes.CDLL(None).mlockall(_MCL_CURRENT_AND_FUTURE):
        raise OSError
