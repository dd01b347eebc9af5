"""Something that the engine runs once per scan."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping

from plcsvc.core.table import Point
from plcsvc.loop.image import Wiring


class Block(ABC):
    def __init__(self, name: str, wiring: Wiring) -> None:
        """Call this last, once `wiring` has handed out every channel."""
        self.name = name
        self.context = wiring.context
        self.channels = wiring.channels
        self.devices = frozenset(channel.address.device for channel in wiring.channels)
        self.feeds: str | None = None  # the block that must run after this one

    @abstractmethod
    def scan(self, now: float) -> None: ...

    def link(self, blocks: "Mapping[str, Block]") -> None:  # noqa: B027
        """Find the blocks that it works with. Called again whenever any is replaced."""

    def shut_down(self, clean: bool) -> None:  # noqa: B027
        """Set the last outputs. The stop is not `clean` if the service has died."""

    def retain(self) -> None:  # noqa: B027
        """Put whatever is not a retained tag into the context's retained state."""

    def recall(self, before: "Block | None") -> None:  # noqa: B027
        """Continue from the retained state, and from the block that this one replaces."""

    def obstacle_to_replacing(self) -> str:
        return ""

    def points(self) -> Iterable[Point]:
        return ()
