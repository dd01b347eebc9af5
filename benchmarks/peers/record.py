"""Timings that a peer keeps in memory while it runs, and saves when it ends."""

import json
import os
from collections import defaultdict
from pathlib import Path

FOLDER = "PLCSVC_BENCH_FOLDER"

Window = tuple[float, float]

# Pairs of a monotonic time and a value.
series: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)


def save() -> None:
    for name, pairs in series.items():
        Path(os.environ[FOLDER], f"{name}.json").write_text(json.dumps(pairs))


def recorded(folder: Path, name: str, window: Window) -> list[float]:
    pairs = json.loads((folder / f"{name}.json").read_text())
    return [value for time, value in pairs if window[0] <= time <= window[1]]
