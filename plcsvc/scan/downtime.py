"""How long the scan was down before this start, for `resume_within` and for shelved alarms."""

import ctypes
import math
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

KEY = "last_seen"
_CLOCK_NOT_SYNCHRONISED = 5  # TIME_ERROR, from adjtimex(2)


def stamp() -> dict[str, Any]:
    """To be retained regularly while the scan runs."""
    uptime = time.clock_gettime(time.CLOCK_BOOTTIME)
    return {"version": 1, "boot": _boot(), "uptime": uptime, "wall": time.time()}


def since(last: Any) -> float:
    """Wall seconds since that stamp, or infinity if that cannot be known."""
    now = stamp()
    with suppress(LookupError, TypeError):
        on_the_wall = float(now["wall"] - last["wall"])
        if now["boot"] and now["boot"] == last["boot"]:
            return max(float(now["uptime"] - last["uptime"]), on_the_wall, 0.0)
        # A computer with no clock battery wakes up at the time at which it lost its power.
        if _is_synchronised() and on_the_wall >= now["uptime"]:
            return on_the_wall
    return math.inf


@cache
def _boot() -> str:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""


def _is_synchronised() -> bool:
    only_read = ctypes.create_string_buffer(512)  # a struct timex with no mode bits set
    return 0 <= int(ctypes.CDLL(None).adjtimex(only_read)) < _CLOCK_NOT_SYNCHRONISED
