"""The service's copy of the scan's values."""

from collections.abc import Container, Mapping

from plcsvc.engine.block_tags import Declaration
from plcsvc.scan.messages import Snapshot
from plcsvc.ua.source import Stamped


class Mirror:
    """A value is put together only when it is asked for, since most never are."""

    def __init__(self) -> None:
        self._declared: Mapping[str, Declaration] = {}  # These have the values from the start.
        self._declared_at = 0.0
        self._values: dict[str, Stamped] = {}
        self._moves: dict[str, float] = {}  # These are newer still.
        self._moved_at: dict[str, float] = {}

    def begin(self, declared: Mapping[str, Declaration], time: float) -> None:
        self._declared, self._declared_at, self._values, self._moves = declared, time, {}, {}

    def follow(self, snapshot: Snapshot) -> None:
        for name, reading in snapshot.readings.items():
            self._values[name] = Stamped(*reading, snapshot.time)
            self._moves.pop(name, None)
        self._moves |= snapshot.moves
        self._moved_at |= dict.fromkeys(snapshot.moves, snapshot.time)

    def keep_only(self, names: Container[str]) -> None:
        for table in (self._values, self._moves, self._moved_at):
            for name in [name for name in table if name not in names]:
                del table[name]

    def __getitem__(self, name: str) -> Stamped:
        """It is the same object for as long as the tag does not change."""
        value = self._values.get(name) or self._as_declared(name)
        if (moved := self._moves.pop(name, None)) is not None:
            value = self._values[name] = Stamped(moved, value.quality, self._moved_at[name])
        return value

    def _as_declared(self, name: str) -> Stamped:
        block, _, leaf = name.partition(".")
        if block not in self._declared:  # A device's name has a dot in it.
            device, _, leaf = leaf.partition(".")
            block = f"{block}.{device}"
        self._values[name] = Stamped(*self._declared[block].reading(leaf), self._declared_at)
        return self._values[name]
