"""What a cell holds, and columns of numbers with either decimal mark."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from plcsvc.core.settings import LARGEST
from plcsvc.lab.scenarios.trace import Series

_MONTH = r"[^\W\d_]{3,10}\.?"
DATE = (
    r"\d{1,4}[-./]\d{1,2}[-./]\d{2,4}|\d{2,4}[-./]\d\d?[-./]\d|\d{4}年\d\d?月\d\d?日"
    rf"|\d{{1,2}}\.?[- /]{_MONTH}[- /]\d{{2,4}}|(?:{_MONTH},? )?{_MONTH} +\d{{1,2}},? \d{{4}}"
    rf"|{_MONTH},? \d{{1,2}} {_MONTH} \d{{4}}|\d{{4}}[-/]{_MONTH}[-/]\d\d?"
)
CLOCK = (
    r"\d{1,3}:\d\d(?::\d\d)?(?:[.,:]\d+|;\d{3})?(?:\s?[AaPp]\.?[Mm]\.?)?"
    r"(?: ?(?:Z|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?|UTC|MES?Z|[A-Z]{2,3}T))?"
)
# Two more spellings have their parts in another order: 20240314T100000, and C's ctime.
COMPACT = r"(\d{4})(\d\d)(\d\d)[T_-](\d\d)(\d\d)(\d\d(?:\.\d+)?Z?)"
CTIME = rf"{_MONTH} ({_MONTH}) +(\d\d?) ({CLOCK}) (\d{{4}})"
_SIGN = re.compile(r"\s?(?:%|°\s?[CF]?|℃)$")  # A spreadsheet may format a number with its unit.
_NUMBER = r"[-+−]?(?:\d[\d.,'’\u00a0\u202f]*|[.,]\d+)(?:[eE][-+]?\d+)?"
_KINDS = {
    "number": re.compile(rf"{_NUMBER}(?:{_SIGN.pattern})?"),
    "moment": re.compile(rf"(?:{DATE})(?:T|_|-|,? +)(?:{CLOCK})|{COMPACT}|{CTIME}"),
    "date": re.compile(DATE),
    "clock": re.compile(CLOCK),
}
_EMPTY = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?"}
_ON = "true", "on", "yes", "open", "high", "running", "wahr", "ein", "vrai"
_OFF = "false", "off", "no", "closed", "low", "stopped", "falsch", "aus", "faux"
_SWITCH = dict.fromkeys(_ON, 1.0) | dict.fromkeys(_OFF, 0.0)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?![\d.,])") for mark in ".,"}
_CLEAN = str.maketrans({"−": "-", "'": "", "’": "", "\u00a0": "", "\u202f": "", " ": ""})


def kind_of(cell: str) -> str:
    """Classify a cell as "moment", "date", "clock", "number", "empty" or "text"."""
    if (cell := cell.strip()).casefold() in _EMPTY:
        return "empty"
    kinds = ("moment", "date", "clock", "number") if len(cell) < 50 else ()
    return next((kind for kind in kinds if _KINDS[kind].fullmatch(cell)), "text")


def has_a_unit(cell: str) -> bool:
    """Tell whether a cell is like `30 rpm`. Such cells are not read, as units may differ."""
    return bool(re.fullmatch(rf"\s*{_NUMBER}\s?[^\W\d_][^\s\d]{{0,7}}\s*", cell))


def is_switch(cells: Iterable[str]) -> bool:
    """Tell whether the cells are words such as ON and OFF, which count as 1 and 0."""
    words = Counter(cell.strip().casefold() for cell in cells)
    switched = sum(words[word] for word in _SWITCH)
    return switched > 0.95 * (words.total() - sum(words[word] for word in _EMPTY))


def marks_in(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that these numbers prove. 1,234 proves none."""
    proven = set()
    for cell in cells:
        last = max(".,", key=cell.rfind)
        if last not in cell or kind_of(cell := cell.strip()) != "number":
            continue
        cell = _SIGN.sub("", cell)
        if cell.count(last) > 1:
            proven |= {".,".replace(last, "")} if _GROUPED[last].fullmatch(cell) else set()
        elif not _GROUPED[last].fullmatch(cell):
            proven.add(last)
    return proven


def numbers(cells: Sequence[str], mark: str) -> Series:
    """Parse the cells. One that is no finite number with that decimal mark becomes NaN."""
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
    cell = _SIGN.sub("", cell.strip())
    if not cell.isascii() or "'" in cell or " " in cell:
        cell = cell.translate(_CLEAN)
    if group in cell:
        if not _GROUPED[group].fullmatch(cell.partition(mark)[0]):
            return math.nan
        cell = cell.replace(group, "")
    try:
        return math.nan if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return _SWITCH.get(cell.casefold(), math.nan)
