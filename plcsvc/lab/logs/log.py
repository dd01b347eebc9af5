"""A log's signals, from a column each, or from an HMI's rows of tag, time and value."""

import re
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from plcsvc.core.errors import quote
from plcsvc.lab.logs.cells import has_a_unit
from plcsvc.lab.logs.columns import Columns, index_of
from plcsvc.lab.logs.options import NONE, Options, Unclear
from plcsvc.lab.logs.order import in_order
from plcsvc.lab.logs.signal import Signal
from plcsvc.lab.logs.source import read_log_text
from plcsvc.lab.logs.table import read_table
from plcsvc.lab.logs.timing import Timing
from plcsvc.lab.scenarios.trace import Series

_TAG = re.compile(
    r"(?i)_?(tag|var(iable)?|signal|item|point|node|channel|entity|sensor|metric|field|pen)?"
    r"[ _]?(name|id|path)?"
)
_VALUE = re.compile(r"(?i)val(ue)?$|wert|^(state|reading|valeur|valor)$")
_VALIDITY = re.compile(r"(?i)valid|^quality|^status")
_NEGATED = re.compile(r"(in|not[ _]?)valid")
_VERDICT = re.compile(r"good|ok|bad|uncertain|(in)?valid|err|fa(il|ult)")
_STATES = re.compile(r"(?i)good|bad|uncertain|ok|(in)?valid|true|false|on|off|auto|man(ual)?|")
_ROW_NUMBER = re.compile(r"(?i)|#|n[or]?\.?|id|index|row|sample|line")


