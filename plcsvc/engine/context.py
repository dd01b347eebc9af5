"""What a block gets from whoever runs the engine, since it may do no I/O and no slow work."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from plcsvc.core.errors import describe
from plcsvc.core.tags import Value
from plcsvc.engine.law_guard import LawGuard

# A retained key. Its value says why the rest of the retained state cannot be trusted.
DISTRUST = "distrust"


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


class AlarmReport(NamedTuple):
    """An alarm as it stands after a change."""

    name: str  # of its branch of tags, such as TIC101.Alarms.High
    source: str  # its block, or its device's branch
    kind: str
    input: str  # the source's tag that it watches
    active: bool
    acknowledged: bool
    priority: int
    message: str
    limit: float | None
    cause: str  # the alarm of which it is a consequence
    came: bool = False  # It has just become active, or active for a new reason.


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

    def get(self, key: str) -> Any:
        return self._values.get(key)

    def under(self, prefix: str) -> list[Any]:
        return [value for key, value in self._values.items() if key.startswith(prefix)]

    def keys_under(self, prefix: str) -> list[str]:
        return [key for key in self._values if key.startswith(prefix)]

    def put(self, key: str, value: Any) -> None:
        if value != self._values.get(key):
            self._values[key] = self._unsaved[key] = value
            if value is None:
                del self._values[key]

    def take_unsaved(self) -> dict[str, Any]:
        unsaved, self._unsaved = self._unsaved, {}
        return unsaved


@dataclass
class Context:
    period: float
    retained: Retained = field(default_factory=Retained)
    journal: list[Entry] = field(default_factory=list)
    jobs: list[Job] = field(default_factory=list)  # not yet begun
    changes: list[Change] = field(default_factory=list)
    alarms: dict[tuple[str, bool], AlarmReport] = field(default_factory=dict)  # not yet taken
    to_retain: set[str] = field(default_factory=set)  # blocks whose state is due to be saved
    dirty: set[str] = field(default_factory=set)  # blocks that were written to, or have logged
    failures: dict[str, str] = field(default_factory=dict)  # each block's first exception
    retain_every: float = math.inf  # for state that changes by itself
    outage: float = math.inf  # how long the scan was down before this start, if that is known
    measures_outages: bool = False  # A block will need `outage` at the next start.
    law_guard: LawGuard = field(default_factory=LawGuard)
    now: float = 0.0
    # For a command that sets other tags, so that those are retained and put on record too.
    write: Callable[[str, Value], object] = lambda *_: None

    def log(self, source: str, message: str, abnormal: bool = False) -> None:
        self.journal.append(Entry(source, message, abnormal))
        self.dirty.add(source)

    def report(self, alarm: AlarmReport, came: bool = False) -> None:
        """Changes coalesce, except that an alarm which came and went is still seen to come."""
        self.alarms.pop((alarm.name, False), None)
        self.alarms[alarm.name, came] = alarm._replace(came=came)
        self.to_retain.add(alarm.source)
        self.dirty.add(alarm.source)

    def take_alarms(self) -> list[AlarmReport]:
        alarms, self.alarms = self.alarms, {}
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
