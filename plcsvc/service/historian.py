"""The history of a running service: one thread writes it, and each reader has its own."""

import asyncio
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, TypeVar

from plcsvc.config.plc import HistorySettings
from plcsvc.core.errors import Failure
from plcsvc.core.tags import Tag
from plcsvc.host.deadline import wait_at_most
from plcsvc.host.stopping import Jobs
from plcsvc.scan.messages import Snapshot
from plcsvc.service.mirror import Mirror
from plcsvc.service.recorder import Recorder
from plcsvc.storage import database as db
from plcsvc.storage.history_file import FLUSH, HistoryFile, Row, microseconds
from plcsvc.storage.history_keeper import HistoryKeeper
from plcsvc.ua.source import Recording

_PRUNE = 60.0  # seconds between two prunes
_MOST_READERS = 32
_WAIT_FOR_THE_DISK = 1.0  # seconds, after which a reader does without the newest values
_WAIT_FOR_A_READER = 0.05

T = TypeVar("T")


class _TagHistory:
    """A Recording, with each value in the tag's own type."""

    def __init__(self, file: HistoryFile, tag: Tag, known_until: int) -> None:
        self._file, self._tag = file, tag
        self.end = max(file.last_written, known_until)

    def rows(self, first: int, last: int, most: int = -1) -> Iterator[Row]:
        name = self._tag.name
        kind: Any = self._tag.kind.type
        try:
            for time, value, quality in self._file.rows(name, first, last, most):
                yield time, kind(value or kind()), quality
        except (ValueError, OverflowError):
            raise Failure(f"the history has a value that does not fit {name}") from None


class Historian:
    """An Archive. Trouble with the disk never stops control: `health` says what is wrong."""

    def __init__(
        self,
        folder: Path,
        settings: HistorySettings,
        values: Mirror,
        should_exist: bool = False,
    ) -> None:
        """Open the file. Raises Failure only if it is of a later version."""
        self._settings = settings
        self._keeper = keeper = HistoryKeeper(folder, settings.max_megabytes * 1e6, should_exist)
        self.path, self.health = keeper.path, keeper.health
        keeper.open()
        self._recorder, self._new_files = Recorder(values), keeper.new_files
        self._writer, self._readers = ThreadPoolExecutor(1), ThreadPoolExecutor(_MOST_READERS)
        self._flushing = asyncio.Lock()
        self._urgent, self._needs_care = asyncio.Event(), asyncio.Event()
        self._has_dropped_rows = False

    @property
    def exists(self) -> bool:
        return self._keeper.should_exist

    def declare(self, tags: Mapping[str, Tag]) -> None:
        self._recorder.declare(tags)

    def follow(self, snapshot: Snapshot) -> None:
        if self._recorder.follow(snapshot):
            self._urgent.set()

    @property
    def jobs(self) -> Jobs:
        return {
            "samples the history": self._sample,
            "writes the history": self._write_now_and_then,
            "prunes the history": self._maintain,
        }

    async def close(self) -> None:
        self._recorder.stop()
        await self._flush(mark=bool(self._recorder.kept))
        self._readers.shutdown()
        await self._in_writer(self._keeper.close)
        self._writer.shutdown()

    async def study(self, tag: Tag, work: Callable[[Recording], T]) -> T:
        # While values are being recorded, the lack of a new one means that there is no change.
        now = microseconds() if tag.name in self._recorder.kept and not self.health.problem else 0
        return await self.query(lambda file: work(_TagHistory(file, tag, now)))

    async def query(self, work: Callable[[HistoryFile], T]) -> T:
        """Run `work` on a file that holds all that has been kept so far."""
        await self.catch_up()
        try:
            return await self._in_reader(work)
        except db.TROUBLE as error:
            if db.is_damage(error):
                self.check_soon()
            raise Failure(f"{self.path} cannot be read: {db.why(error)}") from None

    async def catch_up(self) -> None:
        """Write what is waiting, if the disk takes it promptly."""
        if not self.health.problem:
            await asyncio.wait([asyncio.create_task(self._flush())], timeout=_WAIT_FOR_THE_DISK)

    def check_soon(self) -> None:
        self._keeper.suspect = True
        self._needs_care.set()

    async def _sample(self) -> None:
        while True:
            await asyncio.sleep(self._settings.interval)
            self._recorder.sample()

    async def _write_now_and_then(self) -> None:
        while True:
            await self._flush(mark=True)
            await wait_at_most(FLUSH, self._urgent.wait())
            self._urgent.clear()

    async def _flush(self, mark: bool = False) -> None:
        """Write what is waiting. `mark` notes the time even if nothing has changed."""
        await asyncio.shield(self._flush_whole(mark))

    async def _flush_whole(self, mark: bool) -> None:
        recorder, keeper = self._recorder, self._keeper
        async with self._flushing:
            recorder.close_batch(even_if_empty=mark)
            while recorder.batches:
                if not await self._in_writer(keeper.append, recorder.batches[0], mark):
                    if recorder.drop_excess() and not self._has_dropped_rows:
                        self._has_dropped_rows = True
                        self.health.lost(f"values for {self.path} waited too long, and are lost")
                    return
                recorder.batches.popleft()
                if self._has_dropped_rows or keeper.new_files != self._new_files:
                    self._has_dropped_rows, self._new_files = False, keeper.new_files
                    recorder.keep_everything()
                    recorder.close_batch(even_if_empty=False)
                    self._needs_care.set()
            if keeper.suspect:
                self._needs_care.set()

    async def _maintain(self) -> None:
        keeper, age = self._keeper, self._settings.max_age
        while True:
            self._needs_care.clear()
            steps = keeper.maintain(microseconds(age), set(self._recorder.kept))
            while (waiting := await self._in_writer(next, steps, None)) is not None:
                async with self._flushing:  # Whoever has rows to write goes first.
                    pass
                await asyncio.sleep(_WAIT_FOR_A_READER * waiting)
            if keeper.suspect:
                await self._check()
            pause = FLUSH if self.health.problem else min(_PRUNE, age / 2)
            await wait_at_most(pause, self._needs_care.wait())

    async def _check(self) -> None:
        """Finds damage in pages that nobody happens to read."""
        self._keeper.suspect, checked = False, self._keeper.new_files
        try:
            await self._in_reader(lambda file: db.require_intact(file.database, "quick_check(1)"))
        except (*db.TROUBLE, Failure) as error:
            if db.is_damage(error) and checked == self._keeper.new_files:
                await self._in_writer(self._keeper.condemn, db.why(error))
                await self._flush(mark=True)

    async def _in_writer(self, work: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._writer, work, *arguments)

    async def _in_reader(self, work: Callable[[HistoryFile], T]) -> T:
        opened: list[HistoryFile] = []

        def read() -> T:
            self._keeper.protect_readers()
            with closing(HistoryFile.open(self.path)) as file:
                opened.append(file)
                return work(file)

        try:
            return await asyncio.get_running_loop().run_in_executor(self._readers, read)
        finally:  # If it was cancelled, nobody wants the answer any more.
            for file in opened:
                with suppress(sqlite3.ProgrammingError):
                    file.database.interrupt()
