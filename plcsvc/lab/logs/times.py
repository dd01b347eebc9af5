"""A column of times as seconds."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import numpy as np

from plcsvc.core.errors import quote
from plcsvc.lab.logs.cells import CLOCK, DATE, Unclear
from plcsvc.lab.scenarios.trace import Series

UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
_WORDS = {
    "ns": "ns",
    "us": "us|µs|micros(econds?)?",
    "ms": "ms|msecs?|millis(econds?)?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "days?",
    "s": "s|secs?|seconds?",
}
_MOMENT = re.compile(rf"\s*(?:({DATE})(?:T|_|,? +))?({CLOCK})\s*")
_CLOCK = re.compile(
    r"(\d+):(\d+)(?::(\d+))?(?:[.,:](\d+))? ?(?:([AaPp])[Mm])? ?(?:Z|UTC|([-+])(\d\d):?(\d\d))?"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAY = 86_400.0


def unit_of(values: Series, heading: str) -> str:
    """From the size of a count since 1970, or else from the heading."""
    first = float(np.nanmin(values))
    for unit in ("s", "ms", "us", "ns"):
        if 6e8 < first * UNITS[unit] < 4e9:
            return unit
    words = re.split(r"[\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    for unit, spelling in _WORDS.items():
        if any(re.fullmatch(spelling, word) for word in words):
            return unit
    if unknown := re.search(r"[\[(]([^\W\d]+)[\])]", heading):
        raise Unclear(f"the time's unit {quote(unknown[1])} is not known; give --time-unit")
    step = float(np.nanmedian(abs(np.diff(values)))) * _DAY  # in seconds, if they are days
    time_of_day = first < 1 and step > 0.9 and abs(math.remainder(step, 1)) < 0.02
    if (30_000 < first < 70_000 or time_of_day) and step < 86:
        raise Unclear("its times may be a spreadsheet's days; give --time-unit d, or --time-unit s")
    return "s"


def moments(cells: Sequence[str], order: str | None, unit: str | None) -> Series:
    """Dates with times of day, or times alone. NaN for a cell that is neither."""
    parts = [
        match.groups() if (match := _MOMENT.fullmatch(cell)) else (None, None) for cell in cells
    ]
    days = _days(list(dict.fromkeys(day for day, _ in parts if day)), order)
    clocks = {
        text: _seconds(text, bool(days), unit) for text in {clock for _, clock in parts} if text
    }
    times: Series = np.array([clocks.get(clock or "", math.nan) for _, clock in parts])
    if days:
        times += np.array([days.get(day or "", math.nan) for day, _ in parts])
        return times
    known = ~np.isnan(times)
    times[known] = np.unwrap(times[known], period=_DAY)  # past midnight
    return times


def _seconds(text: str, dated: bool, unit: str | None) -> float:
    match = _CLOCK.fullmatch(text)
    assert match
    first, second, third, fraction, half, sign, zone_hours, zone_minutes = match.groups()
    if third is None and not (dated or half):
        if not fraction and unit not in ("s", "min"):
            both = "--time-unit s for minutes:seconds, or --time-unit min for hours:minutes"
            raise Unclear(f"times like {quote(text)} can be read two ways; give {both}")
        if fraction or unit == "s":
            first, second, third = "0", first, second
    hours = int(first) % 12 + 12 * (half in "Pp") if half else int(first)
    zone = int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes)) if sign else 0
    return 3600 * hours + 60 * int(second) + int(third or 0) + float(f"0.{fraction or 0}") - zone


def _days(texts: list[str], order: str | None) -> dict[str, float]:
    """Seconds from the first. The order of day and month matters only if it changes these."""
    readings = {}
    for each in (order,) if order else ("dmy", "mdy", "ymd"):
        with suppress(ValueError):
            days = [_date(text, each).toordinal() for text in texts]
            readings[each] = tuple((day - days[0]) * _DAY for day in days)
    if not order and "dmy" in readings and all("." in text for text in texts):
        readings = {"dmy": readings["dmy"]}  # nobody puts the month first with dots
    if len(set(readings.values())) != 1:
        how = "can be read in more than one order" if readings else "are not all real dates"
        options = ", ".join(readings or ("dmy", "mdy", "ymd"))
        raise Unclear(f"dates like {quote(texts[0])} {how}; give --date-order, one of {options}")
    return dict(zip(texts, next(iter(readings.values())), strict=True))


def _date(text: str, order: str) -> date:
    fields = re.split(r"[-./ ]", text)
    if fields[1].isalpha():
        fields[1], order = str(_MONTHS.index(fields[1][:3].lower()) + 1), "dmy"
    elif len(fields[0]) == 4:
        order = "ymd"
    year, month, day = (int(fields[order.index(letter)]) for letter in "ymd")
    return date(year + 2000 * (year < 100), month, day)
