"""Columns whose headings are known, from a CSV file or a workbook."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from plcsvc.core.errors import BadInput, quote, suggest
from plcsvc.lab.logs.cells import kind_of
from plcsvc.lab.logs.columns import Columns
from plcsvc.lab.logs.options import Options, Unclear
from plcsvc.lab.logs.source import read_log_text
from plcsvc.lab.logs.table import Table, read_table_headed
from plcsvc.lab.logs.times import Calendar
from plcsvc.lab.scenarios.trace import Series


class Sheet(NamedTuple):
    labels: NDArray[np.str_]
    lines: NDArray[np.int32]
    columns: dict[str, Series]  # An empty cell is NaN.


def read_columns(path: Path, label: str, names: Sequence[str]) -> Sheet:
    """Read the text column `label` and the numbers in `names`, whose first may hold dates."""
    try:
        table = read_table_headed(read_log_text(path, Options(), []), [label, *names])
        return _sheet(table, label, names)
    except Unclear as error:  # The command has none of the options that these messages offer.
        why = re.sub("give --decimal.*", "export it without thousands separators", str(error))
        why = re.sub("give --.*", f"write {names[0]} in seconds, or like 2026-03-01 08:00:00", why)
        raise BadInput(f"{path}: {why}") from None


def _sheet(table: Table, label: str, names: Sequence[str]) -> Sheet:
    places = _places(table, [label, *names])
    labels = np.char.strip(table.cells(places[label]))
    is_data = ~np.char.startswith(labels, "#") & (np.char.lower(labels) != label)
    columns, reader = {}, Columns(table, None)
    for name in names:
        if name == names[0] and table.kinds[places[name]] in ("moment", "clock"):
            values = (calendar := Calendar(None, None)).read(table.pieces(places[name]))
            calendar.finish()
            wanted = "a time like the others"
        else:
            values, wanted = reader.numbers(places[name]), "a plain number"
        cells = table.cells(places[name])
        for row in np.flatnonzero(is_data & np.isnan(values)):
            if kind_of(cells[row]) != "empty":
                problem = f"{quote(cells[row])} is not {wanted}"
                raise Unclear(f"line {table.lines[row]}: {problem}; correct or empty that cell")
        columns[name] = values
    is_data &= ~np.isnan([*columns.values()]).all(axis=0)
    if len(unlabelled := table.lines[is_data & (labels == "")]):
        raise Unclear(f"line {unlabelled[0]} has no {label}; fill it in")
    return Sheet(labels[is_data], table.lines[is_data], {n: columns[n][is_data] for n in names})


def _places(table: Table, names: Sequence[str]) -> dict[str, int]:
    headings = [heading.casefold() for heading in table.headings]
    for name in names:
        if headings.count(name.casefold()) > 1:
            raise Unclear(f"there are two columns {name!r}; keep one")
        if name.casefold() not in headings:
            others = sorted({*headings[:100]} - {"", *map(str.casefold, names)})
            hint = suggest(name, others) if others else "add it"
            raise Unclear(f"there is no column {name!r}; {hint}")
    return {name: headings.index(name.casefold()) for name in names}
