"""When each row of a table was logged, and which rows lie in the user's window."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from plcsvc.core.duration import parse_duration
from plcsvc.core.errors import quote
from plcsvc.lab.logs import times
from plcsvc.lab.logs.cells import kind_of, marks_in, numbers
from plcsvc.lab.logs.columns import Columns
from plcsvc.lab.logs.options import Options, Unclear
from plcsvc.lab.scenarios.trace import Series

_TIME = re.compile(
    r"(?i)time|zeit|temps|tiempo|tempo|tijd|czas|время|时间|時間|時刻|date|epoch|elapsed|millis|micros"
    rf"|^(t|ts|tid|{'|'.join(times.LONG_WORDS)}|secs?|mins?)($|[ _\[(/])"
)
_LEAST_STAMPS = 5
_NO_TIME = "give another --time, or --sample-period if it has no time"


class Timing:
    """The times of a log: one column for all its signals, or one for each. Raises Unclear."""

    def __init__(self, columns: Columns, options: Options, notes: list[str]) -> None:
        self._columns, self._table = columns, columns.table
        self._options, self._notes = options, notes
        self._calendar = times.Calendar(options.date_order, options.time_unit)
        self.used = [] if options.sample_period else self._find()  # the columns of times
        self._seconds: dict[int | None, Series] = {}
        self._first = 0.0  # the first row's time on the log's own clock
        self._is_dated = False

    def of(self, column: int) -> Series:
        """Return the times of a column's values, from the log's first row, or NaN for none."""
        if not self._seconds:
            self._read()
        if len(self.used) < 2:
            return next(iter(self._seconds.values()))
        if self._follow_their_values:
            return self._seconds[min((n for n in self.used if n > column), default=self.used[-1])]
        return self._seconds[max((n for n in self.used if n < column), default=self.used[0])]

    def window(self) -> tuple[float, float]:
        last = float(np.nanmax([np.nanmax(each) for each in (self.of(0), *self._seconds.values())]))
        start = self._moment("--start", self._options.start, 0.0, last)
        end = self._moment("--end", self._options.end, last, last)
        if not max(start, 0) < min(end, last) and (self._options.start or self._options.end):
            extent = f"lasts {last:g} s"
            if self._is_dated:
                began = datetime.fromtimestamp(self._first + self._calendar.zone, UTC)
                extent = f"begins at {began:%Y-%m-%d %H:%M:%S} and {extent}"
            raise Unclear(f"has nothing between --start and --end; it {extent}")
        return start, end

    def _moment(self, option: str, text: str | None, default: float, last: float) -> float:
        if text is None:
            return default
        with suppress(ValueError):
            seconds = parse_duration(text.removeprefix("-"))
            return last - seconds if text.startswith("-") else seconds
        kind, has_a_clock = kind_of(text), self._calendar.has_read
        if kind == "clock" and (has_a_clock or self._is_dated):
            return self._calendar.time_of_day(text, self._first) - self._first
        if kind in ("moment", "date") and self._is_dated:
            return (
                self._calendar.instant(text if kind == "moment" else f"{text} 0:00") - self._first
            )
        dated = ", or a date and time like 2026-03-01T08:00" * self._is_dated
        raise Unclear(f"{option} {quote(text)} is no time in it; give a duration like 90s{dated}")

    def _read(self) -> None:
        table, period = self._table, self._options.sample_period
        if period:
            # A file may have an empty line after every row. A longer gap is of missing rows.
            spacing = np.diff(table.lines)
            samples = np.maximum(np.round(spacing / np.median(spacing)), 1) if len(spacing) else []
            if missing := int(np.sum(samples) - len(spacing)):
                self._notes.append(f"lines with no row, counted as missing samples: {missing}")
            self._seconds[None] = np.append(0, np.cumsum(samples)) * period
            return
        for column in self.used:
            is_number = table.kinds[column] == "number"
            self._seconds[column] = self._count(column) if is_number else self._stamps(column)
        self._calendar.finish()
        self._is_dated |= self._calendar.is_dated
        for column in self.used:
            seconds, name = self._seconds[column], table.name(column)
            if len(np.unique(seconds[~np.isnan(seconds)])) < min(_LEAST_STAMPS, len(seconds)):
                raise Unclear(f"{name} holds no times; {_NO_TIME}")
            if count := int(np.isnan(seconds).sum()):
                self._notes.append(f"rows with no time in {name}, left out: {count}")
        self._first = min(float(np.nanmin(each)) for each in self._seconds.values())
        for each in self._seconds.values():
            each -= self._first

    def _count(self, column: int) -> Series:
        """Read times that are written as plain numbers."""
        values, name = self._columns.numbers(column), self._table.name(column)
        unit = self._options.time_unit
        if np.isnan(values).all():
            return values
        source = f"the time is read from {quote(name)}"
        if not unit and (packed := times.unpacked(values)) is not None:
            self._notes.append(f"{source}, and has the digits of a clock (--time-unit)")
            self._is_dated = bool(np.nanmin(values) > 1e13)
            return packed
        known = unit or times.unit_of(values, self._table.headings[column])
        in_unit = f"is in {known}" if known else "is assumed to be in seconds"
        self._notes.append(f"{source}, and {in_unit} (--time-unit)")
        seconds: Series = values * times.UNITS[known or "s"]
        self._is_dated = times.is_since_1970(float(np.nanmin(seconds)))
        return seconds

    def _stamps(self, column: int) -> Series:
        table = self._table
        pieces, dates = table.pieces(column), self._date_columns(column)
        if dates:
            pairs = zip(
                table.pieces(min(dates, key=lambda n: abs(n - column + 0.1))), pieces, strict=True
            )
            pieces = ([*map(_joined, days, clocks)] for days, clocks in pairs)
        self._notes.append(f"the time is read from {quote(table.name(column))}")
        return self._calendar.read(pieces)

    def _date_columns(self, column: int) -> list[int]:
        """Find the dates that go with a column of clock times. A workbook gives midnights."""
        table = self._table
        if table.kinds[column] != "clock":
            return []
        return [n for n, kind in enumerate(table.kinds) if kind == "date" or self._is_midnight(n)]

    def _is_midnight(self, column: int) -> bool:
        cells = self._table.glimpse(column)
        return self._table.kinds[column] == "moment" and all(
            cell.endswith(" 00:00:00") or kind_of(cell) != "moment" for cell in cells
        )

    @property
    def _follow_their_values(self) -> bool:
        data = [n for n in self._columns.numeric if n not in self.used]
        return bool(data) and data[0] < self.used[0] and data[-1] < self.used[-1]

    def _find(self) -> list[int]:
        table, numeric = self._table, self._columns.numeric
        stamps = [n for n, kind in enumerate(table.kinds) if kind == "clock"]
        moments = [n for n, kind in enumerate(table.kinds) if kind == "moment"]
        stamps = [n for n in moments if not self._is_midnight(n)] or stamps or moments
        if self._options.time:
            column = self._columns.find(self._options.time)
            is_a_day = table.kinds[column] == "date" or self._is_midnight(column)
            if table.kinds[column] == "number" and not self._advances(column):
                raise Unclear(f"{table.name(column)} does not advance as a time does; {_NO_TIME}")
            return stamps[:1] if is_a_day and stamps else [column]
        named = [n for n in numeric if _TIME.search(table.headings[n])]
        if not (found := stamps or [n for n in named if len(named) == 1 or self.is_steady(n)]):
            found = [n for n in numeric if not any(table.headings) and self.is_steady(n)]
            # A response may rise throughout as well, but not by even steps.
            found = [n for n in found if len(found) == 1 or self._is_even(n)]
        # Each pen of a trend may bring its own times, beside its values.
        data = {n for n in numeric if n not in found}
        for side in (1, -1):
            if len(pens := [n for n in found if n + side in data]) == len(found) > 1:
                return pens
        if len(found) != 1 and not stamps:
            remedy = "Give --time, or --sample-period if it has none"
            raise Unclear(f"which column is the time? {remedy}; {self._columns.listing()}")
        return found[:1]

    def _sampled(self, column: int) -> Series:
        cells = self._table.glimpse(column, 400)
        values = numbers(cells, max(marks_in(cells), default="."))
        return values[~np.isnan(values)]

    def _advances(self, column: int) -> bool:
        steps = np.diff(self._sampled(column))
        return bool(min((steps < 0).sum(), (steps > 0).sum()) <= max(len(steps) // 10, 2))

    def is_steady(self, column: int) -> bool:
        """Tell whether a column nearly always moves on, in one direction."""
        steps = np.diff(self._sampled(column))
        turns = min((steps < 0).sum(), (steps > 0).sum())
        return bool(len(steps) and turns <= len(steps) // 50 and (steps != 0).mean() > 0.05)

    def _is_even(self, column: int) -> bool:
        quarters = np.array_split(self._sampled(column), 4)
        moves = [math.fabs(part[-1] - part[0]) for part in quarters if len(part)]
        return min(moves) > max(moves) / 4


def _joined(day: str, clock: str) -> str:
    return f"{day.strip().removesuffix(' 00:00:00')} {clock.strip()}"
