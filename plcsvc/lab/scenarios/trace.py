"""What a run recorded."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from plcsvc.core.csv_export import write_rows
from plcsvc.core.tags import Kind, Tag

Series = NDArray[np.float64]


@dataclass(frozen=True)
class Trace:
    """The recorded tags, with a row for each scan.

    A Bad value is NaN, and a text is its place in `texts`.
    """

    time: Series
    columns: dict[str, Series]
    tags: dict[str, Tag]
    loops: Sequence[str]
    texts: Sequence[str] = ()

    def __getitem__(self, name: str) -> Series:
        return self.columns[name]

    def between(self, start: float, end: float = math.inf) -> slice:
        """Return the rows from `start` to `end` inclusive, forgiving rounding."""
        slack = 1e-9 * max(1.0, float(self.time[-1]))
        first, last = np.searchsorted(self.time, (start - slack, end + slack))
        return slice(int(first), int(last))

    def value(self, name: str, number: float) -> float | int | str | None:
        """Return a recorded number as the tag's own type."""
        kind = self.tags[name].kind
        if math.isnan(number):
            return None
        if kind is Kind.STRING:
            return self.texts[int(number)]
        return float(number) if kind is Kind.DOUBLE else int(number)

    def write_csv(self, file: TextIO, names: Sequence[str]) -> None:
        rows = (
            [time, *(self.value(name, self.columns[name][row]) for name in names)]
            for row, time in enumerate(self.time.tolist())
        )
        write_rows(file, ["time", *names], rows)
