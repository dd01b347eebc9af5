"""Chooses which values to keep, and writes them in batches from a thread of its own."""

import asyncio
import logging
import sqlite3
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from operator import methodcaller
from pathlib import Path
from typing import TypeVar

from plcsvc.config.plc import HistorySettings
from plcsvc.core.errors import Failure
from plcsvc.core.quality import GOOD, NO_COMMUNICATION, is_bad
from plcsvc.core.tags import Kind, Tag
from plcsvc.runtime.messages import Snapshot
from plcsvc.storage.history_file import FILE, FLUSH, HistoryFile, Row, microseconds
from plcsvc.storage.store import set_aside
from plcsvc.ua.source import Stamped

_PRUNE = 60.0
_MOST_WAITING = 500_000  # rows, while the disk takes none
_TYPES = {Kind.BOOLEAN: bool, Kind.DOUBLE: float, Kind.STRING: str}

T = TypeVar("T")

log = logging.getLogger(__name__)


class Historian:
    """An Archive. Trouble with the disk never stops control: `problem` says what is wrong."""

    def __init__(
        self, folder: Path, settings: HistorySettings, values: Mapping[str, Stamped]
    ) -> None:
        self.problem = ""
        self.path, self._settings, self._values = folder / FILE, settings, values
        self._file: HistoryFile | None = None
        self._thread = ThreadPoolExecutor(1)
        self._kept: dict[str, Stamped] = {}  # the last value kept, of each tag that has a history
        self._analogues: set[str] = set()
        self._measured: set[str] = set()  # those that are unknown while nothing scans them
        self._waiting: deque[tuple[str, Row]] = deque(maxlen=_MOST_WAITING)
        self._urgent = asyncio.Event()
        self._last_run = 0
        with suppress(OSError, sqlite3.Error):
            self._last_run = self._with_file(lambda file: file.last_written)

    def declare(self, tags: Mapping[str, Tag]) -> None:
        before, self._kept = self._kept, {}
        self._analogues = {n for n, tag in tags.items() if tag.history and tag.kind is Kind.DOUBLE}
        for name in [name for name, tag in tags.items() if tag.history]:
            if name in before:
                self._kept[name] = before[name]
                continue
            if is_bad((value := self._values[name]).quality):
                self._measured.add(name)
                if self._last_run and not before:  # unknown since then, even after a kill
                    value = value._replace(time=(self._last_run + 1) / 1e6)
            self._keep(name, value)
        self._end(before.keys() - self._kept.keys())

    def follow(self, snapshot: Snapshot) -> None:
        """What must not wait for the next interval: steps, changes of quality, users' writes."""
        kept, values, analogues = self._kept, self._values, self._analogues
        for name, (_, quality) in snapshot.readings.items():
            if name in kept and (name not in analogues or quality != kept[name].quality):
                self._keep(name, values[name])
        later: Counter[str] = Counter()  # one request may write a tag twice
        for _, name, _, written in reversed(snapshot.changes):
            if name in kept and (count := later[name]):
                row = microseconds(snapshot.time) - count, written, GOOD
                self._waiting.append((name, row))
            elif name in kept:
                self._keep(name, values[name]._replace(time=snapshot.time))
                self._urgent.set()
            later[name] += 1

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._write_now_and_then())
            while True:
                await asyncio.sleep(self._settings.interval)
                self._sample()

    async def close(self) -> None:
        self._sample()
        self._end(self._kept)
        await self._flush(mark=bool(self._kept))
        await self._in_thread(HistoryFile.close)
        self._thread.shutdown()

    async def read(self, tag: Tag, first: int, last: int, most: int) -> list[Stamped]:
        rows = await self.query(lambda file: list(file.rows(tag.name, first, last, most)))
        kind = _TYPES.get(tag.kind, int)
        return [Stamped(kind(value or kind()), code, t / 1e6) for t, value, code in rows]

    async def query(self, work: Callable[[HistoryFile], T]) -> T:
        """On a file that holds all that has been kept so far."""
        await self._flush()
        if (result := await self._in_thread(work)) is None:
            raise Failure(self.problem)
        return result

    def _sample(self) -> None:
        kept, values = self._kept, self._values
        for name in self._analogues:
            if (value := values[name])[:2] != kept[name][:2]:
                self._keep(name, value)

    def _end(self, names: Iterable[str]) -> None:
        for name in self._measured.intersection(names):
            self._waiting.append((name, (microseconds(), None, NO_COMMUNICATION)))

    def _keep(self, name: str, value: Stamped) -> None:
        self._kept[name] = value
        shown = None if is_bad(value.quality) else value.value
        self._waiting.append((name, (microseconds(value.time), shown, value.quality)))

    async def _write_now_and_then(self) -> None:
        settings, pruned = self._settings, -_PRUNE
        while True:
            await self._flush(mark=True)
            if time.monotonic() - pruned >= min(_PRUNE, settings.max_age / 2):
                pruned, cut = time.monotonic(), microseconds(time.time() - settings.max_age)
                await self._in_thread(methodcaller("prune", cut, settings.max_megabytes * 1e6))
            with suppress(TimeoutError):
                async with asyncio.timeout(FLUSH):
                    await self._urgent.wait()
            self._urgent.clear()

    async def _flush(self, mark: bool = False) -> None:
        """`mark` notes the time even if nothing has changed."""
        if not (self._waiting or mark):
            return
        rows, self._waiting = self._waiting, deque(maxlen=_MOST_WAITING)

        def append(file: HistoryFile) -> bool:
            file.append(rows, microseconds())
            return True

        if await asyncio.shield(self._in_thread(append)):
            self._report("")
        else:
            rows.extend(self._waiting)
            self._waiting = rows

    async def _in_thread(self, work: Callable[[HistoryFile], T]) -> T | None:
        loop = asyncio.get_running_loop()
        try:
            return await loop.run_in_executor(self._thread, self._with_file, work)
        except (OSError, sqlite3.Error, Failure) as error:
            self._report(f"{self.path} cannot be used ({error}); history is not being kept")
            return None

    def _with_file(self, work: Callable[[HistoryFile], T]) -> T:
        try:
            self._file = self._file or HistoryFile(self.path, writable=True)
            return work(self._file)
        except sqlite3.Error as error:
            if self._file:
                self._file.close()
            self._file = None
            if error.sqlite_errorname in ("SQLITE_CORRUPT", "SQLITE_NOTADB"):
                log.error("the history was damaged, and is kept as %s", set_aside(self.path))
            raise

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            log.log(logging.ERROR if problem else logging.INFO, problem or "history is kept again")
            self.problem = problem
