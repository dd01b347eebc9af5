"""A table's columns: finding one by what the user typed, and reading its numbers."""

import re
from collections.abc import Callable

import numpy as np

from plcsvc.core.errors import quote, suggest
from plcsvc.lab.logs.cells import is_switch, marks_in, numbers
from plcsvc.lab.logs.options import Unclear
from plcsvc.lab.logs.table import Table, spread
from plcsvc.lab.scenarios.trace import Series


class Columns:
    def __init__(self, table: Table, decimal: str | None) -> None:
        self.table, self._decimal = table, decimal
        self.numeric = [
            n
            for n, kind in enumerate(table.kinds)
            if kind == "number" or (kind == "text" and is_switch(table.glimpse(n)))
        ]

    def listing(self) -> str:
        table = self.table
        cells = (table.headings[n] or f"starts with {c}" for n, c in enumerate(table.sample[0]))
        listed = [f"{n} {quote(cell)}" for n, cell in enumerate(cells, start=1)]
        return f"its columns are {', '.join(listed[:40])}"

    def find(self, given: str) -> int:
        names = [self.table.name(n) for n in range(len(self.table.kinds))]
        if given not in names and given.isdecimal() and 1 <= int(given[:9]) <= len(names):
            return int(given) - 1
        return index_of(given, names, self.listing())

    def headed(self, heading: re.Pattern[str]) -> list[int]:
        return [n for n, text in enumerate(self.table.headings) if heading.search(text)]

    def numbers(self, column: int) -> Series:
        mark = self._mark(column)
        return np.concatenate([numbers(cells, mark) for cells in self.table.pieces(column)])

    def glimpse(self, column: int) -> Series:
        values = numbers(self.table.glimpse(column), self._mark(column))
        return values[~np.isnan(values)]

    def _mark(self, column: int) -> str:
        table = self.table
        if self._decimal:
            return self._decimal
        cells = table.glimpse(column, 5000)
        others = (row[n] for row in spread(table.sample) for n in self.numeric)
        if len(marks := marks_in(cells) or marks_in(others)) == 1:
            return marks.pop()
        text = "".join(cells)
        if "," in text or ("." in text and (marks or table.separator == ";")):
            example = next(cell for cell in cells if "," in cell or "." in cell)
            raise Unclear(
                f"the decimal mark in {quote(example)} is unclear; give --decimal . or --decimal ,"
            )
        return "."


def without_unit(name: str) -> str:
    return re.sub(r"\s*[\[(].*", "", name)


def index_of(given: str, names: list[str], listing: str) -> int:
    """Find a name as it is typed, or else in any case and brackets, or else without its unit."""
    forms: list[Callable[[str], str]] = [
        str,
        lambda name: re.sub(r"[\[\]()]", "", name).casefold(),
        lambda name: without_unit(name).casefold(),
    ]
    for form in forms:
        matches = [n for n, name in enumerate(names) if form(name) == form(given.strip())]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise Unclear(f"more than one column is {quote(given)}; give its number: {listing}")
    hint = suggest(given, names)
    raise Unclear(f"has no {quote(given)}; {hint if hint.startswith('did') else listing}")
