"""A log's signals, from a column each, or from an HMI's rows of tag, time and value."""

import gc
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from plcsvc.core.errors import quote, suggest
from plcsvc.files.text import read_text
from plcsvc.lab.logs import times
from plcsvc.lab.logs.cells import Unclear, marks_in, numbers
from plcsvc.lab.logs.table import Table, read_table, spread
from plcsvc.lab.scenarios.trace import Series

MOST_BYTES = 200 * 2**20

_TIME = re.compile(
    r"(?i)time|zeit|temps|tiempo|date|epoch|elapsed|millis|micros"
    r"|^(t|ts|secs?|seconds|min(ute)?s?)($|[ _\[(/])"
)
_TAG = re.compile(r"(?i)(tag|var(iable)?|signal|item|point|node|channel)?[ _]?(name|id|path)?")
_VALUE = re.compile(r"(?i)val(ue)?$|wert")
_VALIDITY = re.compile(r"(?i)valid|^quality|^status")
_STATES = re.compile(r"(?i)good|bad|uncertain|ok|(in)?valid|true|false|on|off|auto|man(ual)?|")
_ROW_NUMBER = re.compile(r"(?i)|#|n[or]?\.?|id|index|row|sample|line")


@dataclass(frozen=True)
class Options:
    time: str | None = None
    input: str | None = None
    output: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    time_unit: str | None = None


class Signal(NamedTuple):
    name: str
    time: Series  # seconds, never falling
    values: Series


