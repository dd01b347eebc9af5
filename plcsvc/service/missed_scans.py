"""The share of scans that have lately been missed, which a count since the start would hide."""

from collections import deque

WINDOW = 10.0  # seconds
_LEAST_SLOTS = 20  # With a slow scan, the window is stretched to hold this many.


class MissedScans:
    def __init__(self) -> None:
        self._counts: deque[tuple[float, int, int]] = deque()  # time, scans run, scans missed

    def note(self, now: float, scans: int, missed: int) -> None:
        counts = self._counts
        if counts and counts[-1][1:] == (scans, missed):
            return
        if counts and (scans < counts[-1][1] or missed < counts[-1][2]):  # They have been reset.
            counts.clear()
        counts.append((now, scans, missed))
        while len(counts) > _LEAST_SLOTS and counts[1][0] < now - WINDOW:
            counts.popleft()

    @property
    def share(self) -> float:
        if not self._counts:
            return 0.0
        (_, scans_then, missed_then), (_, scans, missed) = self._counts[0], self._counts[-1]
        scans, missed = scans - scans_then, missed - missed_then
        return missed / max(scans + missed, _LEAST_SLOTS)
