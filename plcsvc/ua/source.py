"""What a tag server serves."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from plcsvc.core.tags import Refusal, Tag, User, Value

Write = tuple[str, Value | Refusal]  # a Refusal stands for a value that was unfit on arrival


class Stamped(NamedTuple):
    value: Value
    quality: int
    time: float  # seconds since 1970


class AlarmState(NamedTuple):
    name: str  # of its branch, such as TIC101.Alarms.High
    active: bool
    acknowledged: bool
    priority: int
    message: str
    limit: float | None
    quality: int  # Bad while the scan is down
    since: float  # when it last came
    time: float  # when it last changed
    source: str  # its block, or its device's branch
    kind: str  # such as High or Lost
    input: str  # the source's tag that it watches
    cause: str  # the alarm of which it is a consequence, if it is one


class TagSource(Protocol):
    @property
    def tags(self) -> Sequence[Tag]: ...

    def refresh(self) -> None:
        """Called once before each request reads values."""

    def sample(self, name: str) -> Stamped: ...

    async def write(self, writes: Sequence[Write], user: User) -> Sequence[Refusal | None]:
        """Validate and apply each write on its own. A read that follows shows the result."""


class Archive(Protocol):
    async def read(self, tag: Tag, first: int, last: int, most: int) -> list[Stamped]:
        """From `first` to `last` inclusive, which may run backwards, in microseconds since 1970.

        Raises Failure if they cannot be read.
        """
