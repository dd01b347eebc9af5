"""What a tag server serves."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple, Protocol

from plcsvc.core.tags import Refusal, Tag, User, Value

Write = tuple[str, Value | Refusal]  # a Refusal stands for a value that was unfit on arrival


class Stamped(NamedTuple):
    value: Value
    quality: int
    time: datetime


class TagSource(Protocol):
    @property
    def tags(self) -> Sequence[Tag]: ...

    def refresh(self) -> None:
        """Called once before each request reads values."""

    def sample(self, name: str) -> Stamped: ...

    async def write(self, writes: Sequence[Write], user: User) -> Sequence[Refusal | None]:
        """Validate and apply each write on its own. A read that follows shows the result."""
