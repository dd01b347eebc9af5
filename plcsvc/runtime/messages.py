"""What the service and the scan process say to each other."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from plcsvc.config.document import Document
from plcsvc.core.table import Reading
from plcsvc.core.tags import Refusal, Tag, User
from plcsvc.ua.source import Write

# To the scan process.


class Load(NamedTuple):
    document: Document
    stored: dict[str, Any]
    log_level: int


class Go(NamedTuple):
    """The service has its port, so no other instance is controlling: start scanning."""


class Command(NamedTuple):
    writes: Sequence[Write]
    user: User


class Taken(NamedTuple):
    """The last snapshot has been dealt with. Until then, changes coalesce in the scan process."""


class Done(NamedTuple):
    job: int
    result: Any


# To the service.


class Snapshot(NamedTuple):
    time: float  # on the wall clock, for timestamps only
    changes: dict[str, Reading]
    retain: dict[str, Any]


class Loaded(NamedTuple):
    tags: list[Tag]
    snapshot: Snapshot


class Answer(NamedTuple):
    """To the oldest unanswered Command, with what that changed."""

    refusals: list[Refusal | None]
    snapshot: Snapshot


class Log(NamedTuple):
    level: int
    source: str
    text: str


class Work(NamedTuple):
    """Too slow for a scan, and a thread here would hold the interpreter's lock against it."""

    job: int
    work: Callable[[], Any]
