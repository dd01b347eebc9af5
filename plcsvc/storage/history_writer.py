"""Writing history.db."""

import os
import shutil
import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from plcsvc.core.errors import Failure
from plcsvc.storage import database as db
from plcsvc.storage.files import size_of
from plcsvc.storage.history_file import (
    VERSION,
    Row,
    is_sound,
    last_mark,
    microseconds,
    read_stretches,
)
from plcsvc.storage.timeline import GAP, Stretch

AFTER_THE_LAST_RUN = -1  # as a row's time

_SCHEMA = f"""
BEGIN;
PRAGMA user_version = {VERSION};
CREATE TABLE IF NOT EXISTS tags (id INTEGER PRIMARY KEY, name TEXT UNIQUE);
CREATE TABLE IF NOT EXISTS samples (
    tag INTEGER, time INTEGER, value, quality INTEGER, PRIMARY KEY (tag, time)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS marks (name TEXT PRIMARY KEY, time INTEGER);
CREATE TABLE IF NOT EXISTS stretches (start INTEGER PRIMARY KEY, last INTEGER, shift INTEGER);
COMMIT;
"""
_PAGE_SIZE = 4096
_LARGEST_LOG = 2**22  # bytes
_SHORT_STOP = 60 * 10**6  # A restart within this goes on with the same stretch.
_DAY = 86_400 * 10**6


class Batch(NamedTuple):
    """Rows with wall times, from a while in which the clock did not step."""

    since: int
    until: int
    rows: Sequence[tuple[str, Row]]


