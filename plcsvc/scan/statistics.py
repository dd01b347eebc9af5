"""How well the scan keeps time."""

import math
from collections import deque
from collections.abc import Iterator

from plcsvc.core.table import Point, attribute, button
from plcsvc.core.tags import Kind, Role, Tag

_WINDOW = 1000  # scans
_REFRESH = 0.5  # seconds between sorts of the window


class ScanStatistics:
    def __init__(self) -> None:
        self.scans = 0
        self.missed = 0
        self.scan_time = 0.0
        self.lateness_max = 0.0
        self.lateness_p99 = 0.0
        self._latenesses: deque[float] = deque(maxlen=_WINDOW)
        self._sorted_at = -math.inf

    def count(self, lateness: float, now: float) -> None:
        self.scans += 1
        self.lateness_max = max(self.lateness_max, lateness)
        self._latenesses.append(lateness)
        if now - self._sorted_at >= _REFRESH:
            self._sorted_at = now
            rank = math.ceil(0.99 * len(self._latenesses))
            self.lateness_p99 = sorted(self._latenesses)[rank - 1]

    def reset(self) -> None:
        self.missed = 0
        self.lateness_max = self.lateness_p99 = 0.0
        self._latenesses.clear()

    def points(self) -> Iterator[Point]:
        yield attribute(Tag("ScanCount", Kind.COUNTER, "Scans run"), self, "scans")
        tag = Tag("MissedScans", Kind.COUNTER, "Slots in which no loop ran")
        yield attribute(tag, self, "missed")
        about = f"99th percentile of lateness over the last {_WINDOW} scans"
        yield attribute(Tag("LatenessP99", Kind.DOUBLE, about, "s"), self, "lateness_p99")
        about = "Worst lateness of a scan"
        yield attribute(Tag("LatenessMax", Kind.DOUBLE, about, "s"), self, "lateness_max")
        about = "From asking for inputs to sending outputs, in the last scan"
        yield attribute(Tag("ScanTime", Kind.DOUBLE, about, "s"), self, "scan_time")
        yield button(
            "ResetStatistics", "clear missed scans and lateness", self.reset, Role.ENGINEER
        )
