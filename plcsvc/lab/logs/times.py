"""Times as people write them, in seconds."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date

import numpy as np
from numpy.typing import NDArray

from plcsvc.core.errors import quote
from plcsvc.lab.logs.cells import CLOCK, COMPACT, CTIME, DATE
from plcsvc.lab.logs.options import Unclear
from plcsvc.lab.scenarios.trace import Series

UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
_SECONDS = "se[ck][ou]nd[a-z]{0,2}|segundos?"
LONG_WORDS = _SECONDS, "minut[a-z]{0,2}", "hours?|stunden?|heures?|horas?"
_WORDS = {
    "ns": f"ns|nano({_SECONDS})",
    "us": f"us|[µμ]s|micros|mi[ck]ro({_SECONDS})",
    "ms": f"ms|мс|msecs?|millis|mill?is?({_SECONDS})",
    "min": f"mins?|мин|分|{LONG_WORDS[1]}",
    "h": f"h|hrs?|std|ч|{LONG_WORDS[2]}",
    "d": "days?|tagen?|jours?|d[ií]as?",
    "s": f"s|се?к?|秒|se[ckg]s?|{_SECONDS}",
}
_MOMENT = re.compile(rf"\s*(?:({DATE})(?:T|_|-|,? +))?({CLOCK})\s*")
_COMPACT, _CTIME = re.compile(COMPACT), re.compile(CTIME)
_CLOCK = re.compile(
    r"(\d+):(\d+)(?::(\d+))?(?:[.,:;](\d+))?\s?(?:([AaPp])\.?[Mm]\.?(?!T))? ?"
    r"(?:(?:UTC|GMT)?([-+])(\d\d):?(\d\d)?|([A-Z]+))?"
)
_SUMMER = re.compile(r"BST|[CEW]EST|MESZ|.*DT")
# The months in English, German, French, Spanish and Italian.
_MONTHS = (
    *("jan|jän|ene|gen", "f[eé][bv]", "m[aä]r|mrz", "a[pvb]r", "ma[yig]", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ckt]t", "nov", "d[eéi][cz]"),
)
_LATEST = 4e9  # seconds since 1970
_DAY, _EPOCH = 86_400.0, date(1970, 1, 1).toordinal()


def is_since_1970(seconds: float) -> bool:
    return 6e8 < seconds < _LATEST


def unit_of(values: Series, heading: str) -> str | None:
    """Find the unit from the heading, or else from the size of a count since 1970, or give None."""
    plain = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower()
    words = re.split(r"[\W_]+", re.sub(r"of[\W_]*day", "", plain))
    words += [
        re.sub("^(time(stamp)?|zeit|elapsed)(in)?", "", word) for word in words if word != "times"
    ]
    first = float(np.nanmin(values))
    for unit, spelling in _WORDS.items():
        # No clock has run for longer than since 1970, whatever the heading says.
        if first * UNITS[unit] < _LATEST and any(re.fullmatch(spelling, word) for word in words):
            return unit
    for unit in ("s", "ms", "us", "ns"):
        if is_since_1970(first * UNITS[unit]):
            return unit
    if unknown := re.search(r"[\[(]([^\W\d]+)[\])]", heading):
        raise Unclear(f"the time's unit {quote(unknown[1])} is not known; give --time-unit")
    steps = abs(np.diff(values[~np.isnan(values)]))
    step = float(np.median(steps)) * _DAY if len(steps) else 0.0  # in seconds, if they are days
    time_of_day = first < 1 and step > 0.9 and abs(math.remainder(step, 1)) < 0.02
    if (30_000 < first < 70_000 or time_of_day) and step < 86:
        raise Unclear("its times may be a spreadsheet's days; give --time-unit d, or --time-unit s")
    return None


def unpacked(values: Series) -> Series | None:
    """Return seconds if the numbers are the digits of a clock, like 100059 or 20240314100059."""
    known = values[~np.isnan(values)]
    hours, minutes, seconds = known // 10**4 % 100, known // 100 % 100, known % 100
    is_dated = 1.99e13 < known.min() < 2.1e13
    # A plain count would pass through 60 to 99 on its way to the next hundred.
    skips = known.max() < 240_000 and 1 < len(np.unique(known // 100)) < len(known) / 3
    if (
        not (is_dated or skips)
        or max(hours.max() / 24, minutes.max() / 60, seconds.max() / 60) >= 1
    ):
        return None
    result = values // 10**4 % 100 * 3600 + values // 100 % 100 * 60 + values % 100
    for day in np.unique(known // 10**6) if is_dated else ():
        try:
            ordinal = date.fromisoformat(f"{day:.0f}").toordinal()
        except ValueError:
            return None
        result[values // 10**6 == day] += (ordinal - _EPOCH) * _DAY
    return result


class Calendar:
    """Reads dates with times of day, or times alone.

    The order of day and month shows only in all the dates together, so the days are added to the
    arrays that `read` has returned when `finish` is called.
    """

    def __init__(self, order: str | None, unit: str | None) -> None:
        self._order, self._unit = order, unit
        self._days: dict[str, int] = {}
        self._read: list[tuple[Series, NDArray[np.int32]]] = []
        self.zone = 0.0  # how far the first row's clock is ahead of UTC

    @property
    def has_read(self) -> bool:
        return bool(self._read)

    @property
    def is_dated(self) -> bool:
        return bool(self._days)

    def read(self, pieces: Iterable[Sequence[str]]) -> Series:
        """Parse a column of times. A cell that is no time becomes NaN."""
        seconds: list[Series] = []
        codes, days = [], self._days
        for cells in pieces:
            parts = [*map(_parts, cells)]
            codes.append(
                np.array([days.setdefault(d, len(days)) if d else -1 for d, _ in parts], np.int32)
            )
            clocks = {clock: self._clock(clock) for _, clock in parts if clock}
            if clocks and not (seconds or self._read):
                self.zone = next(iter(clocks.values()))[1] or 0.0
            in_utc = {text: local - (zone or 0) for text, (local, zone) in clocks.items()}
            seconds.append(np.array([in_utc.get(clock or "", math.nan) for _, clock in parts]))
        self._read.append((times := np.concatenate(seconds), np.concatenate(codes)))
        return times

    def finish(self) -> None:
        if self._days:
            self._order = _order_of(list(self._days), self._order)
        midnights = np.array([*map(self._midnight, self._days), math.nan])
        for times, codes in self._read:
            if self._days:
                times += midnights[codes]
            else:
                known = ~np.isnan(times)
                times[known] = _unwrapped(times[known])

    def instant(self, text: str) -> float:
        """Parse one more date and time. Without a zone it is on the log's own clock."""
        day, clock = _parts(text.strip())
        assert day
        assert clock
        self._order = _order_of([day], self._order)
        local, zone = self._clock(clock, is_time_of_day=True)
        return self._midnight(day) + local - (self.zone if zone is None else zone)

    def time_of_day(self, text: str, first: float) -> float:
        """Return the first such time of day, from an hour before the log's `first`."""
        local, zone = self._clock(text.strip(), is_time_of_day=first > _DAY)
        return first + (local - (self.zone if zone is None else zone) - first + 3600) % _DAY - 3600

    def _midnight(self, text: str) -> float:
        return (_date(text, self._order or "dmy").toordinal() - _EPOCH) * _DAY

    def _clock(self, text: str, is_time_of_day: bool = False) -> tuple[float, float | None]:
        """Return the seconds since midnight, and the zone's lead if there is a zone."""
        match = _CLOCK.fullmatch(text)
        assert match
        first, second, third, fraction, half, sign, zone_hours, zone_minutes, name = match.groups()
        if third is None and not (self._days or half or is_time_of_day):
            if not fraction and self._unit not in ("s", "min"):
                both = "--time-unit s for minutes:seconds, or --time-unit min for hours:minutes"
                raise Unclear(f"times like {quote(text)} can be read two ways; give {both}")
            if fraction or self._unit == "s":
                first, second, third = "0", first, second
        hours = int(first) % 12 + 12 * (half in "Pp") if half else int(first)
        zone = 3600.0 * bool(_SUMMER.fullmatch(name)) if name else None
        if sign:
            zone = int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
        return 3600 * hours + 60 * int(second) + int(third or 0) + float(f"0.{fraction or 0}"), zone


