"""One signal of a log."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from plcsvc.lab.scenarios.trace import Series


class Signal(NamedTuple):
    name: str
    time: Series  # It is in seconds from the log's first row, and never falls.
    values: Series
    lines: NDArray[np.int32] | None = None  # Where each sample is in its file, if it has lines.

    def only(self, kept: NDArray[np.bool] | NDArray[np.intp] | slice) -> "Signal":
        lines = None if self.lines is None else self.lines[kept]
        return Signal(self.name, self.time[kept], self.values[kept], lines)

    def place(self, sample: int) -> str:
        return f"{self.time[sample]:g} s" if self.lines is None else f"line {self.lines[sample]}"
