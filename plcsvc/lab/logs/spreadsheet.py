"""Named columns of numbers from a CSV file as people export them."""

import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from plcsvc.core.errors import BadInput, quote, suggest
from plcsvc.lab.logs.cells import kind_of
from plcsvc.lab.logs.options import Options, Unclear
from plcsvc.lab.logs.source import read_log_text
from plcsvc.lab.logs.times import Calendar
from plcsvc.lab.scenarios.trace import Series

_HEADER_WITHIN = 50  # lines
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


class Sheet(NamedTuple):
    labels: NDArray[np.str_]
    lines: NDArray[np.intp]
    columns: dict[str, Series]  # An empty cell is NaN.


def read_columns(path: Path, label: str, names: Sequence[str]) -> Sheet:
    """The text column `label`, and the columns `names`. The first of these may hold times."""
    try:
        return _read(path, label, names)
    except Unclear as error:
        remedy = f"write {names[0]} in seconds, or like 2026-03-01 08:00:00"
        why = re.sub(r"; give --.*", f"; {remedy}", str(error))
        raise BadInput(f"{path}: {why}") from None


def _read(path: Path, label: str, names: Sequence[str]) -> Sheet:
    lines = read_log_text(path, Options(), []).split("\n")
    start, delimiter, places = _find_header(path, lines, [label, *names])
    reader = csv.reader(io.StringIO("\n".join(lines[start + 1 :])), delimiter=delimiter)
    width = len(_cells(lines[start], delimiter))
    labels, numbers, stamps, rows, marks = [], [], [], [], set[str]()
    try:
        for cells in reader:
            where = f"{path}: line {start + 1 + reader.line_num}"
            if any(cell.strip() for cell in cells[width:]):
                raise BadInput(f"{where} has more cells than the header; check its separators")
            picked = [cells[place].strip() if place < len(cells) else "" for place in places]
            if not any(picked) or picked[0].startswith("#") or picked[0].casefold() == label:
                continue
            if not picked[0]:
                raise BadInput(f"{where} has no {label}; fill it in")
            labels.append(picked[0])
            numbers.append(start + 1 + reader.line_num)
            is_stamp = ":" in picked[1] and kind_of(picked[1]) in ("moment", "clock")
            stamps.append(picked[1] * is_stamp)
            if is_stamp:
                picked[1] = ""
            rows.append([_number(cell, where, marks) for cell in picked[1:]])
    except csv.Error as error:
        raise BadInput(f"{path}: line {start + 1 + reader.line_num}: {error}") from None
    table = np.array(rows, float).reshape(-1, len(names))
    if any(stamps):
        if not np.isnan(table[:, 0]).all():
            line = numbers[np.isnan(table[:, 0]).argmin()]
            raise BadInput(f"{path}: line {line}: its {names[0]} is a number; write all alike")
        times = (calendar := Calendar(None, None)).read([stamps])
        calendar.finish()
        table[:, 0] = times
    return Sheet(np.array(labels), np.array(numbers), dict(zip(names, table.T, strict=True)))


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip().strip('"').strip().casefold() for cell in line.split(delimiter)]


def _find_header(path: Path, lines: list[str], names: list[str]) -> tuple[int, str, list[int]]:
    wanted = [name.casefold() for name in names]
    candidates = [(n, d) for n in range(min(len(lines), _HEADER_WITHIN)) for d in ",;\t|"]
    start, delimiter = max(candidates, key=lambda c: len({*wanted} & {*_cells(lines[c[0]], c[1])}))
    headings = _cells(lines[start], delimiter)
    for name, heading in zip(names, wanted, strict=True):
        if heading not in headings:
            others = [other for other in headings[:100] if other not in wanted]
            hint = suggest(name, others) if others else "add it"
            raise BadInput(f"{path}: there is no column {name!r}; {hint}")
        if headings.count(heading) > 1:
            raise BadInput(f"{path}: there are two columns {name!r}; keep one")
    return start, delimiter, [headings.index(heading) for heading in wanted]


def _number(cell: str, where: str, marks: set[str]) -> float:
    """`marks` gathers the decimal marks seen. With both in use, one must group thousands."""
    if cell.casefold() in _MISSING:
        return math.nan
    cell = cell.replace("−", "-")
    marks.update(mark for mark in ".," if mark in cell)
    if not _NUMBER.fullmatch(cell) or not abs(value := float(cell.replace(",", "."))) < 1e30:
        raise BadInput(f"{where}: {quote(cell)} is not a plain number; correct or empty that cell")
    if len(marks) > 1:
        remedy = "export the numbers without thousands separators"
        raise BadInput(f"{where}: {quote(cell)}: both '.' and ',' occur in numbers; {remedy}")
    return value
