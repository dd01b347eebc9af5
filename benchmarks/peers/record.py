"""Timings that a peer keeps in memory while it runs, and saves when it ends."""

import json
import os
from array import array
from collections import defaultdict
from pathlib import Path

FOLDER = "PLCSVC_BENCH_FOLDER"

Window = tuple[float, float]
_ROOM = 2 * 100_000  # This is more than a minute of scans at 1 ms.


class Series:
    """Pairs of a monotonic time and a value.

    Its memory is taken at once. A growing list would stall the process that it is measuring, with
    page faults and garbage collections.
    """

    def __init__(self) -> None:
        self._numbers, self._used = array("d", bytes(8 * _ROOM)), 0

    def append(self, pair: tuple[float, float]) -> None:
        self._numbers[self._used : self._used + 2] = array("d", pair)
        self._used += 2

    def pairs(self) -> list[tuple[float, float]]:
        used = self._numbers[: self._used]
        return list(zip(used[::2], used[1::2], strict=True))


series: defaultdict[str, Series] = defaultdict(Series)


def save() -> None:
    for name, each in series.items():
        Path(os.environ[FOLDER], f"{name}.json").write_text(json.dumps(each.pairs()))


def recorded(folder: Path, name: str, window: Window) -> list[float]:
    pairs = json.loads((folder / f"{name}.json").read_text())
    return [value for time, value in pairs if window[0] <= time <= window[1]]
