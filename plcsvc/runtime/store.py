"""Retained state on disk: JSON values by key, in SQLite."""

import fcntl
import json
import logging
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import IO, Any

from plcsvc.core.errors import Failure

VERSION = 1
FILE = "state.db"

log = logging.getLogger(__name__)


class Store:
    """Trouble with the disk never raises: control goes on, and `problem` says what is wrong."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE
        self.problem = ""
        self.values: dict[str, Any] = {}  # as they should be on disk
        self._unsaved: set[str] = set()
        self._damage = ""
        self._lock: IO[str] | None = None
        self._database: sqlite3.Connection | None = None

    def open(self) -> None:
        """Raises Failure only if the folder belongs to another instance or to a later version."""
        try:
            self._claim()
            try:
                self.values = read_state(self.path)
            except sqlite3.OperationalError:
                raise
            except (sqlite3.DatabaseError, ValueError, TypeError) as error:
                self._set_aside(error)
        except (OSError, sqlite3.Error) as error:
            self._report(f"{self.path} cannot be read ({error}); starting from the file alone")
        else:
            self.write({})

    def write(self, changes: dict[str, Any]) -> None:
        """One transaction. What a failure leaves unsaved goes in with the next."""
        for key, value in changes.items():
            self._unsaved.add(key)
            self.values[key] = value
            if value is None:
                del self.values[key]
        try:
            self._claim()
            with self._connect() as database:
                for key in self._unsaved:
                    if key in self.values:
                        row = key, json.dumps(self.values[key])
                        database.execute("INSERT OR REPLACE INTO retained VALUES (?, ?)", row)
                    else:
                        database.execute("DELETE FROM retained WHERE key = ?", (key,))
        except (OSError, sqlite3.Error, Failure) as error:
            self._disconnect()
            self._report(f"{self.path} cannot be written ({error}); changes will not be retained")
        else:
            self._unsaved.clear()
            self._report(self._damage)

    def close(self) -> None:
        self._disconnect()
        if self._lock:
            self._lock.close()

    def _claim(self) -> None:
        if self._lock:
            return
        self.path.parent.mkdir(parents=True, exist_ok=True)
        lock = self.path.with_name("lock").open("a")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
            remedy = "stop it, or give this one its own plc.state_dir"
            raise Failure(f"another plcsvc is using {self.path.parent}; {remedy}") from None
        self._lock = lock

    def _connect(self) -> sqlite3.Connection:
        if self._database is None:
            self._database = database = sqlite3.connect(self.path, 1, check_same_thread=False)
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA synchronous = FULL")
            database.execute(f"PRAGMA user_version = {VERSION}")
            database.execute(
                "CREATE TABLE IF NOT EXISTS retained (key TEXT PRIMARY KEY, value TEXT)"
            )
        return self._database

    def _disconnect(self) -> None:
        if self._database is not None:
            with suppress(sqlite3.Error):
                self._database.close()
            self._database = None

    def _set_aside(self, error: Exception) -> None:
        kept = self.path.with_name(f"damaged-{time.strftime('%Y%m%d-%H%M%S')}-{FILE}")
        for suffix in ("", "-wal", "-shm"):
            with suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(f"{kept}{suffix}")
        self._damage = f"the retained state was damaged ({error}) and is kept as {kept}"

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            log.log(
                logging.ERROR if problem else logging.INFO, problem or "state is retained again"
            )
            self.problem = problem


def read_state(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            remedy = "upgrade plcsvc, or choose another plc.state_dir"
            raise Failure(
                f"{path} has version {version}, and this plcsvc knows {VERSION}; {remedy}"
            )
        if database.execute("PRAGMA quick_check").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("it fails its integrity check")
        if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'retained'").fetchone():
            return {}
        rows = database.execute("SELECT key, value FROM retained")
        return {key: json.loads(value) for key, value in rows}
