"""Feeds the store from the event loop, which must never wait long for a disk."""

import asyncio
import json
from collections.abc import Callable
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, TypeVar

from plcsvc.core.alarm_state import Action, AlarmState
from plcsvc.core.errors import Failure
from plcsvc.host.deadline import wait_at_most
from plcsvc.scan.messages import Snapshot
from plcsvc.storage import alarm_journal
from plcsvc.storage import database as db
from plcsvc.storage.alarm_journal import MOST_ENTRIES, Place
from plcsvc.storage.health import Health
from plcsvc.storage.state_file import MOST_CHANGES, Row, read_changes
from plcsvc.storage.store import Store

# This replaces a value that cannot be stored. No block can restore it, so at the next start its
# block waits for a person, and does not go on from older state.
_NOT_STORED = "a value that could not be stored"
_PATIENCE = 2.0  # seconds, after which a write is answered anyway and the alarm is raised
_NOTE_AFTER = 0.25  # seconds, after which the lock file says that something vital is unsaved
_LOOK_EVERY = 2.0  # seconds, to see that the file is still there, or to try a failing disk again

T = TypeVar("T")


class StateWriter:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.health = store.health
        self.values = dict(store.values)
        self.content = Health("all state can be stored again")  # of the values, not the disk
        self._unstorable: set[str] = set()
        self._unsaved: dict[str, Any] = {}
        self._changes: list[Row] = []
        self._alarms: list[AlarmState] = []
        self.changes_recorded = 0
        self._vital = False
        self._wake = asyncio.Event()
        self._saved = asyncio.Event()  # set once what is unsaved now has been written
        self._writing: asyncio.Event | None = None
        self._is_behind = False

    def put(self, key: str, value: Any) -> None:
        if value != self.values.get(key):
            self.take(Snapshot(0.0, {}, {key: value}, []))

    def take(self, snapshot: Snapshot) -> None:
        for key, value in snapshot.retain.items():
            self.values[key] = self._unsaved[key] = value
            if value is None:
                del self.values[key]
        self._changes += [(snapshot.time, *change) for change in snapshot.changes]
        self.changes_recorded += len(snapshot.changes)
        del self._changes[:-MOST_CHANGES]
        # A trip or a fault may have set a latch, which the next start must not do without.
        self._vital |= snapshot.has_latched or any(
            a.action is Action.CAME and a.kind in ("Fault", "Interlock") and not a.cause
            for a in snapshot.alarms
        )
        if self._changes or self._vital or (self._unsaved and not self.health.problem):
            self._wake.set()

    def journal(self, entry: AlarmState) -> None:
        self._alarms.append(entry)
        if len(self._alarms) > 2 * MOST_ENTRIES:
            del self._alarms[:MOST_ENTRIES]
        if not self.health.problem:
            self._wake.set()

    async def read_journal(
        self, first: Place, last: Place, most: int
    ) -> list[tuple[Place, AlarmState]]:
        """Read entries of the alarm journal. Raises Failure."""
        return await self._read(lambda path: alarm_journal.read_between(path, first, last, most))

    async def read_changes(
        self, since: float, wanted: Callable[[Row], bool], most: int
    ) -> list[Row]:
        """Read the record of changes, newest first. Raises Failure."""

        def read(path: Path) -> list[Row]:
            recent = takewhile(lambda row: row[0] >= since, read_changes(path, newest_first=True))
            return list(islice(filter(wanted, recent), most))

        return await self._read(read)

    async def _read(self, read: Callable[[Path], T]) -> T:
        await self.saved()
        path = self._store.path
        try:
            return await asyncio.to_thread(read, path)
        except db.TROUBLE as error:
            raise Failure(f"{path} cannot be read: {db.why(error)}") from None

    async def saved(self) -> None:
        """Wait until all that has been taken is on disk."""
        if self._unsaved:
            self._wake.set()
        pending = self._saved if self._wake.is_set() else self._writing
        if pending and not self._is_behind and not await wait_at_most(_PATIENCE, pending.wait()):
            await self._fall_behind(f"the disk under {self._store.path} is too slow")

    async def _fall_behind(self, why: str) -> None:
        """Raise the alarm, and leave a note so that the next start distrusts the stored state."""
        self._is_behind = True
        self.health.failing(f"{why}; recent changes are not yet retained")
        await self._leave_a_note()

    async def _leave_a_note(self) -> None:
        self._store.overdue = True
        marking = asyncio.to_thread(self._store.note_that_it_is_overdue)
        await asyncio.wait([asyncio.create_task(marking)], timeout=_PATIENCE / 4)

    async def run(self) -> None:
        while True:
            await wait_at_most(_LOOK_EVERY, self._wake.wait())
            self._wake.clear()
            values, batch = self._unsaved, (self._changes, self._vital, self._alarms)
            self._unsaved, self._changes, self._vital, self._alarms = {}, [], False, []
            self._store.overdue = False  # This batch has all that was waiting.
            self._writing, self._saved = self._saved, asyncio.Event()
            is_vital = any(batch[:2])
            try:
                writing = asyncio.create_task(asyncio.to_thread(self._write, values, *batch))
                await self._watch(writing, is_vital)
                self._is_behind = False
            except Exception:
                await self._fall_behind(f"{self._store.path} could not be written")
                raise
            finally:
                self._writing.set()
                self._writing = None

    async def _watch(self, writing: asyncio.Task[None], is_vital: bool) -> None:
        """Wait for a write. If it keeps something vital waiting, make sure that a kill shows."""
        waited = 0.0
        while not (await asyncio.wait([writing], timeout=_NOTE_AFTER))[0]:
            waited += _NOTE_AFTER
            if not (is_vital or self._vital or self._changes):
                continue
            self._wake.set()  # The next write takes the note away.
            if waited < _PATIENCE:
                await self._leave_a_note()
            elif not self._is_behind:
                await self._fall_behind(f"the disk under {self._store.path} is too slow")
        writing.result()

    def _write(self, values: dict[str, Any], *journals: Any) -> None:
        """Store one batch, on a thread. A value that JSON cannot hold costs only its own key."""
        for key, value in values.items():
            try:
                json.dumps(value)
                self._unstorable.discard(key)
            except (ValueError, TypeError, RecursionError):
                values[key] = _NOT_STORED
                self._unstorable.add(key)
        if self._unstorable:
            why = "it holds a huge number, or something that is not plain data"
            self.content.failing(f"the state of {min(self._unstorable)} cannot be stored: {why}")
        else:
            self.content.working()
        self._store.write(values, *journals)
