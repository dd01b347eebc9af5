"""Keeps history.db writable: makes it anew when it is damaged or gone, and prunes it.

It blocks, so the service calls it from one thread of its own.
"""

import os
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path

from plcsvc.core.errors import Failure
from plcsvc.storage import database as db
from plcsvc.storage import history_salvage
from plcsvc.storage.files import never_existed, size_of
from plcsvc.storage.health import Health
from plcsvc.storage.history_file import FILE, microseconds
from plcsvc.storage.history_prune import prune
from plcsvc.storage.history_writer import Batch, HistoryWriter


class HistoryKeeper:
    """Trouble with the disk never raises: `health` says what is wrong."""

    def __init__(self, folder: Path, most_bytes: float, should_exist: bool) -> None:
        self.path = folder / FILE
        self.health = Health("history is kept again")
        self.should_exist = should_exist
        self.new_files = 0  # Each needs the present value of every tag.
        self.suspect = True  # Something may have damaged it, so it is due for a check.
        self._most_bytes = most_bytes
        self._file: HistoryWriter | None = None
        self._damage = ""
        self._to_salvage: Path | None = None

    def open(self) -> None:
        """Raises LaterVersion, and nothing else."""
        try:
            self._writer()
        except db.TROUBLE as error:
            self._fail(error)

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def append(self, batch: Batch, checkpoint: bool) -> bool:
        """Whether it is stored."""
        for _ in range(2):  # The second try is on a new file, if the first found damage.
            try:
                (file := self._writer()).append(batch)
            except (*db.TROUBLE, Failure) as error:
                self._fail(error)
                if not self._damage:
                    break
            else:
                self.health.working()
                if checkpoint:  # An empty log is room in which a prune can work on a full disk.
                    with suppress(sqlite3.Error):
                        file.checkpoint()
                file.note_how_it_is_left()
                return True
        return False

    def protect_readers(self) -> None:
        """They share its mapped memory. This alone may be called from any thread."""
        if file := self._file:
            file.mend_shared_memory()

    def condemn(self, damage: str) -> None:
        """Damage was found elsewhere, so set the file aside and begin a new one."""
        self._damage = damage
        self.close()
        self.open()

    def maintain(self, age: int, declared: Collection[str]) -> Iterator[bool]:
        """Salvages and prunes. Yields between steps, and True while it waits for a reader."""
        try:
            file = self._writer()
            for work in (
                history_salvage.salvage(file, declared),
                prune(file, age, self._most_bytes),
            ):
                for _ in work:
                    waiting = True
                    while waiting:
                        waiting = self._log_is_pinned(file)
                        file.note_how_it_is_left()
                        yield waiting
                        if file is not self._file or not file.is_as_left():
                            return
            file.note_how_it_is_left()
        except (*db.TROUBLE, Failure) as error:
            self._fail(error)
            before = size_of(self.path)
            self._shrink_in_place(age)
            if size_of(self.path) < before:  # New values would soon take the room that was won.
                yield from self.maintain(age, declared)

    def _log_is_pinned(self, file: HistoryWriter) -> bool:
        """Going on would only make the log grow, past any limit on the folder."""
        too_long = size_of(db.side_file(self.path, "-wal")) > file.log_limit
        return too_long and not file.checkpoint()

    def _shrink_in_place(self, age: int) -> None:
        """On a disk with no room even for a log, win back just enough to go on in the safe way."""
        if self._damage or size_of(self.path) <= self._most_bytes:
            return
        with (
            suppress(*db.TROUBLE, Failure),
            closing(HistoryWriter(self.path, self._most_bytes, in_place=True)) as file,
        ):
            if file.is_short_of_room():
                for _ in prune(file, age, self._most_bytes):
                    if not file.is_short_of_room():
                        break

    def _writer(self) -> HistoryWriter:
        if self._file and not self._file.is_as_left():
            self.close()
            self.suspect = True
            self.health.lost(f"a file of {self.path} was changed from outside while it was in use")
        if self._file is None:
            try:
                self._file = self._open()
            except db.TROUBLE as error:
                if not db.is_damage(error):
                    raise
                self._damage = db.why(error)
                self._file = self._open()
        return self._file

    def _open(self) -> HistoryWriter:
        if self._damage and not never_existed(self.path):
            kept = self._to_salvage = db.set_aside(self.path)
            saved = f"what can be read is being saved, and the file is kept as {kept.name}"
            self.health.lost(f"{self.path} was damaged ({self._damage}); {saved}")
            self.should_exist = False
        self._damage = ""
        if never_existed(self.path):
            # The log of a file that has gone must not be applied to a new one.
            db.remove(self.path)
        file = HistoryWriter(self.path, self._most_bytes)
        try:
            if self._to_salvage:
                history_salvage.begin(file, self._to_salvage, microseconds())
        except BaseException:
            file.close()
            raise
        if file.is_new and self.should_exist:
            self.health.lost(f"{self.path} was deleted or emptied; a new one is begun")
        file.note_how_it_is_left()
        self.new_files += file.is_new
        self.should_exist, self._to_salvage = True, None
        return file

    def _fail(self, error: BaseException) -> None:
        if not isinstance(error, Failure):  # Closing would give up the room that the log has.
            self.close()
        # A flipped bit in its header can make a file read-only for SQLite alone.
        files = (self.path, *(db.side_file(self.path, suffix) for suffix in db.SIDE_FILES))
        allowed = all(os.access(path, os.W_OK) for path in files if not never_existed(path))
        refused = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_READONLY and allowed
        if db.is_damage(error) or refused:
            self._damage = db.why(error)
        self.health.failing(
            f"{self.path} cannot be used ({db.why(error)}); history is not being kept"
        )
