"""The times of the history, which stay in order whatever the wall clock does.

Values are stored in the order in which they came, under a time that never goes back. While the
clock is right, that is the wall time. A *stretch* is a run of it in which the clock did not step
and the service did not stop for long.

Nobody can tell which of two clocks was the right one. The latest is believed, and a stretch that
contradicts it is *shown* moved by as little as keeps the order. What is stored never changes.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import NamedTuple

GAP = 3  # microseconds between two stretches, with room for a row that says "unknown from here"


class Stretch(NamedTuple):
    """In microseconds of stored time."""

    start: int
    end: int
    offset: int  # stored time less the wall time at which it was recorded

    @property
    def size(self) -> int:
        return self.end - self.start + GAP


class Timeline:
    def __init__(self, stretches: Sequence[Stretch]) -> None:
        self._stretches = stretches = stretches or [Stretch(0, 0, 0)]
        self._starts = [stretch.start for stretch in stretches]
        self._shown_starts = _place(stretches)
        self._shifts = [a - b for a, b in zip(self._starts, self._shown_starts, strict=True)]
        self.is_plain = not any(self._shifts)

    @property
    def end(self) -> int:
        return self.shown(self._stretches[-1].end)

    def shown(self, stored: int) -> int:
        return stored - self._shifts[max(bisect_right(self._starts, stored) - 1, 0)]

    def stored(self, first: int, last: int) -> tuple[int, int]:
        """The stored times of all that is shown from `first` up to `last`."""
        if self.is_plain:
            return first, last
        return self._stored(first, later=True), self._stored(last, later=False)

    def pieces(self, first: int, last: int) -> Iterator[tuple[int, int]]:
        """The same, without the gaps that may lie between stretches."""
        low, high = self.stored(first, last)
        for index in () if self.is_plain else range(1, len(self._starts)):
            start, steps = self._starts[index], self._shifts[index] != self._shifts[index - 1]
            if steps and low < start <= high:
                yield low, self._stretches[index - 1].end + 1
                low = start
        yield low, high

    def older_than(self, age: int) -> int | None:
        """The stored time since which `age` has been recorded.

        Time between stretches does not count, because it may be nothing but a step of the clock.
        """
        for stretch in reversed(self._stretches):
            if age <= stretch.end - stretch.start:
                return stretch.end - age
            age -= stretch.end - stretch.start
        return None

    def _stored(self, shown: int, later: bool) -> int:
        index = max(bisect_right(self._shown_starts, shown) - 1, 0)
        stored, last = shown + self._shifts[index], self._stretches[index].end + 1
        if index + 1 == len(self._starts) or stored <= last:
            return stored
        return self._starts[index + 1] if later else last


def _place(stretches: Sequence[Stretch]) -> list[int]:
    """The time at which each is shown to start, worked out from the newest to the oldest."""
    starts = [stretch.start - stretch.offset for stretch in stretches]
    if all(a + each.size <= b for a, each, b in zip(starts, stretches, starts[1:], strict=False)):
        return starts
    for index in reversed(range(len(starts) - 1)):
        latest = starts[index + 1] - stretches[index].size
        # A clock that was behind, as after a start in 1970, must not drag all earlier ones back.
        place, between = starts[index], 0
        for earlier in reversed(range(index)):
            between += stretches[earlier].size
            if place < starts[earlier] + between <= latest:
                place = starts[earlier] + between
        starts[index] = min(place, latest)
    return starts
