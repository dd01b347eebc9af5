"""The base of a kind of block: its table in the controller file, and how a block is built.

A kind is a subclass of `BlockDefinition` that is listed in `plcsvc.blocks.catalogue`. The service,
the page, the export and the history know blocks through this class and `Block` alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, NoReturn, Protocol, TypeVar

from plcsvc.core.settings import Key, Settings, reject, setting
from plcsvc.core.tags import Value
from plcsvc.engine.address import Address, Source
from plcsvc.engine.alarms import FaultAlarmTable
from plcsvc.engine.block import Block
from plcsvc.engine.context import Retained
from plcsvc.engine.mode import Mode
from plcsvc.engine.part import State
from plcsvc.engine.ports import Target
from plcsvc.engine.wiring import Wiring

# Takes a path as the controller file gives it. Returns the full path, and the text if any.
ReadFile = Callable[[str], tuple[str, str | None]]
# Takes a tag's name within its block. Returns None if the tag is Bad, or does not exist.
ReadTag = Callable[[str], Value | None]


HistoryRow = tuple[int, Value | None, int]  # microseconds since 1970, value, quality


class History(Protocol):
    """The past values of tags, as `storage.history_file.HistoryFile` reads them."""

    def rows(self, name: str, first: int, last: int, most: int = -1) -> Iterator[HistoryRow]: ...

    def outline(self, name: str, first: int, last: int, slices: int) -> list[HistoryRow]: ...


class Headline(NamedTuple):
    """The tags that stand for a block in a list, by their names within it."""

    value: str = ""
    setpoint: str = ""
    output: str = ""
    state: str = ""
    owner: str = ""


class BlockSettings(Settings):
    """The keys that every block's table has."""

    description: str = setting("", "What it is, as shown to operators", max_length=1000)
    area: str = setting(
        "",
        "The part of the plant that it belongs to. The page groups blocks by this",
        max_length=100,
    )
    alarms: FaultAlarmTable = setting(FaultAlarmTable, "The settings of its alarms")


S = TypeVar("S", bound=BlockSettings)


@dataclass
class BlockDefinition(ABC, Generic[S]):
    """Everything that one block is made from, as plain data that is sent to the scan process.

    A reload replaces the blocks whose definitions are no longer equal.
    """

    table: ClassVar[str]  # The file has a `[table.NAME]` for each block of this kind.
    noun: ClassVar[str]
    Settings: ClassVar[type[BlockSettings]]
    inlets: ClassVar[tuple[str, ...]] = ()  # the names that ports may lead to
    always_owns: ClassVar[bool] = False  # True if it never gives up the blocks that it `commands`.
    faceplate: ClassVar[str | None] = "plain"  # the name of a script in web/static/faceplates
    metrics: ClassVar[Mapping[str, str]] = {}  # Each Prometheus metric shows one of its tags.

    name: str
    settings: S
    senders: dict[str, list[str]] = field(default_factory=dict, compare=False)  # by inlet

    @abstractmethod
    def build(self, wiring: Wiring) -> Block: ...

    @property
    def branch(self) -> str:
        """The first part of the names of the block's tags."""
        return self.name

    @property
    def key(self) -> str:
        """The key under which the block's state is retained. It is part of the stored format."""
        return f"{self.table}/{self.name}"

    def writes(self) -> Iterable[tuple[Key, Address]]:
        """Return the nodes that the block writes, each with its key in the block's table."""
        return ()

    def reads(self) -> Iterator[tuple[Key, Source]]:
        return sources_in(self.settings, ())

    def nodes(self) -> list[tuple[Key, Address]]:
        """Return all the nodes that the block reads or writes on devices."""
        return [*(each for each in self.reads() if each[1].is_on_a_device), *self.writes()]

    def commands(self) -> Iterable[tuple[Key, str, object]]:
        """Return the tags that the block writes, each with its key and any value from the file."""
        return ()

    def targets(self) -> Iterable[tuple[Key, Target]]:
        """Return where the block's ports lead, each with its key."""
        return ()

    def check(self, blocks: "Mapping[str, BlockDefinition[Any]]", scan: float) -> None:
        """Reject whatever in its table does not fit the rest of the file."""

    def load(self, read_file: ReadFile) -> None:
        """Take in the files that its table names. Raises BadInput, which names the key."""

    def migrate(self, retained: Retained) -> None:
        """Rewrite what an earlier release stored for this block, in the present form."""

    def users_classes(self) -> Iterable[str]:
        """Return the names of the user's own classes that the block runs."""
        return ()

    def trace_columns(self) -> Iterable[str]:
        """Return the tags that every scenario records."""
        return ()

    def for_faceplate(self) -> Mapping[str, object]:
        """Return what the faceplate needs to know beyond the block's tags."""
        return {}

    def past(self, retained: Mapping[str, Any], history: History | None) -> Mapping[str, object]:
        """Return what the faceplate draws from stored records. This may run in a thread."""
        return {}

    def control_period(self, scan: float) -> float:
        """Return the time between two computations of the output."""
        return scan

    def headline(self) -> Headline:
        return Headline()

    def abnormalities(self, read: ReadTag) -> Iterable[str]:
        """Return short texts for what an operator should know, although no alarm says so."""
        return ()

    @classmethod
    def stored_outputs(cls, state: State) -> tuple[list[str], Mode]:
        """Return the `places` and the mode of the block that retained this state."""
        return [], Mode.AUTO

    def reject(self, key: Key, message: str) -> NoReturn:
        reject((self.table, self.name, *key), message)


def sources_in(value: object, key: Key) -> Iterator[tuple[Key, Source]]:
    if isinstance(value, Source):
        yield key, value
    inside = value if isinstance(value, dict | list) else getattr(value, "__dict__", {})
    for name, inner in enumerate(inside) if isinstance(inside, list) else inside.items():
        if inner and not isinstance(inner, str | float | tuple | type):
            yield from sources_in(inner, (*key, name))
