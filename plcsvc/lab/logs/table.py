"""From text to columns of cells: the separator, the header, and where the data begin."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from plcsvc.core.errors import printable
from plcsvc.lab.logs.cells import CLOCK, DATE, Unclear, kind_of

MOST_ROWS = 5_000_000
_MOST_COLUMNS = 1000
_HEADER_WITHIN = 200  # lines
_SPACES = " "
_WORD = re.compile(rf'"([^"]*)"|((?:(?:{DATE}) +)?(?:{CLOCK})(?!\S)|\S+)')
_UNIT = re.compile(r"[\[(].*[\])]|s|ms|sec|min|h|%|°?[CFK]|deg ?[CF]|.{1,3}/.{1,3}|bar|kW|mA|-|")

T = TypeVar("T")


@dataclass
class Table:
    headings: list[str]  # empty where there is none
    kinds: list[str]
    rows: list[tuple[str, ...]]
    lines: list[int]  # of each row in the file, from 1
    separator: str
    skipped: int  # rows that are cut short

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows]

    def name(self, index: int) -> str:
        return self.headings[index] or f"column {index + 1}"


def spread(items: Sequence[T], count: int = 400) -> Sequence[T]:
    """A sample from all along, at an odd stride so as not to lock onto alternating rows."""
    return items[:: (len(items) // count) | 1]


def read_table(text: str) -> Table:
    if text.count("\n") > MOST_ROWS:
        raise Unclear(f"has more than {MOST_ROWS:,} lines; cut it down to the test")
    if "\0" in text.rstrip("\0"):
        raise Unclear("is not text; export it as CSV")
    lines = text.rstrip("\0").split("\n")
    sample = [line for line in spread(lines) if line.strip() and len(line) < 100_000]
    if sample and all(re.fullmatch(r'"[^"]*"', line) for line in sample):  # each line one field
        lines, sample = ([line.strip('"') for line in each] for each in (lines, sample))
    separator, kinds = _dialect(sample)
    head = [next(_split([line], separator)) for line in lines[:_HEADER_WITHIN]]
    start = next((n for n, cells in enumerate(head) if _is_data(cells, kinds)), None)
    if start is None:
        raise Unclear(f"has no rows of numbers in its first {_HEADER_WITHIN} lines")
    headings = _headings(lines[:start], separator, kinds)
    width, table = len(kinds), Table(headings, kinds, [], [], separator, 0)
    needed = max(n for n, kind in enumerate(kinds) if kind != "empty") + 1
    for number, cells in enumerate(_split(lines[start:], separator), start=start + 1):
        if len(cells) != width:
            if not _is_data(cells[:width] + [""] * (width - len(cells)), kinds):
                continue  # a blank line, a comment or a footer
            if any(cell.strip() for cell in cells[width:]):
                raise Unclear(f"line {number} has more cells than the others; check its separators")
            if len(cells) < needed:
                table.skipped += 1
                continue
            cells = cells[:width] + [""] * (width - len(cells))
        table.rows.append(tuple(cells))
        table.lines.append(number)
    return table


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Line by line, so that a stray quote cannot swallow the rest of the file."""
    for line in lines:
        if separator == _SPACES:
            plain = ":" not in line and '"' not in line
            yield line.split() if plain else [a or b for a, b in _WORD.findall(line)]
        elif '"' in line and len(line) < csv.field_size_limit():
            yield next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            yield line.split(separator)


def _dialect(sample: list[str]) -> tuple[str, list[str]]:
    """The separator that leaves the fewest cells which start like a number and are none."""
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
    if len(rows) == 2 and rows[0] and rows[1] and all(map(_UNIT.fullmatch, rows[1])):
        return [f"{name} {unit}".strip() for name, unit in zip(*rows, strict=True)]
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


def _kinds_shared(line: str, separator: str, kinds: list[str]) -> set[str]:
    """Of those cells that are of their column's kind."""
    cells = next(_split([line], separator))
    pairs = zip(cells, kinds, strict=False) if len(cells) == len(kinds) else ()
    return {kind for cell, kind in pairs if kind_of(cell) == kind} - {"text", "empty"}


def _names(line: str, separator: str, kinds: list[str]) -> list[str] | None:
    """None if the line is no header for these columns."""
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