class Log:
    """A log's signals, with `notes` on what was chosen and left out. Raises Unclear."""

    def __init__(self, path: Path, options: Options) -> None:
        self.notes: list[str] = []
        self._options = options
        text = read_log_text(path, options, self.notes)
        self._table = table = read_table(text, has_times=not options.sample_period)
        self._note(table.skipped > 0, f"rows cut short, and left out: {table.skipped}")
        self._columns = Columns(table, options.decimal)
        self._timing = Timing(self._columns, options, self.notes)
        self._validity = self._find_validity()
        taken = (*self._timing.used, *self._validity)
        self._data = [n for n in self._columns.numeric if n not in taken]
        self._tag_column = self._find_tags()
        if self._tag_column is not None and options.sample_period:
            raise Unclear(
                "has a row for each tag, so it needs its times; leave out --sample-period"
            )

    @cached_property
    def names(self) -> list[str]:
        """The names of the signals."""
        if self._tag_column is None:
            return [self._table.name(n) for n in self._data if not self._counts_rows(n)]
        codes, tags = self._tags
        numeric = np.unique(codes[~np.isnan(self._long_values)])
        return [tags[code] for code in numeric if tags[code] and tags[code][0] != "$"]

    def require_plain_numbers(self) -> None:
        """Refuse a column of numbers with units, which may be the input that seems missing."""
        for column, kind in enumerate(self._table.kinds):
            cells = self._table.glimpse(column) if kind == "text" else []
            if sum(map(has_a_unit, cells)) > len(cells) / 2:
                raise Unclear(
                    f"{self._table.name(column)} has cells like {quote(cells[0])}; "
                    "remove their unit, or give --input none for a curve alone"
                )

    def listing(self) -> str:
        if self._tag_column is None:
            return self._columns.listing()
        return f"its tags are {', '.join(map(quote, self.names[:40]))}"

    def glimpse(self, name: str) -> Series:
        """Return enough of a signal to tell what kind it is."""
        if self._tag_column is None and not (self._options.start or self._options.end):
            return self._columns.glimpse(self._columns.find(name))
        noted = len(self.notes)
        try:
            return self.signal(name).values
        except Unclear:  # A flaw matters only if this signal is chosen.
            return np.zeros(1)
        finally:
            self.notes[noted:] = [n for n in self.notes[noted:] if not n.startswith(f"{name}:")]

    def signal(self, name: str) -> Signal:
        """Return a signal within the window, beginning with the value that it had at the start."""
        if self._tag_column is None:
            column = self._columns.find(name)
            name, values = self._table.name(column), self._columns.numbers(column)
            time = self._timing.of(column)
            own = ~np.isnan(time)
        else:
            name = self.names[index_of(name, self.names, self.listing())]
            (codes, tags), values, time = self._tags, self._long_values, self._timing.of(0)
            own = codes == tags.index(name)
        usable = own & ~np.isnan(values) & ~np.isnan(time)
        for column in self._validity_of(name):
            usable &= self._valid(column)
        if not usable.any():
            raise Unclear(f"{quote(name)} has no valid numbers; {self.listing()}")
        lost = int(own.sum() - usable.sum())
        self._note(lost > 0, f"{name}: invalid or empty samples: {lost}")
        whole = Signal(name, time, values, self._table.lines)
        whole = whole if usable.all() else whole.only(usable)
        return in_order(whole, *self._timing.window(), self.notes)

    @cached_property
    def _tags(self) -> tuple[NDArray[np.int32], list[str]]:
        return self._table.coded(self._tag_column or 0)

    @cached_property
    def _long_values(self) -> Series:
        table = self._table
        named = [n for n in self._data if _VALUE.search(table.headings[n])]
        unnamed = [n for n in self._data if not table.headings[n]]
        if len(columns := named or unnamed[:1] or self._data) != 1:
            raise Unclear("has a row for each tag, but no clear column of values; head it `value`")
        may_guess = not (named or self._options.validity) and len(unnamed) > 1
        if may_guess and set(table.glimpse(unnamed[1])) <= {*"012", "192"}:
            self._validity = unnamed[1:2]
        return self._columns.numbers(columns[0])

    def _validity_of(self, name: str) -> list[int]:
        """Return a signal's column of validity. Of several, that is the next to its right."""
        if len(self._validity) < 2 or self._tag_column is not None:
            return self._validity[:1]
        return [n for n in self._validity if n > self._columns.find(name)][:1]

    def _valid(self, column: int) -> NDArray[np.bool]:
        codes, cells = self._table.coded(column)
        good = _good_marks({cell.casefold() for cell in cells})
        valid = np.array([cell.casefold() in good for cell in cells])
        if {cell.casefold() for cell in cells} - {""} in ({"0", "1"}, {"true", "false"}):
            heading = self._table.headings[column].casefold()
            # Only a heading says which way a flag points. Without one, most rows are good.
            unsaid = "valid" not in heading and valid[codes].mean() < 0.5
            valid = ~valid if unsaid or _NEGATED.search(heading) else valid
        why = f"{self._table.name(column)} says which rows are valid (--validity)"
        self._note(not valid.all(), why)
        return valid[codes]

    def _find_validity(self) -> list[int]:
        """Find the columns of validity. `Status` or `Quality` may as well be a signal."""
        if given := self._options.validity:
            return [] if given.casefold() == NONE else [self._columns.find(given)]
        found = []
        for column in self._columns.headed(_VALIDITY):
            heading = self._table.headings[column].casefold()
            marks = {cell.strip().casefold() for cell in self._table.glimpse(column)} - {""}
            are_codes = len(marks) < 10 and all(mark.isdecimal() for mark in marks)
            is_opc = are_codes and any(m == "192" or len(m) == 10 for m in marks)
            by_name = "valid" in heading or (are_codes and heading.startswith("quality"))
            if by_name or is_opc or any(map(_VERDICT.match, marks)):
                found.append(column)
        return found

    def _counts_rows(self, column: int) -> bool:
        headings = self._table.headings
        is_called_so = any(headings) and _ROW_NUMBER.fullmatch(headings[column])
        return bool(is_called_so and self._timing.is_steady(column))

    def _find_tags(self) -> int | None:
        table = self._table
        texts = [n for n, kind in enumerate(table.kinds) if kind == "text" and n not in self._data]
        for column in (n for n in texts if n not in self._validity):
            heading, cells = table.headings[column], next(table.pieces(column))[:1000]
            kinds = {cell.strip() for cell in table.glimpse(column)}
            if heading and _TAG.fullmatch(heading) and self._columns.headed(_VALUE):
                return column
            if len(kinds) >= len(table.sample) / 3 or all(map(_STATES.fullmatch, kinds)):
                continue
            alternating = sum(a != b for a, b in pairwise(cells)) > len(cells) / 4
            if alternating or (column == 0 and not heading) or self._is_grouped_by(column):
                return column
        return None

    def _is_grouped_by(self, column: int) -> bool:
        """Tell whether the time begins again wherever that column changes."""
        if len(self._data) != 1 or self._options.sample_period:
            return False
        changes = np.flatnonzero(np.diff(self._table.coded(column)[0]))
        steps = np.diff(self._timing.of(0))
        return bool(len(changes) and (steps[changes] * np.nanmedian(steps) < 0).all())

    def _note(self, applies: bool, text: str) -> None:
        if applies and text not in self.notes:
            self.notes.append(text)


def _good_marks(marks: set[str]) -> set[str]:
    """Return the marks of validity that mean good: words, 1, OPC DA's 192, or OPC UA's 0."""
    codes = {int(mark): mark for mark in marks if mark.isdecimal() and len(mark) < 11}
    words = {mark for mark in marks if re.match(r"good|ok|valid|true|yes", mark)}
    if any(192 <= code < 220 for code in codes):
        return {mark for code, mark in codes.items() if 192 <= code < 220}
    only_faults = {""} if "" in marks and not codes else marks
    return words or ({codes[1]} if 1 in codes else {codes[0]} if 0 in codes else only_faults)
