"""What a tag server serves."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

from plcsvc.core.alarm_state import AlarmState
from plcsvc.core.directory import TagDirectory
from plcsvc.core.tags import Refusal, Tag, User, Value
from plcsvc.storage.alarm_journal import Place
from plcsvc.storage.history_file import Row

T = TypeVar("T")

Write = tuple[str, Value | Refusal]  # a Refusal stands for a value that was unfit on arrival


class Stamped(NamedTuple):
    value: Value
    quality: int
    time: float  # seconds since 1970


class TagSource(Protocol):
    @property
    def tags(self) -> Sequence[Tag] | TagDirectory: ...

    def refresh(self) -> None:
        """Called once before each request reads values."""

    def sample(self, name: str) -> Stamped: ...

    async def write(self, writes: Sequence[Write], user: User) -> Sequence[Refusal | None]:
        """Validate and apply each write on its own. A read that follows shows the result."""


class AlarmSource(Protocol):
    """Clients act on alarms by writing to their tags, so this only shows them."""

    @property
    def alarm_states(self) -> Mapping[str, AlarmState]: ...

    async def read_journal(
        self, first: Place, last: Place, most: int
    ) -> list[tuple[Place, AlarmState]]:
        """From `first` to `last` inclusive, which may run backwards. Raises Failure."""


class Recording(Protocol):
    """One tag's history, with times in microseconds since 1970. A value holds until the next."""

    @property
    def end(self) -> int:
        """The last value is known to have held until then."""

    def rows(self, first: int, last: int, most: int = -1) -> Iterator[Row]:
        """From `first` to `last` inclusive, which may run backwards."""


class Archive(Protocol):
    async def study(self, tag: Tag, work: Callable[[Recording], T]) -> T:
        """`work` runs in a thread. Raises Failure if the history cannot be read."""
