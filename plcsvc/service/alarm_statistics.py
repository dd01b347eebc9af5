"""The measures of an alarm system that ISA-18.2 asks for: its rate, and its worst offenders."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from plcsvc.core.alarm_state import Action, AlarmState

PERIOD = 600.0  # seconds
FLOOD = 10  # More alarms than this in a period are more than an operator can attend to.
_LONGEST_SILENCE = 30 * 86_400.0  # A longer one is taken for a step of the clock.


class Statistics(NamedTuple):
    seconds: float
    counts: Counter[str]  # This is how often each alarm called for the operator.
    by_period: Counter[float]  # Each period is known by the time at which it begins.

    @property
    def mean_rate(self) -> float:
        return self.counts.total() / max(self.seconds / PERIOD, 1)

    @property
    def floods(self) -> int:
        return sum(count > FLOOD for count in self.by_period.values())


def statistics(
    entries: Sequence[AlarmState], start: float | None = None, end: float | None = None
) -> Statistics:
    """The time runs from `start` to `end`, or else from the first entry to the last."""
    times = [t for t in (start, *(entry.time for entry in entries), end) if t is not None]
    gaps = (later - earlier for earlier, later in pairwise(times))
    called = [each for each in entries if each.action is Action.CAME and not each.acknowledged]
    return Statistics(
        sum(gap for gap in gaps if 0 < gap < _LONGEST_SILENCE),
        Counter(each.name for each in called),
        Counter(each.time // PERIOD * PERIOD for each in called),
    )