def _unwrapped(times: Series) -> Series:
    """Let a clock with no date run on past midnight, past noon, or past the hour."""
    for low, period in ((0, 3600), (3600, _DAY / 2)):
        is_within = len(times) > 1 and low <= times.min() and times.max() < low + period
        if is_within and abs(np.diff(times)).max() > 0.9 * period:
            return np.unwrap(times, period=period)
    return np.unwrap(times, period=_DAY)


def _parts(cell: str) -> tuple[str | None, str | None]:
    """Split a cell into its date and its time of day."""
    if match := _MOMENT.fullmatch(cell):
        return match[1], match[2]
    if match := _COMPACT.fullmatch(cell.strip()):
        return "-".join(match.groups()[:3]), ":".join(match.groups()[3:])
    if match := _CTIME.fullmatch(cell.strip()):
        return f"{match[1]} {match[2]} {match[4]}", match[3]
    return None, None


def _order_of(texts: list[str], given: str | None) -> str:
    """Find the order of day and month, which matters only if it changes the time between dates."""
    readings = {}
    for order in (given,) if given else ("dmy", "mdy", "ymd"):
        with suppress(ValueError, OverflowError):
            days = [_date(text, order).toordinal() for text in texts]
            readings[order] = tuple(day - days[0] for day in days)
    if "dmy" in readings and all("." in text for text in texts):
        return "dmy"  # Nobody puts the month first with dots.
    if not readings:
        remedy = "give another --date-order" if given else "correct them"
        raise Unclear(f"dates like {quote(texts[0])} are not all real dates; {remedy}")
    if len(set(readings.values())) > 1:
        how = f"can be read in more than one order; give --date-order, one of {', '.join(readings)}"
        raise Unclear(f"dates like {quote(texts[0])} {how}")
    return next(iter(readings))


def _date(text: str, order: str) -> date:
    """Parse a date whose parts are in that order. Raises ValueError."""
    fields, words = re.findall(r"\d+", text), re.findall(r"[^\W\d_]{3,}", text.casefold())
    if words:  # A weekday comes before the month.
        month = [bool(re.match(name, words[-1])) for name in _MONTHS].index(True) + 1
        fields, order = [fields[0], str(month), fields[1]], "dmy"
    if len(fields[0]) == 4:
        order = "ymd"
    year, month, day = (int(fields[order.index(letter)]) for letter in "ymd")
    return date(year + 2000 * (year < 100), month, day)
