"""From text to columns of cells: the separator, the header, and where the data begin."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from operator import methodcaller
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from plcsvc.core.errors import printable
from plcsvc.lab.logs.cells import CLOCK, DATE, kind_of
from plcsvc.lab.logs.options import Unclear

MOST_ROWS = 5_000_000
_MOST_COLUMNS = 1000
_HEADER_WITHIN = 200  # lines
_SAMPLE, _PIECE = 10_000, 2**18  # rows, and characters
_SPACES = " "
_WORD = re.compile(rf'"([^"]*)"|((?:(?:{DATE}) +)?(?:{CLOCK})(?!\S)|\S+)')
_UNIT = re.compile(
    r"[\[(].*[\])]|[mµu]?s|sec(ond)?s?|min(utes)?|h|hours|.*[%°℃].*|[CFK]|(?i:deg.*|percent|units?)"
    r"|.{1,4}/.{1,4}|m?bar[ag]?|[hkM]?Pa|psi[ag]?|[mkM]?[WVA]|[cm]?m|m?[lL]|k?g|rpm|Hz|pH|ppm|-|"
    r"|(?i:(yy|dd|hh|mm).*)"
)

T = TypeVar("T")


@dataclass
class Table:
    """Columns of cells. A piece of a column is kept as one string, to save memory."""

    headings: list[str]  # A heading is empty where there is none.
    kinds: list[str]
    separator: str
    lines: NDArray[np.int32] = field(init=False)  # Each row's line in the file, from 1.
    sample: list[list[str]] = field(default_factory=list)  # Some rows from all along.
    skipped: int = 0  # The number of rows that were cut short.
    stored: list[list[str]] = field(default_factory=list)

    def pieces(self, column: int) -> Iterator[list[str]]:
        return (piece[column].split("\n") for piece in self.stored)

    def cells(self, column: int) -> list[str]:
        return [*chain.from_iterable(self.pieces(column))]

    def glimpse(self, column: int, count: int = _SAMPLE) -> list[str]:
        return [row[column] for row in spread(self.sample, count)]

    def coded(self, column: int) -> tuple[NDArray[np.int32], list[str]]:
        """Return a code for each row, and the cell that each code stands for."""
        known: dict[str, int] = {}
        codes = [
            np.array([known.setdefault(cell.strip(), len(known)) for cell in cells], np.int32)
            for cells in self.pieces(column)
        ]
        return np.concatenate(codes), list(known)

    def name(self, index: int) -> str:
        return self.headings[index] or f"column {index + 1}"


def spread(items: Sequence[T], count: int = 400) -> Sequence[T]:
    """Return an even sample. The stride is odd, so alternating rows are both sampled."""
    return items[:: (len(items) // count) | 1]


def read_table(text: str, has_times: bool = True) -> Table:
    """Read a table of which nothing is known in advance. Raises Unclear."""
    if (count := text.count("\n")) > MOST_ROWS:
        raise Unclear(f"has more than {MOST_ROWS:,} lines; cut it down to the test")
    if "\0" in (text := text.rstrip("\0")):
        raise Unclear("is not text; export it as CSV")
    stride = (count // 400) | 1
    sample = [line for piece in _pieces(text, str) for line in piece[::stride]]
    sample = [line for line in sample if line.strip() and len(line) < 100_000]
    mend: Callable[[str], str] = str
    if sample and all(re.fullmatch(r'"[^"]*"', line) for line in sample):  # a line is one field
        mend = methodcaller("strip", '"')
    elif not has_times and sum(kind_of(line) == "number" for line in sample) > 0.9 * len(sample):
        mend = str if "," in sample[0] and kind_of(sample[0]) == "text" else _with_a_second_column
    separator, kinds = _dialect([*map(mend, sample)])
    head = list(islice(chain.from_iterable(_pieces(text, mend)), _HEADER_WITHIN))
    rows = enumerate(_split(head, separator))
    if (start := next((n for n, cells in rows if _is_data(cells, kinds)), None)) is None:
        raise Unclear(f"has no rows of numbers in its first {_HEADER_WITHIN} lines")
    table = Table(_headings(head[:start], separator, kinds), kinds, separator)
    pieces = (_split(piece, separator) for piece in _pieces(text, mend))
    _fill(table, pieces, start, stride=(count // _SAMPLE) | 1)
    return table


def read_table_headed(text: str, names: Sequence[str]) -> Table:
    """Read the table under the line that has most of these headings. Its rows may end early."""
    lines, wanted = text.split("\n"), {name.casefold() for name in names}
    candidates = (
        ([cell.strip().strip('" ') for cell in line.split(separator)], separator, number)
        for number, line in enumerate(lines[:_HEADER_WITHIN], start=1)
        for separator in ",;\t|"
    )
    headings, separator, start = max(
        candidates, key=lambda each: len(wanted & {*map(str.casefold, each[0])})
    )
    table = Table(headings, ["empty"] * len(headings), separator)
    try:
        rows = csv.reader([""] * start + lines[start:], delimiter=separator)
        _fill(table, [rows], start, stride=1)
    except csv.Error as error:
        raise Unclear(f"line {rows.line_num}: {error}; check its quotes") from None
    table.kinds = [_commonest(map(kind_of, table.glimpse(n))) for n in range(len(headings))]
    return table


def _pieces(text: str, mend: Callable[[str], str]) -> Iterator[list[str]]:
    """Yield the lines, some thousands at a time."""
    begin = 0
    while begin <= len(text):
        end = found if (found := text.find("\n", begin + _PIECE)) >= 0 else len(text)
        lines = text[begin:end].split("\n")
        yield lines if mend is str else [*map(mend, lines)]
        begin = end + 1


def _with_a_second_column(line: str) -> str:
    """Add a zero, which makes a single curve a table, and is never chosen as a signal."""
    return line and f"{line}\t{0 if kind_of(line) == 'number' else '-'}"


def _fill(table: Table, pieces: Iterable[Iterable[list[str]]], start: int, stride: int) -> None:
    """Store the rows after line `start`. Where no column's kind is known, no row is left out."""
    kinds, width, number, all_lines = table.kinds, len(table.kinds), 0, []
    needed = max((n + 1 for n, kind in enumerate(kinds) if kind != "empty"), default=0)
    for piece in pieces:
        rows, lines = [], []
        for cells in piece:
            if (number := number + 1) <= start:
                continue
            if len(cells) != width:
                if needed and not _is_data(cells[:width] + [""] * (width - len(cells)), kinds):
                    continue  # a blank line, a comment or a footer
                if any(cell.strip() for cell in cells[width:]):
                    raise Unclear(
                        f"line {number} has more cells than the others; check its separators"
                    )
                if len(cells) < needed:
                    table.skipped += 1
                    continue
                cells = cells[:width] + [""] * (width - len(cells))
            rows.append(cells)
            lines.append(number)
        if rows:
            table.stored.append(["\n".join(column) for column in zip(*rows, strict=True)])
            table.sample += rows[::stride]
            all_lines.append(np.array(lines, np.int32))
    if not all_lines:
        raise Unclear("has no whole row of data; check its contents and separators")
    table.lines = np.concatenate(all_lines)


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Split each line by itself, so that a stray quote cannot swallow the rest of the file."""
    for line in lines:
        if separator == _SPACES:
            plain = ":" not in line and '"' not in line
            yield line.split() if plain else [a or b for a, b in _WORD.findall(line)]
        elif '"' in line and len(line) < csv.field_size_limit():
            yield next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            yield line.split(separator)


def _dialect(sample: list[str]) -> tuple[str, list[str]]:
    """Return the separator that leaves the fewest broken numbers, and the columns' kinds."""
    best: tuple[float, str, list[str]] | None = None
    for separator in ("\t", ";", "|", ",", _SPACES):
        rows = list(_split(sample, separator))
        widths = Counter(len(row) for row in rows if any(c.strip()[:1].isdigit() for c in row))
        width = widths.most_common(1)[0][0] if widths else 0
        if not 2 <= width <= _MOST_COLUMNS:
            continue
        columns = list(zip(*(row for row in rows if len(row) == width), strict=True))
        kinds = [_commonest(map(kind_of, column)) for column in columns]
        cells = [cell.strip() for column in columns for cell in column]
        junk = sum(c.lstrip("+-")[:1].isdigit() and kind_of(c) == "text" for c in cells) / len(
            cells
        )
        if sum(k not in ("text", "empty") for k in kinds) > 1 and (
            not best or junk < best[0] - 0.1
        ):
            best = junk, separator, kinds
    if best is None:
        raise Unclear("has no table of times and numbers; export it as CSV, with a time column")
    return best[1:]


