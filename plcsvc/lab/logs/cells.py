"""What a cell holds, and columns of numbers with either decimal mark."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from plcsvc.core.settings import LARGEST
from plcsvc.lab.scenarios.trace import Series

DATE = (
    r"\d{1,4}[-./]\d{1,2}[-./]\d{2,4}|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}|\d{2,4}[-./]\d\d?[-./]\d"
)
CLOCK = r"\d{1,3}:\d\d(?::\d\d)?(?:[.,:]\d+)?(?: ?[AaPp][Mm])?(?: ?(?:Z|UTC|[-+]\d\d:?\d\d))?"
_KINDS = {
    "number": re.compile(r"[-+−]?(?:\d[\d.,'’\u00a0\u202f]*|[.,]\d+)(?:[eE][-+]?\d+)?"),
    "moment": re.compile(rf"(?:{DATE})(?:T|_|,? +)(?:{CLOCK})"),
    "date": re.compile(DATE),
    "clock": re.compile(CLOCK),
}
_EMPTY = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?"}
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?![\d.,])") for mark in ".,"}
_CLEAN = str.maketrans({"−": "-", "'": "", "’": "", "\u00a0": "", "\u202f": "", " ": ""})


class Unclear(Exception):
    """The message says which option settles it."""


def kind_of(cell: str) -> str:
    """ "moment", "date", "clock", "number", "empty" or "text"."""
    if (cell := cell.strip()).casefold() in _EMPTY:
        return "empty"
    kinds = ("moment", "date", "clock", "number") if len(cell) < 50 else ()
    return next((kind for kind in kinds if _KINDS[kind].fullmatch(cell)), "text")


def marks_in(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these numbers prove. 1,234 proves none."""
    proven = set()
    for cell in cells:
        last = max(".,", key=cell.rfind)
        if last not in cell or kind_of(cell := cell.strip()) != "number":
            continue
        if cell.count(last) > 1:
            proven |= {".,".replace(last, "")} if _GROUPED[last].fullmatch(cell) else set()
        elif not _GROUPED[last].fullmatch(cell):
            proven.add(last)
    return proven


def numbers(cells: Sequence[str], mark: str) -> Series:
    """NaN for whatever is not a finite number with that decimal mark."""
    group = ".,".replace(mark, "")
    values, text = None, "\n".join(cells)
    if group not in text and "_" not in text:
        try:
            values = np.array(text.replace(",", ".").split("\n"), float)
        except ValueError:
            values = None
    if values is None or len(values) != len(cells):
        values = np.array([_number(cell, mark, group) for cell in cells])
    return np.where(abs(values) <= LARGEST, values, np.nan)


def _number(cell: str, mark: str, group: str) -> float:
    cell = cell.strip()
    if not cell.isascii() or "'" in cell or " " in cell:
        cell = cell.translate(_CLEAN)
    if group in cell:
        if not _GROUPED[group].fullmatch(cell.partition(mark)[0]):
            return math.nan
        cell = cell.replace(group, "")
    try:
        return math.nan if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return float({"true": 1, "on": 1, "false": 0, "off": 0}.get(cell.casefold(), math.nan))
