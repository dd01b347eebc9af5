"""Something that the engine runs once per scan."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping

from plcsvc.core.table import Point
from plcsvc.engine.alarms import Alarm
from plcsvc.engine.image import Wiring
from plcsvc.engine.part import Part, State
from plcsvc.parts.modes import Mode


class Block(Part, ABC):
    """The root of a tree of parts. The engine saves and restores it like any other part."""

    def __init__(self, name: str, key: str, wiring: Wiring) -> None:
        """`key` is where its state is retained."""
        super().__init__()
        self.name, self.key = name, key
        self.context = wiring.context
        self.channels, self.outputs = wiring.channels, wiring.outputs
        self.feeds: str | None = None  # the block that must run after this one

    @property
    def devices(self) -> frozenset[str]:
        return frozenset(channel.device.name for channel in self.channels)

    @property
    def places(self) -> list[str]:
        """The signals by which it is recognised if it is given another name."""
        return [output.address.place for output in self.outputs]

    @abstractmethod
    def scan(self, now: float) -> None: ...

    @abstractmethod
    def shut_down(self, clean: bool) -> None:
        """Set the last outputs. The stop is not `clean` if the service has died."""

    @abstractmethod
    def points(self) -> Iterable[Point]: ...

    @abstractmethod
    def alarms(self) -> Iterable[Alarm]: ...

    def link(self, blocks: "Mapping[str, Block]", feeders: "Iterable[Block]") -> None:
        """Find the blocks that it works with. Called again whenever any is replaced."""

    def upgrade(self, stored: State) -> State:
        """What an earlier release stored, as `save` would give it now."""
        return stored

    def continues(self, state: State) -> bool:
        """Whether that state is this block's, and not only that of a namesake."""
        return True

    def start_afresh(self, namesake: State) -> None:
        """Called instead of `restore` if it does not continue that state."""

    def restarted(self) -> None:
        """Called after `restore` if the state came from disk."""

    def distrust(self, why: str) -> None:
        """Its stored state exists but cannot be used, so it must not act by itself."""

    def wait_in(self, mode: Mode) -> None:
        """One of its outputs is new to it, and was last Off or in Manual under another block."""

    def obstacle_to_replacing(self) -> str:
        return ""