def _commonest(kinds: Iterable[str]) -> str:
    counts = Counter(kinds)
    empty = counts.pop("empty", 0)
    if set(counts) <= {"text"} and counts["text"] <= 2 < empty:  # a heading over nothing
        return "empty"
    return max(counts, key=lambda kind: (counts[kind], kind != "text"), default="empty")


def _is_data(cells: list[str], kinds: list[str]) -> bool:
    if len(cells) < len(kinds) - kinds.count("empty") or cells[0].startswith("#"):
        return False
    pairs = [
        (kind_of(c), k) for c, k in zip(cells, kinds, strict=False) if k not in ("text", "empty")
    ]
    right = sum(found == wanted for found, wanted in pairs)
    wrong = sum(found not in (wanted, "empty") for found, wanted in pairs)
    return right > 1 and (not wrong or (right > wrong and pairs[0][0] == pairs[0][1]))


def _headings(above: list[str], separator: str, kinds: list[str]) -> list[str]:
    # First rows that are only partly data lie above the start too. Numbers may be headings, but
    # only if there are no others.
    shared = {line: _kinds_shared(line, separator, kinds) for line in above}
    worded = [line for line in above if not shared[line]]
    if not any(_names(line, separator, kinds) for line in worded):
        worded = [line for line in above if shared[line] <= {"number"}]
    above = worded
    candidates = [line.strip(" ").lstrip("#% ") for line in above if line.strip(f" -=#{separator}")]
    rows = [_names(line, separator, kinds) for line in candidates[-2:]]
    if len(rows) == 2 and rows[0] and rows[1] and _are_units(rows[1]):
        units = [unit if unit[:1] in "[(" else f"[{unit}]" for unit in rows[1]]
        return [f"{name} {unit}".strip() for name, unit in zip(rows[0], units, strict=True)]
    if (
        rows
        and not rows[-1]
        and separator == ","
        and 1 < candidates[-1].count(",") + 1 < len(kinds)
    ):
        numeric = all(kind == "number" for kind in kinds[1:])
        if numeric and "," in candidates[-1].rstrip(", ") and ", " not in candidates[-1]:
            raise Unclear(
                "has more cells than headings, as when ',' is both separator and decimal mark; "
                "export it with ';' between the columns"
            )
    return next((row for row in reversed(rows) if row), [""] * len(kinds))


