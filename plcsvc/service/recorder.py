"""Chooses which values go into the history, and holds them until they are written."""

from collections import Counter, deque
from collections.abc import Iterable, Mapping

from plcsvc.core.quality import GOOD, NO_COMMUNICATION, is_bad
from plcsvc.core.tags import Kind, Tag, Value
from plcsvc.scan.messages import Snapshot
from plcsvc.service.mirror import Mirror
from plcsvc.service.wall_clock import WallClock
from plcsvc.storage.history_file import Row, microseconds
from plcsvc.storage.history_writer import AFTER_THE_LAST_RUN, Batch
from plcsvc.ua.source import Stamped

_MOST_WAITING = 500_000  # rows, while the disk takes none
_BATCH_WEIGHT = 10  # in rows, so that empty batches cannot pile up either


class Recorder:
    def __init__(self, values: Mirror) -> None:
        self._values = values
        self._clock = WallClock()
        self.batches: deque[Batch] = deque()  # oldest first
        self.kept: dict[str, Stamped] = {}  # the last value kept, of each tag that has a history
        self._kept_at: dict[str, int] = {}
        self._analogues: dict[str, None] = {}  # In the order of the file, their rows are quicker.
        self._measured: set[str] = set()  # those that are unknown while nothing scans them
        self._rows: list[tuple[str, Row]] = []
        self._since = self._clock.now

    def declare(self, tags: Mapping[str, Tag]) -> None:
        self._read_clock()
        before, self.kept = self.kept, {}
        self._analogues = {n: None for n, t in tags.items() if t.history and t.kind is Kind.DOUBLE}
        for name in [name for name, tag in tags.items() if tag.history]:
            value = self.kept[name] = before.get(name) or self._values[name]
            if name in before:
                continue
            if is_bad(value.quality):
                self._measured.add(name)
            if is_bad(value.quality) and not before:  # It has been unknown, even after a kill.
                self._rows.append((name, (AFTER_THE_LAST_RUN, None, value.quality)))
            else:
                self._keep(name, value)
        self._end(before.keys() - self.kept.keys())

    def follow(self, snapshot: Snapshot) -> bool:
        """Keeps what must not wait for the next interval: steps, changes of quality, users' writes.

        Returns whether a user's write was among them.
        """
        self._read_clock()
        kept, values, analogues = self.kept, self._values, self._analogues
        written = Counter(change.tag for change in snapshot.changes if change.tag in kept)
        remaining = written.copy()
        for _, name, _, value in snapshot.changes:
            remaining[name] -= 1
            if remaining[name] > 0:  # One request may write a tag twice.
                self._add(name, microseconds(snapshot.time), value, GOOD)
        for name in written:
            self._keep(name, values[name]._replace(time=snapshot.time))
        for name, (_, quality) in snapshot.readings.items():
            if name in kept and name not in written:  # noqa: SIM102
                if name not in analogues or quality != kept[name].quality:
                    self._keep(name, values[name])
        return bool(written)

    def sample(self) -> None:
        self._read_clock()
        kept, values = self.kept, self._values
        for name in self._analogues:
            value, last = values[name], kept[name]
            if value is not last and value[:2] != last[:2]:
                self._keep(name, value)

    def keep_everything(self) -> None:
        """Where earlier rows have been lost, a tag that does not change would have no value."""
        self._read_clock()
        for name in self.kept:
            self._keep(name, self._values[name]._replace(time=self._clock.now / 1e6))

    def stop(self) -> None:
        self.sample()
        self._end(self.kept)

    def close_batch(self, even_if_empty: bool) -> None:
        self._read_clock()
        if self._rows or even_if_empty:
            self._close_batch()

    def drop_excess(self) -> bool:
        """While the disk takes nothing, the oldest give way. Says whether any have."""
        waiting, dropped = sum(len(each.rows) + _BATCH_WEIGHT for each in self.batches), False
        while waiting > _MOST_WAITING:
            waiting, dropped = waiting - len(self.batches.popleft().rows) - _BATCH_WEIGHT, True
        return dropped

    def _read_clock(self) -> None:
        if self._clock.stepped():
            if self.kept:
                self._close_batch()
            self._clock.go_on()
            self._since, self._kept_at = self._clock.now, {}

    def _close_batch(self) -> None:
        until = max(self._clock.now, self._since, *(row[0] for _, row in self._rows))
        self.batches.append(Batch(self._since, until, self._rows))
        self._since, self._rows = until, []

    def _end(self, names: Iterable[str]) -> None:
        for name in self._measured.intersection(names):
            self._add(name, self._clock.now, None, NO_COMMUNICATION)

    def _keep(self, name: str, value: Stamped) -> None:
        self.kept[name] = value
        shown, quality, time = value
        self._add(name, microseconds(time), None if quality and is_bad(quality) else shown, quality)

    def _add(self, name: str, time: int, value: Value | None, quality: int) -> None:
        """A value may have been stamped before a step. Each tag's rows stay apart, and in order."""
        earliest, now = self._kept_at.get(name, self._clock.steady_since) + 1, self._clock.now
        if not earliest <= time <= now:
            time = max(min(time, now), earliest)
        self._kept_at[name] = time
        self._rows.append((name, (time, value, quality)))
