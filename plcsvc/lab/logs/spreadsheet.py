"""Named columns of numbers from a CSV file as people export them."""

import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from plcsvc.core.errors import BadInput, quote, suggest
from plcsvc.files.text import read_text
from plcsvc.lab.scenarios.trace import Series

MOST_BYTES = 100 * 2**20
_HEADER_WITHIN = 50  # lines
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


def read_columns(path: Path, label: str, names: Sequence[str]) -> tuple[Any, dict[str, Series]]:
    """The text column `label`, and the columns `names`. An empty cell is NaN."""
    lines = read_text(path, MOST_BYTES, legacy=True).split("\n")
    start, delimiter, places = _find_header(path, lines, [label, *names])
    reader = csv.reader(io.StringIO("\n".join(lines[start + 1 :])), delimiter=delimiter)
    width = len(_cells(lines[start], delimiter))
    labels, rows, marks = [], [], set[str]()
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
            rows.append([_number(cell, where, marks) for cell in picked[1:]])
    except csv.Error as error:
        raise BadInput(f"{path}: line {start + 1 + reader.line_num}: {error}") from None
    table = np.array(rows, float).reshape(-1, len(names))
    return np.array(labels), dict(zip(names, table.T, strict=True))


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