class Log:
    """Raises Unclear. `notes` says what was chosen and what was left out."""

    def __init__(self, path: Path, options: Options) -> None:
        text = read_text(path, MOST_BYTES, legacy=True)
        gc.disable()  # millions of rows, and no cycle among them
        try:
            self._table = table = read_table(text)
        finally:
            gc.enable()
        self._options = options
        self.notes = [f"rows cut short, and left out: {table.skipped}"] * bool(table.skipped)
        self._numeric = [n for n, kind in enumerate(table.kinds) if kind == "number"]
        self._tag_column = self._find_tags()
        self._time_column = self._find_time()
        self._validity = _first(table, _VALIDITY)
        self._data = [n for n in self._numeric if n not in (self._time_column, self._validity)]

    @cached_property
    def names(self) -> list[str]:
        """Of the signals."""
        if self._tag_column is None:
            return [self._table.name(n) for n in self._data if not self._counts_rows(n)]
        numeric = self._tags[~np.isnan(self._long_values)]
        return [name for name in dict.fromkeys(numeric.tolist()) if name and name[0] != "$"]

    def listing(self, of_columns: bool = False) -> str:
        table = self._table
        if self._tag_column is not None and not of_columns:
            return f"its tags are {', '.join(map(quote, self.names[:40]))}"
        cells = (
            table.headings[n] or f"starts with {table.rows[0][n]}" for n in range(len(table.kinds))
        )
        listed = [f"{n} {quote(cell)}" for n, cell in enumerate(cells, start=1)]
        return f"its columns are {', '.join(listed[:40])}"

    def glimpse(self, name: str) -> Series:
        """Enough of a signal to tell what kind it is."""
        if self._tag_column is not None:
            return self.signal(name).values
        column = self._column(name)
        values = numbers(
            [row[column] for row in spread(self._table.rows, 20_000)], self._mark(column)
        )
        return values[~np.isnan(values)]

    def signal(self, name: str) -> Signal:
        if self._tag_column is None:
            column = self._column(name)
            name, values = self._table.name(column), self._numbers(column)
            rows = np.flatnonzero(~np.isnan(self._times))
        else:
            name = self.names[_index(name, self.names, self.listing())]
            values, rows = self._long_values, np.flatnonzero(self._tags == name)
        usable = rows[self._valid[rows] & ~np.isnan(values[rows] + self._times[rows])]
        if not len(usable):
            raise Unclear(f"{quote(name)} has no numbers; {self.listing()}")
        self._note(
            len(usable) < len(rows),
            f"{name}: invalid or empty samples: {len(rows) - len(usable)}",
        )
        if self._times[usable[0]] > self._times[usable[-1]]:
            usable = usable[::-1]
        return Signal(name, self._in_order(usable), values[usable])

    def _in_order(self, rows: NDArray[np.intp]) -> Series:
        time = self._times[rows] - np.nanmin(self._times)
        if len(back := np.flatnonzero(np.diff(time) < 0)):
            line = self._table.lines[rows[back[0] + 1]]
            raise Unclear(
                f"its time goes back at line {line}; cut it there, or give another --time"
            )
        stamps, firsts, counts = np.unique(time, return_index=True, return_counts=True)
        if (
            len(stamps) < 2
            or np.median(counts) < 2
            or np.ptp(np.diff(stamps)) > np.median(np.diff(stamps))
        ):
            return time
        self._note(
            True, "the time stamps are coarser than the samples, which were spread between them"
        )
        place = np.arange(len(time)) - np.repeat(firsts, counts)
        place[: counts[0]] += max(counts[1] - counts[0], 0)  # the log began part-way through
        full = np.repeat(np.maximum(counts, np.median(counts)), counts)
        spaced: Series = time + np.median(np.diff(stamps)) * place / np.maximum(full, place + 1)
        return spaced

    @cached_property
    def _times(self) -> Series:
        table, column, options = self._table, self._time_column, self._options
        if table.kinds[column] == "number":
            values = self._numbers(column)
            unit = options.time_unit or times.unit_of(values, table.headings[column])
            self._note(True, f"the time is {table.name(column)}, in {unit}")
            seconds: Series = (values - np.nanmin(values)) * times.UNITS[unit]
        else:
            cells = table.column(column)
            if table.kinds[column] == "clock" and "date" in table.kinds:
                days = table.column(table.kinds.index("date"))
                cells = [
                    f"{day.strip()} {cell.strip()}" for day, cell in zip(days, cells, strict=True)
                ]
            self._note(True, f"the time is {table.name(column)}")
            seconds = times.moments(cells, options.date_order, options.time_unit)
        if (count := int(np.isnan(seconds).sum())) == len(seconds):
            raise Unclear(f"{table.name(column)} holds no times; give another --time")
        self._note(count > 0, f"rows with no time, left out: {count}")
        return seconds

    @cached_property
    def _tags(self) -> NDArray[np.object_]:
        return np.array(
            [cell.strip() for cell in self._table.column(self._tag_column or 0)], object
        )

    @cached_property
    def _long_values(self) -> Series:
        named = [n for n in self._data if _VALUE.search(self._table.headings[n])]
        unnamed = [n for n in self._data if not self._table.headings[n]]
        if len(columns := named or unnamed[:1] or self._data) != 1:
            raise Unclear("has a row for each tag, but no clear column of values; head it `value`")
        if (
            not named
            and len(unnamed) > 1
            and set(self._table.column(unnamed[1])) <= {*"012", "192"}
        ):
            self._validity = unnamed[1]
        return self._numbers(columns[0])

    @cached_property
    def _valid(self) -> NDArray[np.bool]:
        if self._validity is None:
            return np.ones(len(self._table.rows), bool)
        cells = self._table.column(self._validity)
        good = _good_marks({cell.strip().casefold() for cell in set(cells)})
        return np.array([cell.strip().casefold() in good for cell in cells])

    def _find_time(self) -> int:
        table = self._table
        if self._options.time:
            column = self._column(self._options.time)
            return (
                table.kinds.index("clock")
                if table.kinds[column] == "date" and "clock" in table.kinds
                else column
            )
        for kind in ("moment", "clock"):
            if kind in table.kinds:
                return table.kinds.index(kind)
        found = [n for n in self._numeric if _TIME.search(table.headings[n])]
        found = [n for n in found if len(found) == 1 or self._is_steady(n)]
        if not found and not any(table.headings):
            found = [n for n in self._numeric if self._is_steady(n)]
            # A response may rise throughout as well, but not by even steps.
            found = [n for n in found if len(found) == 1 or self._is_even(n)]
        if len(found) != 1:
            raise Unclear(f"which column is the time? Give --time; {self.listing(True)}")
        return found[0]

    def _sampled(self, column: int) -> Series:
        cells = [row[column] for row in spread(self._table.rows)]
        values = numbers(cells, max(marks_in(cells), default="."))
        return values[~np.isnan(values)]

    def _is_steady(self, column: int) -> bool:
        """Nearly always moving on, in one direction."""
        steps = np.diff(self._sampled(column))
        turns = min((steps < 0).sum(), (steps > 0).sum())
        return bool(len(steps) and turns <= len(steps) // 50 and (steps != 0).mean() > 0.05)

    def _is_even(self, column: int) -> bool:
        halves = [
            abs(part[-1] - part[0])
            for part in np.array_split(self._sampled(column), 4)
            if len(part)
        ]
        return bool(min(halves) > max(halves) / 4)

    def _counts_rows(self, column: int) -> bool:
        heading = self._table.headings[column]
        return bool(
            any(self._table.headings) and _ROW_NUMBER.fullmatch(heading) and self._is_steady(column)
        )

    def _find_tags(self) -> int | None:
        table = self._table
        for column in (n for n, kind in enumerate(table.kinds) if kind == "text"):
            heading, cells = (
                table.headings[column],
                [row[column].strip() for row in table.rows[:1000]],
            )
            if heading and _TAG.fullmatch(heading) and _first(table, _VALUE) is not None:
                return column
            alternating = sum(a != b for a, b in pairwise(cells)) > len(cells) / 4
            few = len(set(cells)) < len(cells) / 3 and not all(map(_STATES.fullmatch, set(cells)))
            if few and (alternating or (column == 0 and not heading)):
                return column
        return None

    def _column(self, given: str) -> int:
        names = [self._table.name(n) for n in range(len(self._table.kinds))]
        if given not in names and given.isdecimal() and 1 <= int(given[:9]) <= len(names):
            return int(given) - 1
        return _index(given, names, self.listing(True))

    def _numbers(self, column: int) -> Series:
        return numbers(self._table.column(column), self._mark(column))

    def _mark(self, column: int) -> str:
        table = self._table
        if self._options.decimal:
            return self._options.decimal
        rows = spread(table.rows, 5000)
        cells = [row[column] for row in rows]
        marks = marks_in(cells) or marks_in(row[n] for row in spread(rows) for n in self._numeric)
        if len(marks) == 1:
            return marks.pop()
        text = "".join(cells)
        if "," in text or ("." in text and (marks or table.separator == ";")):
            example = next(cell for cell in cells if "," in cell or "." in cell)
            raise Unclear(
                f"the decimal mark in {quote(example)} is unclear; give --decimal . or --decimal ,"
            )
        return "."

    def _note(self, applies: bool, text: str) -> None:
        if applies and text not in self.notes:
            self.notes.append(text)


def _first(table: Table, heading: re.Pattern[str]) -> int | None:
    return next((n for n, text in enumerate(table.headings) if heading.search(text)), None)


def _index(given: str, names: list[str], listing: str) -> int:
    """By its whole name, or else without regard to case, or else without its unit."""
    for form in (str, str.casefold, lambda name: re.sub(r"\s*[\[(].*", "", name).casefold()):
        matches = [n for n, name in enumerate(names) if form(name) == form(given.strip())]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise Unclear(f"more than one column is {quote(given)}; give its number: {listing}")
    hint = suggest(given, names)
    raise Unclear(f"has no {quote(given)}; {hint if hint.startswith('did') else listing}")


def _good_marks(marks: set[str]) -> set[str]:
    """Which marks in a column of validity mean good: words, 1, OPC DA's 192, or OPC UA's 0."""
    codes = {int(mark): mark for mark in marks if mark.isdecimal() and len(mark) < 11}
    words = {mark for mark in marks if re.match(r"good|ok|valid|true|yes", mark)}
    if any(192 <= code < 220 for code in codes):
        return {mark for code, mark in codes.items() if 192 <= code < 220}
    return words or ({codes[1]} if 1 in codes else {codes[0]} if 0 in codes else marks)
