"""What a block gets from whoever runs the engine, since it may do no I/O and no slow work."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from plcsvc.core.alarm_state import AlarmState
from plcsvc.core.errors import describe
from plcsvc.core.tags import Refusal, User, Value
from plcsvc.engine.gauges import Gauges
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.law_guard import LawGuard

# A retained key. Its value says why the rest of the retained state cannot be trusted.
DISTRUST = "distrust"
BEING_REPLACED = "a reload is about to replace it; try again in a moment"
_MOST_REPORTS = 1000  # Beyond this many of one alarm that nobody has taken, the newest stands in.


class Entry(NamedTuple):
    """Something for the log."""

    source: str
    message: str
    abnormal: bool = False


class Change(NamedTuple):
    """For the record of who changed what."""

    user: str
    tag: str
    before: Value
    after: Value


@dataclass(eq=False)
class Job:
    """Work too slow for a scan. `work` may be sent to another process."""

    work: Callable[[], Any]
    done: bool = False
    result: Any = None  # or the text of what went wrong

    def finish(self, result: Any) -> None:
        self.result, self.done = result, True


class Retained:
    """Plain data that outlives the process, by key. None deletes."""

    def __init__(self, stored: dict[str, Any] | None = None) -> None:
        self._values = dict(stored or {})
        self._unsaved: dict[str, Any] = {}
        self._last: Any = None

    def get(self, key: str) -> Any:
        return self._values.get(key)

    def under(self, prefix: str) -> list[Any]:
        return [value for key, value in self._values.items() if key.startswith(prefix)]

    def keys_under(self, prefix: str) -> list[str]:
        return [key for key in self._values if key.startswith(prefix)]

    def put(self, key: str, value: Any) -> None:
        if value != self._values.get(key):
            self._values[key] = self._unsaved[key] = self._last = _sharing(value, self._last)
            if value is None:
                del self._values[key]

    def take_unsaved(self) -> dict[str, Any]:
        unsaved, self._unsaved = self._unsaved, {}
        return unsaved


def _sharing(new: Any, old: Any) -> Any:
    """Much of a block's state is as its neighbour's is, such as that of an alarm that is quiet."""
    if not (isinstance(new, dict) and isinstance(old, dict)):
        return new
    if new == old and repr(new) == repr(old):  # To Python, true is equal to 1.0.
        return old
    return {key: _sharing(each, old.get(key)) for key, each in new.items()}


@dataclass
class Context:
    period: float
    retained: Retained = field(default_factory=Retained)
    journal: list[Entry] = field(default_factory=list)
    jobs: list[Job] = field(default_factory=list)  # not yet begun
    changes: list[Change] = field(default_factory=list)
    alarms: dict[tuple[str, int], AlarmState] = field(default_factory=dict)  # not yet taken
    reports: dict[str, int] = field(default_factory=dict)  # how many of those each alarm has
    shelving: set[str] = field(default_factory=set)  # blocks that have a shelved alarm
    to_retain: set[str] = field(default_factory=set)  # blocks whose state is due to be saved
    dirty: set[str] = field(default_factory=set)  # blocks that were written to, or have logged
    changed: set[str] = field(default_factory=set)  # blocks whose reported tags must be read
    gauges: Gauges = field(default_factory=Gauges)
    reporting: bool = True  # Somebody takes those two. In a simulation nobody does.
    replacing: set[str] = field(default_factory=set)  # A reload has yet to reach these blocks.
    failures: dict[str, str] = field(default_factory=dict)  # each block's first exception
    retain_every: float = math.inf  # for state that changes by itself
    outage: float = math.inf  # how long the scan was down before this start, if that is known
    measures_outages: bool = False  # A block will need `outage` at the next start.
    law_guard: LawGuard = field(default_factory=LawGuard)
    now: float = 0.0
    wall_time: Callable[[], float] = float  # It stamps records, and decides nothing.
    is_first_start: bool = False  # Blocks are being installed, and none has ever run here.
    forced: set[str] = field(default_factory=set)  # These signals are forced.
    user: str = ""  # This user's write is being applied.
    user_is_block: bool = False
    # For a command that sets other tags, so that those are retained and put on record too.
    write: Callable[[str, Value], object] = lambda *_: None
    write_as: Callable[[str, Value, User, bool], Refusal | None] = lambda *_: None
    look_up: Callable[[str], tuple[Value, Problem | None]] = lambda _: (0.0, NOT_HEARD)

    def log(self, source: str, message: str, abnormal: bool = False) -> None:
        self.journal.append(Entry(source, message, abnormal))
        self.dirty.add(source)

    def note_change(self, block: str) -> None:
        """Its steady tags and its retained state must be looked at."""
        self.to_retain.add(block)
        self.dirty.add(block)

    def report(self, alarm: AlarmState) -> None:
        """Whatever happens to an alarm is kept. A report of nothing gives way to the next."""
        name, number = alarm.name, 0
        if alarm.action:
            number = self.reports[name] = min(self.reports.get(name, 0) + 1, _MOST_REPORTS)
        for superseded in {0, number}:
            self.alarms.pop((name, superseded), None)
        self.alarms[name, number] = alarm
        self.note_change(alarm.source)

    def take_alarms(self) -> list[AlarmState]:
        alarms, self.alarms, self.reports = self.alarms, {}, {}
        return list(alarms.values())

    def submit(self, work: Callable[[], Any]) -> Job:
        self.jobs.append(job := Job(work))
        return job

    def take_jobs(self) -> list[Job]:
        jobs, self.jobs = self.jobs, []
        return jobs


def perform(work: Callable[[], Any]) -> Any:
    try:
        return work()
    except Exception as error:
        return describe(error)
