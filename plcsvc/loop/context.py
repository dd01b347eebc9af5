"""What a block gets from whoever runs the engine, since it may do no I/O and no slow work."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from plcsvc.core.errors import describe
from plcsvc.core.tags import Value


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

    def get(self, key: str) -> Any:
        return self._values.get(key)

    def under(self, prefix: str) -> list[Any]:
        return [value for key, value in self._values.items() if key.startswith(prefix)]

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
    raised: dict[str, None] = field(default_factory=dict)  # alarms that came since the last look
    stirred: set[str] = field(default_factory=set)  # blocks that were written to, or have logged
    retain_every: float = math.inf  # for state that changes by itself
    now: float = 0.0
    # For a command that sets other tags, so that those are retained and put on record too.
    write: Callable[[str, Value], object] = lambda *_: None

    def log(self, source: str, message: str, abnormal: bool = False) -> None:
        self.journal.append(Entry(source, message, abnormal))
        self.stirred.add(source.partition(".")[0])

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