def _are_units(cells: list[str]) -> bool:
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells)


def _kinds_shared(line: str, separator: str, kinds: list[str]) -> set[str]:
    """Return the kinds of those cells in the line that are of their column's kind."""
    cells = next(_split([line], separator))
    pairs = zip(cells, kinds, strict=False) if len(cells) == len(kinds) else ()
    return {kind for cell, kind in pairs if kind_of(cell) == kind} - {"text", "empty"}


def _names(line: str, separator: str, kinds: list[str]) -> list[str] | None:
    """Return the headings in the line, or None if it is no header for these columns."""
    attempts = [line, line.strip('"').replace('""', '"')]  # it may be one quoted field
    splits = [next(_split([text], mark)) for mark in (separator, *",;\t") for text in attempts]
    if separator == _SPACES:
        splits += [re.split(r"\s{2,}", line), re.split(r"\s+(?![\[(])", line.strip('"'))]
    for cells in splits:
        names = [printable(cell.strip().strip('"')[:100]) for cell in cells]
        if separator == _SPACES and len(names) == len(kinds) + 1 and kinds[0] == "moment":
            names[:2] = [" ".join(names[:2])]
        while len(names) > len(kinds) and not names[-1]:
            names.pop()
        names += [""] * kinds[len(names) :].count("empty")
        if len(names) == len(kinds) and sum(map(bool, names)) > 1:
            return names
    return None
