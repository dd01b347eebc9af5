"""Feeds the store from the event loop, which must never wait long for a disk."""

import asyncio
from contextlib import suppress
from typing import Any

from plcsvc.runtime.messages import Snapshot
from plcsvc.storage.store import MOST_CHANGES, Row, Store

_PATIENCE = 2.0  # then a write is answered anyway, and the alarm is raised
_RETRY = 5.0


class Retainer:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.values = dict(store.values)
        self._unsaved: dict[str, Any] = {}
        self._changes: list[Row] = []
        self._wake = asyncio.Event()
        self._saved = asyncio.Event()  # set once what is unsaved now has been written
        self._writing: asyncio.Event | None = None
        self._slow = False

    @property
    def problem(self) -> str:
        slow = f"the disk under {self._store.path} is too slow; recent changes are not yet retained"
        return slow if self._slow else self._store.problem

    def take(self, snapshot: Snapshot) -> None:
        for key, value in snapshot.retain.items():
            self.values[key] = self._unsaved[key] = value
            if value is None:
                del self.values[key]
        self._changes += [(snapshot.time, *change) for change in snapshot.changes]
        del self._changes[:-MOST_CHANGES]
        if self._unsaved or self._changes:
            self._wake.set()

    async def saved(self) -> None:
        """Wait until all that has been taken is on disk."""
        pending = self._saved if self._wake.is_set() else self._writing
        if pending and not self._slow:
            try:
                async with asyncio.timeout(_PATIENCE):
                    await pending.wait()
            except TimeoutError:
                self._slow = True

    async def run(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_RETRY if self._store.problem else None):
                    await self._wake.wait()
            self._wake.clear()
            batch, self._unsaved, self._changes = (self._unsaved, self._changes), {}, []
            self._writing, self._saved = self._saved, asyncio.Event()
            await asyncio.to_thread(self._store.write, *batch)
            self._writing.set()
            self._writing, self._slow = None, False