class HistoryWriter:
    """After any error, close it: what it remembers of the file may be wrong."""

    def __init__(self, path: Path, most_bytes: float, in_place: bool = False) -> None:
        """`in_place` needs no room on the disk, but keeps readers out and cannot bear a crash."""
        self.path = path
        self.log_limit = int(min(_LARGEST_LOG, most_bytes / 20))
        self.database = database = db.connect(path, "mode=rwc")
        try:
            if in_place:
                database.execute("PRAGMA locking_mode = EXCLUSIVE")
            self.is_new = not db.version_of(database, path, VERSION)
            if in_place:
                with suppress(sqlite3.OperationalError):  # if its log cannot be emptied
                    database.execute("PRAGMA journal_mode = MEMORY")
            else:
                self._prepare()
            self.tags: dict[str, int] = dict(database.execute("SELECT name, id FROM tags"))
            db.require_intact(database, "integrity_check(tags)")
            self.stretches = read_stretches(database)
            if not in_place:
                with database:
                    self.enter_stretches(unknown_stretches(database, self.stretches))
        except BaseException:
            database.close()
            raise
        self._longest_pause = _SHORT_STOP
        self._as_left = self._status_of_files()
        self._shared_size = size_of(db.side_file(path, "-shm"))

    def close(self) -> None:
        self.mend_shared_memory()
        with suppress(sqlite3.Error):
            self.database.close()

    def note_how_it_is_left(self) -> None:
        """After each piece of work."""
        self._as_left = self._status_of_files()

    def is_as_left(self) -> bool:
        """Nobody else has written, deleted or replaced its files, or changed their permissions."""
        self.mend_shared_memory()
        return self._status_of_files() == self._as_left

    def mend_shared_memory(self) -> None:
        """SQLite maps that file, and would die of SIGBUS if it had been cut short."""
        shared = db.side_file(self.path, "-shm")
        if (size := size_of(shared)) >= self._shared_size:
            self._shared_size = size
            return
        self._as_left = []
        with suppress(OSError):
            os.truncate(shared, 0)
            os.truncate(shared, self._shared_size)

    def append(self, batch: Batch) -> None:
        if (
            self.is_short_of_room()
            and self.query_int("PRAGMA freelist_count") * _PAGE_SIZE < self.log_limit
        ):
            raise Failure("the disk is full")
        before = self.stretches[-1] if self.stretches else None
        with self.database as database:
            start, end, offset = self._stretch_for(batch)
            unknown_from = before.end + 1 if before else start
            rows = [
                (
                    self.id_of(name),
                    unknown_from if time == AFTER_THE_LAST_RUN else max(time + offset, start),
                    value,
                    quality,
                )
                for name, (time, value, quality) in batch.rows
            ]
            database.executemany("REPLACE INTO samples VALUES (?, ?, ?, ?)", rows)
            database.execute("REPLACE INTO marks VALUES ('written', ?)", (end,))

    def checkpoint(self) -> bool:
        """Move the log into the file. False if a reader keeps that from being finished."""
        _, frames, moved = self.database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
        return bool(frames == moved)

    def is_short_of_room(self) -> bool:
        """The history stops early, to leave room for the retained state and for its own pruning."""
        disk = shutil.disk_usage(self.path.parent)
        return disk.free < min(2 * _LARGEST_LOG, disk.total / 10)

    def id_of(self, name: str) -> int:
        if name not in self.tags:
            cursor = self.database.execute("INSERT INTO tags (name) VALUES (?)", (name,))
            self.tags[name] = cursor.lastrowid or 0
        return self.tags[name]

    def enter_stretches(self, stretches: Iterable[Stretch]) -> None:
        for stretch in stretches:
            self.database.execute("REPLACE INTO stretches VALUES (?, ?, ?)", stretch)
            if self.stretches and self.stretches[-1].start == stretch.start:
                self.stretches.pop()
            self.stretches.append(stretch)

    def query_int(self, query: str, *arguments: object) -> int:
        """The first value of the first row, or 0 if there is none."""
        found = self.database.execute(query, arguments).fetchone()
        if found and not isinstance(found[0], int | None):
            raise db.Damaged("it has text where a time was written")
        return (found and found[0]) or 0

    def _prepare(self) -> None:
        database = self.database
        if self.is_new:
            database.execute("PRAGMA auto_vacuum = INCREMENTAL")
        database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
            f"PRAGMA journal_size_limit = {self.log_limit};"
            f"PRAGMA wal_autocheckpoint = {self.log_limit // _PAGE_SIZE // 2 + 1};"
        )
        database.executescript(_SCHEMA)

    def _stretch_for(self, batch: Batch) -> Stretch:
        last = self.stretches[-1] if self.stretches else Stretch(0, -GAP, 0)
        if self.stretches and 0 <= batch.since + last.offset - last.end <= self._longest_pause:
            stretch = last._replace(end=batch.until + last.offset)
        else:
            offset = max(last.end + GAP - batch.since, 0)
            stretch = Stretch(batch.since + offset, batch.until + offset, offset)
        self._longest_pause = 0  # Within a run, a pause between batches is a step of the clock.
        self.enter_stretches([stretch])
        return stretch

    def _status_of_files(self) -> list[object]:
        found: list[object] = []
        for suffix in ("", "-wal", "-shm"):
            with suppress(OSError):
                status = db.side_file(self.path, suffix).stat()
                written = suffix != "-shm" and status.st_mtime_ns  # Readers write that one too.
                found.append((status.st_ino, status.st_mode, written))
        return found


def unknown_stretches(database: sqlite3.Connection, known: Sequence[Stretch]) -> list[Stretch]:
    """For rows beyond those that are known, as the first release wrote them.

    A gap of a day ends a stretch, and so does the present, since either may be a step of the clock.
    """
    mark, now, offset = last_mark(database), microseconds(), known[-1].offset if known else 0

    def nearest(edge: str, low: int, high: int) -> int | None:
        each = f"SELECT {edge}(time) FROM samples WHERE tag = id AND time BETWEEN ? AND ?"
        (time,) = database.execute(f"SELECT {edge}(({each})) FROM tags", (low, high)).fetchone()
        if time is not None and not (is_sound((time, None, 0)) and low <= time <= high):
            raise db.Damaged("it has a time that was never written")
        times = [each for each in (time, mark) if each and low <= each <= high]
        return (min if edge == "min" else max)(times, default=None)

    found: list[Stretch] = []
    end = known[-1].end + 1 if known else 0
    while (start := nearest("min", end + 1, 2**62)) is not None:
        end, limit = start, now + offset if start <= now + offset else 2**62
        while later := nearest("max", end + 1, min(end + _DAY, limit)):
            end = later
        found.append(Stretch(start, end, offset))
    return found
