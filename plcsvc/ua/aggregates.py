"""Aggregates of a tag's history, each over one interval (OPC 10000-13, 5.4).

The history keeps changes, so a value holds until the next one: in the standard's words, every tag
is Stepped. Times are in microseconds.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise
from typing import Any, NamedTuple

from plcsvc.core.quality import GOOD, grade, is_bad, is_good
from plcsvc.core.tags import Kind
from plcsvc.storage.history_file import EARLIEST, LATEST, Row
from plcsvc.ua.source import Recording

NO_DATA, SUBNORMAL, BAD = 0x809B0000, 0x40A40000, 0x80000000
# Each of these has the bit which says that a status has such flags.
CALCULATED, INTERPOLATED, PARTIAL, MULTIPLE = 0x401, 0x402, 0x404, 0x410

_SEARCHES = 4, 200, 10_000  # A bound is looked for among this many values, in turn.


class Treatment(NamedTuple):
    """How values that are not Good are treated: the standard's AggregateConfiguration."""

    uncertain_is_bad: bool = True
    percent_bad: int = 100
    percent_good: int = 100


class Interval(NamedTuple):
    low: int
    high: int  # This instant belongs to it too.
    stamp: int  # It begins here, which is at `high` if time runs backwards.
    is_short: bool  # The request ended before it did.


def intervals(start: int, end: int, width: int, skip: int = 0) -> Iterator[Interval]:
    """The end itself is left out. A width of 0 gives one interval."""
    step, whole = 1 if end > start else -1, abs(end - start)
    width = min(width or whole, whole)
    for offset in range(skip * width, whole, width):
        length, first = min(width, whole - offset), start + step * offset
        low, high = sorted((first, first + step * (length - 1)))
        yield Interval(low, high, first, length < width)


