"""The context that blocks get from the engine. A block itself does no I/O and no slow work."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from zlib import crc32

from plcsvc.core.alarm_state import AlarmState
from plcsvc.core.errors import describe
from plcsvc.core.table import TagTable
from plcsvc.core.tags import Refusal, Role, User, Value
from plcsvc.engine.gauges import Gauges
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.law_guard import LawGuard

# The value under this retained key says why the rest of the retained state cannot be trusted.
STATE_LOST = "distrust"
BEING_REPLACED = "a reload is about to replace it; try again in a moment"
NOBODY = User("", Role.ENGINEER)
_MOST_REPORTS = 1000  # If more reports of one alarm are waiting, each replaces the newest.


class Entry(NamedTuple):
    source: str
    message: str
    abnormal: bool = False


class Change(NamedTuple):
    """An entry in the record of who changed what."""

    user: str
    tag: str
    before: Value
    after: Value


@dataclass(eq=False)
class Job:
    """Work too slow for a scan. `work` may be sent to another process."""

    work: Callable[[], Any]
    done: bool = False
    result: Any = None  # the result of `work`, or the text of its exception

    def finish(self, result: Any) -> None:
        self.result, self.done = result, True


class Retained:
    """Plain data that outlives the process, by key. To put None deletes a key."""

    def __init__(self, stored: dict[str, Any] | None = None) -> None:
        self._values = dict(stored or {})
        self._unsaved: dict[str, Any] = {}
        self._last: Any = None

    def get(self, key: str) -> Any:
        return self._values.get(key)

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
    """Return `new`, with each part that equals one of `old` shared, to save memory."""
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
    jobs: list[Job] = field(default_factory=list)  # jobs that have not begun
    audit_log: list[Change] = field(default_factory=list)
    alarms: dict[tuple[str, int], AlarmState] = field(default_factory=dict)  # not yet taken
    reports: dict[str, int] = field(default_factory=dict)  # how many are waiting for each alarm
    shelving: set[str] = field(default_factory=set)  # blocks that have a shelved alarm
    # The next three sets name blocks. A block's `Changes` fills them, and the engine empties them.
    to_save: set[str] = field(default_factory=set)
    steady_tags_stale: set[str] = field(default_factory=set)
    live_tags_stale: set[str] = field(default_factory=set)
    has_latched: bool = False  # An interlock has latched since the state was last taken.
    gauges: Gauges = field(default_factory=Gauges)
    is_watched: bool = True  # False in a simulation, where nothing reads the changes.
    replacing: set[str] = field(default_factory=set)  # blocks that a reload has yet to replace
    failures: dict[str, str] = field(default_factory=dict)  # each block's first exception
    save_every: float = math.inf  # the period of `retained_periodically`
    outage: float = math.inf  # how long the scan was down before this start, if that is known
    measures_outages: bool = False  # A block will need `outage` at the next start.
    law_guard: LawGuard = field(default_factory=LawGuard)
    now: float = 0.0
    wall_time: Callable[[], float] = float  # used only for timestamps, never for decisions
    is_first_start: bool = False  # Blocks are being installed, and none has ever run here.
    forced: set[str] = field(default_factory=set)  # the signals that are forced
    # The engine sets the remaining fields, through which a block reaches the other blocks.
    blocks: Mapping[str, object] = field(default_factory=dict)
    tags: TagTable = field(default_factory=TagTable)
    claimed: dict[str, set[str]] = field(default_factory=dict)  # the blocks that each owner has had
    last_claim: int = 0  # the order of the latest claim
    user: User = NOBODY  # whose write is being applied
    write: Callable[..., Refusal | None] = lambda *_: None  # as `Engine.write`
    look_up: Callable[[str], tuple[Value, Problem | None]] = lambda _: (0.0, NOT_HEARD)

    def log(self, source: str, message: str, abnormal: bool = False) -> None:
        self.journal.append(Entry(source, message, abnormal))

    def report(self, alarm: AlarmState) -> None:
        """Queue an alarm's state. Every event is kept; a report with none gives way to the next."""
        name, number = alarm.name, 0
        if alarm.action:
            number = self.reports[name] = min(self.reports.get(name, 0) + 1, _MOST_REPORTS)
        for superseded in {0, number}:
            self.alarms.pop((name, superseded), None)
        self.alarms[name, number] = alarm

    def take_alarms(self) -> list[AlarmState]:
        alarms, self.alarms, self.reports = self.alarms, {}, {}
        return list(alarms.values())

    def submit(self, work: Callable[[], Any]) -> Job:
        self.jobs.append(job := Job(work))
        return job

    def take_jobs(self) -> list[Job]:
        jobs, self.jobs = self.jobs, []
        return jobs


class Changes:
    """The listener of one block's parts, which has the block saved and its steady tags read."""

    def __init__(self, block: str, context: Context) -> None:
        self._block, self._context = block, context
        self._phase = crc32(block.encode()) / 2**32  # Spreads the blocks over the saving period.
        self._saved_in = -1.0
        self.save_periodically = False
        self.count = 0  # how many prompt changes there have been

    def note_change(self, promptly: bool = True) -> None:
        if promptly:
            self.count += 1
            self._context.to_save.add(self._block)
            self._context.steady_tags_stale.add(self._block)
        else:
            self.save_periodically = True

    def save_if_due(self) -> None:
        if self._saving_period() != self._saved_in:
            self._context.to_save.add(self._block)

    def note_saved(self) -> None:
        self._saved_in, self.save_periodically = self._saving_period(), False

    def _saving_period(self) -> float:
        return (self._context.now / self._context.save_every + self._phase) // 1


def perform(work: Callable[[], Any]) -> Any:
    try:
        return work()
    except Exception as error:
        return describe(error)
