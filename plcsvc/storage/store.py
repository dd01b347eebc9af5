"""Retained state on disk: JSON values by key, and the record of changes, in SQLite."""

import fcntl
import json
import logging
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from plcsvc.core.errors import BadInput, Failure

VERSION = 2  # The tables are those of version 1, but a loop's state has a new form.
FILE = "state.db"
MOST_CHANGES = 1_000_000  # on record; older ones make way

Row = tuple[float, str, str, Any, Any]  # time, user, tag, from, to

_SCHEMA = f"""
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
PRAGMA user_version = {VERSION};
CREATE TABLE IF NOT EXISTS retained (key TEXT PRIMARY KEY, value TEXT);
CREATE TABLE IF NOT EXISTS changes (time REAL, user TEXT, tag TEXT, before, after);
"""

log = logging.getLogger(__name__)


class Store:
    """Trouble with the disk never raises: control goes on, and `problem` says what is wrong."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE
        self.problem = ""
        self.values: dict[str, Any] = {}  # as they should be on disk
        self._unsaved: set[str] = set()
        self._changes: list[Row] = []
        self._damage = ""
        self._unread = False  # what is on disk was never seen, so it must not be overwritten
        self._lock: IO[str] | None = None
        self._database: sqlite3.Connection | None = None

    def open(self, cold: bool = False) -> None:
        """Raises Failure only if the folder belongs to another instance or to a later version."""
        try:
            self._claim()
            try:
                if self.path.exists():
                    with closing(_open(self.path)) as database:
                        self.values = read_state(database)
            except sqlite3.OperationalError:
                raise
            except (sqlite3.DatabaseError, ValueError, TypeError) as error:
                kept = set_aside(self.path)
                self._damage = f"the retained state was damaged ({error}) and is kept as {kept}"
        except (OSError, sqlite3.Error) as error:
            self._unread = self.path.exists()
            self._report(f"{self.path} cannot be read ({error}); starting from the file alone")
        else:
            # A cold start forgets which batch to learn from, but not the batches.
            self.write({key: None for key in self.values if cold and "/record/" not in key})

    def write(self, values: dict[str, Any], changes: Sequence[Row] = ()) -> None:
        """One transaction. What a failure leaves unsaved goes in with the next."""
        self._changes = [*self._changes, *changes][-MOST_CHANGES:]
        for key, value in values.items():
            self._unsaved.add(key)
            self.values[key] = value
            if value is None:
                del self.values[key]
        if self._unread:
            return
        try:
            self._claim()
            with self._connect() as database:
                for key in self._unsaved:
                    if key in self.values:
                        row = key, json.dumps(self.values[key])
                        database.execute("INSERT OR REPLACE INTO retained VALUES (?, ?)", row)
                    else:
                        database.execute("DELETE FROM retained WHERE key = ?", (key,))
                if self._changes:
                    database.executemany(
                        "INSERT INTO changes VALUES (?, ?, ?, ?, ?)", self._changes
                    )
                    oldest = "(SELECT max(rowid) FROM changes) - ?"
                    database.execute(
                        f"DELETE FROM changes WHERE rowid <= {oldest}", (MOST_CHANGES,)
                    )
        except (OSError, sqlite3.Error, Failure) as error:
            self._disconnect()
            self._report(f"{self.path} cannot be written ({error}); changes will not be retained")
        else:
            self._unsaved, self._changes = set(), []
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
            self._database = sqlite3.connect(self.path, 1, check_same_thread=False)
            self._database.executescript(_SCHEMA)
        return self._database

    def _disconnect(self) -> None:
        if self._database is not None:
            with suppress(sqlite3.Error):
                self._database.close()
            self._database = None

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            log.log(
                logging.ERROR if problem else logging.INFO, problem or "state is retained again"
            )
            self.problem = problem


def set_aside(path: Path) -> Path:
    """Keep a damaged database under another name."""
    kept = path.with_name(f"damaged-{time.strftime('%Y%m%d-%H%M%S')}-{path.name}")
    for suffix in ("", "-wal", "-shm"):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{kept}{suffix}")
    return kept


def _open(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)
    try:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            remedy = "upgrade plcsvc, or choose another plc.state_dir"
            raise Failure(
                f"{path} has version {version}, and this plcsvc knows {VERSION}; {remedy}"
            )
        if database.execute("PRAGMA quick_check").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("it fails its integrity check")
    except BaseException:
        database.close()
        raise
    return database


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """For a command that looks at a store which a service may be using."""
    if not path.exists():
        raise BadInput(f"there is no {path}; run the service first, or give --state-dir")
    try:
        with closing(_open(path)) as database:
            yield database
    except (sqlite3.Error, ValueError) as error:
        raise Failure(f"{path} cannot be read: {error}") from None


def read_state(database: sqlite3.Connection) -> dict[str, Any]:
    if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'retained'").fetchone():
        return {}
    return {key: json.loads(value) for key, value in database.execute("SELECT * FROM retained")}


def read_changes(database: sqlite3.Connection) -> list[Row]:
    return database.execute("SELECT * FROM changes ORDER BY rowid").fetchall()