class Aggregator:
    """Each public method is an aggregate, and gives one row."""

    def __init__(self, recording: Recording, treatment: Treatment) -> None:
        self._rows, self._treatment, self._end = recording.rows, treatment, recording.end
        self._start = next((row[0] for row in self._rows(EARLIEST, LATEST, 1)), LATEST)

    def interpolative(self, interval: Interval) -> Row:
        stamp = interval.stamp
        bound, skipped = self._nearest_usable(stamp, EARLIEST)
        if bound is None:
            return stamp, None, NO_DATA
        if bound[0] == stamp:
            return bound
        sure = is_good(bound[2]) and not skipped and stamp <= self._end
        return stamp, bound[1], (GOOD if sure else SUBNORMAL) | INTERPOLATED

    def average(self, interval: Interval) -> Row:
        grades, total = self._tally(interval)
        if not grades["Good"]:
            return interval.stamp, None, NO_DATA
        return self._judged(interval, total / grades["Good"], grades, CALCULATED)

    def count(self, interval: Interval) -> Row:
        if self._is_outside(interval):
            return interval.stamp, None, NO_DATA
        grades, _ = self._tally(interval)
        return self._judged(interval, grades["Good"], grades, CALCULATED | self._partial(interval))

    def minimum(self, interval: Interval) -> Row:
        return self._extreme(interval, -1)

    def maximum(self, interval: Interval) -> Row:
        return self._extreme(interval, 1)

    def start(self, interval: Interval) -> Row:
        return self._first_of(self._rows(interval.low, interval.high, 1), interval)

    def end(self, interval: Interval) -> Row:
        return self._first_of(self._rows(interval.high, interval.low, 1), interval)

    def time_average(self, interval: Interval) -> Row:
        """The standard has straight lines between the usable values, even for a Stepped tag."""
        low, high = interval.low, interval.high + 1
        area, covered, sure = 0.0, 0, True
        for (t0, y0, trusted, _), (t1, y1, also, unbroken) in pairwise(self._corners(low, high)):
            if (width := min(t1, high) - max(t0, low)) > 0:
                middle = max(t0, low) - t0 + width / 2
                area += width * (y0 + (y1 - y0) * middle / (t1 - t0))
                covered, sure = covered + width, sure and trusted and also and unbroken
        if not covered or self._is_outside(interval):
            return interval.stamp, None, NO_DATA
        status = GOOD if sure and covered == high - low else SUBNORMAL
        return interval.stamp, area / covered, status | CALCULATED | self._partial(interval)

    def time_average2(self, interval: Interval) -> Row:
        """Each value counts for as long as it held. Time with no usable value is left out."""
        low, high = interval.low, min(interval.high, self._end) + 1
        rows = chain(self._rows(low - 1, EARLIEST, 1), self._rows(low, interval.high))
        durations, area, covered = Counter[str](), 0.0, 0
        row: Any
        for row, following in pairwise(chain(rows, [(high, None, BAD)])):
            if self._is_usable(row) and (width := following[0] - max(row[0], low)) > 0:
                durations[grade(row[2])] += width
                area, covered = area + width * row[1], covered + width
        if not covered:
            return interval.stamp, None, NO_DATA
        durations["Bad"] = interval.high + 1 - low - covered
        flags = CALCULATED | self._partial(interval)
        return self._judged(interval, area / covered, durations, flags)

    def _corners(self, low: int, high: int) -> Iterator[tuple[int, Any, bool, bool]]:
        """The usable values from the last before `low` to the first after `high`.

        Each has its time, its value, whether it is Good, and whether none was skipped to reach it.
        """
        last, broken = self._nearest_usable(low, EARLIEST)
        if last:
            yield last[0], last[1], is_good(last[2]), True
        for row in self._rows(low + 1, high - 1) if high - low > 1 else ():
            if self._is_usable(row):
                yield row[0], row[1], is_good(row[2]), not broken
                last = row
            broken = row is not last
        after, skipped = self._nearest_usable(high, LATEST)
        if after:
            yield after[0], after[1], is_good(after[2]), not (broken or skipped)
        elif last:
            yield high, last[1], high <= self._end, not broken

    def _nearest_usable(self, time: int, towards: int) -> tuple[Row | None, bool]:
        """And whether others were skipped on the way."""
        for most in _SEARCHES:
            rows = list(self._rows(time, towards, most))
            if (found := next(filter(self._is_usable, rows), None)) or len(rows) < most:
                break
        return found, bool(rows) and found is not rows[0]

    def _extreme(self, interval: Interval, side: int) -> Row:
        best: Any = None
        repeated, status = False, GOOD
        row: Any
        for row in self._rows(interval.low, interval.high):
            if not self._is_usable(row):
                status = SUBNORMAL
            elif is_good(row[2]) and (best is None or side * row[1] >= side * best[1]):
                repeated = best is not None and row[1] == best[1]
                best = best if repeated and row[0] != interval.stamp else row
        if best is None:
            return interval.stamp, None, NO_DATA
        flags = CALCULATED * (best[0] != interval.stamp) | MULTIPLE * repeated
        return interval.stamp, best[1], status | flags | self._partial(interval)

    def _first_of(self, rows: Iterable[Row], interval: Interval) -> Row:
        for time, value, quality in rows:
            return time, value, quality | self._partial(interval)
        return interval.stamp, None, NO_DATA

    def _tally(self, interval: Interval) -> tuple[Counter[str], float]:
        """How many values there are of each grade, and the sum of the Good numbers."""
        grades, total = Counter[str](), 0.0
        for row in self._rows(interval.low, interval.high):
            grades[grade(row[2]) if self._is_usable(row) else "Bad"] += 1
            if is_good(row[2]) and isinstance(row[1], int | float):
                total += row[1]
        return grades, total

    def _judged(self, interval: Interval, value: float, grades: Counter[str], flags: int) -> Row:
        if 100 * grades["Good"] >= self._treatment.percent_good * grades.total():
            return interval.stamp, value, GOOD | flags
        if 100 * grades["Bad"] >= self._treatment.percent_bad * grades.total():
            return interval.stamp, None, BAD
        return interval.stamp, value, SUBNORMAL | flags

    def _is_usable(self, row: Row) -> bool:
        return is_good(row[2]) or not (is_bad(row[2]) or self._treatment.uncertain_is_bad)

    def _is_outside(self, interval: Interval) -> bool:
        return interval.high < self._start or interval.low > self._end

    def _partial(self, interval: Interval) -> int:
        beyond = interval.low < self._start or interval.high > self._end
        return PARTIAL * (interval.is_short or beyond)


class Aggregate(NamedTuple):
    compute: Callable[[Aggregator, Interval], Row]
    kind: Kind | None = None  # Without one, the result has the tag's own.
    needs_numbers: bool = True


# By their names in the standard.
AGGREGATES = {
    "Interpolative": Aggregate(Aggregator.interpolative, needs_numbers=False),
    "Average": Aggregate(Aggregator.average, Kind.DOUBLE),
    "TimeAverage": Aggregate(Aggregator.time_average, Kind.DOUBLE),
    "TimeAverage2": Aggregate(Aggregator.time_average2, Kind.DOUBLE),
    "Minimum": Aggregate(Aggregator.minimum),
    "Maximum": Aggregate(Aggregator.maximum),
    "Count": Aggregate(Aggregator.count, Kind.INT, needs_numbers=False),
    "Start": Aggregate(Aggregator.start, needs_numbers=False),
    "End": Aggregate(Aggregator.end, needs_numbers=False),
}
