"""Durations: a number of seconds, or text such as "100ms", "9.5min" or "2h"."""

import math
import re
from typing import Annotated

from pydantic import BeforeValidator

from plcsvc.core.errors import quote

# A timer may end this many seconds early, so that ten scans of 0.1 s count as a whole second.
INSTANT = 1e-9

_SECONDS_PER = {"": 1, "s": 1, "sec": 1, "min": 60, "h": 3600, "d": 86_400}
_TEXT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]*)\s*")
# These spellings are refused, but the message suggests ours.
_ALSO_WRITTEN = {
    "ms": "msec millisecond milliseconds",
    "s": "secs second seconds",
    "min": "m mins minute minutes",
    "h": "hr hrs hour hours",
    "d": "day days",
}


def parse_duration(value: object) -> float:
    """Seconds, finite and not negative."""
    text = str(value).lower() if isinstance(value, str | int | float) else ""
    match = _TEXT.fullmatch(text) if len(text) < 100 else None
    if match is None or match[2] not in ("ms", *_SECONDS_PER):
        raise ValueError(f"{quote(value)} is not a duration; {_remedy(match)}")
    number, unit = float(match[1]), match[2]
    seconds = number / 1000 if unit == "ms" else number * _SECONDS_PER[unit]
    if not 0 <= seconds < math.inf:
        raise ValueError(f"{quote(value)} must be a finite time, 0 or more")
    return seconds


def _remedy(match: re.Match[str] | None) -> str:
    for unit, spellings in _ALSO_WRITTEN.items():
        if match and match[2] in spellings.split():
            return f"did you mean {match[1] + unit!r}?"
    return 'write seconds as a number, or text like "100ms", "10s", "9.5min" or "2h"'


DURATION = BeforeValidator(parse_duration)
Duration = Annotated[float, DURATION]
