"""state.db: JSON values by key, the record of changes and the alarm journal, in SQLite.

One flipped bit can turn Off into Auto, and SQLite would not notice, so each value has a checksum.
The file has a rollback journal instead of a write-ahead log. It is then whole by itself, and the
loss of a side file cannot silently take it back to an earlier state.
"""

import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from plcsvc.core.alarm_state import AlarmState
from plcsvc.core.settings import LARGEST
from plcsvc.storage import alarm_journal
from plcsvc.storage import database as db

# Version 1 had a write-ahead log, no checksums, no alarm journal, and another form of loop state.
# Version 2 kept in each sequence a list of what it had set, where each block now has claims.
VERSION = 3
FILE = "state.db"
MOST_CHANGES = 1_000_000  # on record; older ones make way

Row = tuple[float, str, str, Any, Any]  # time, user, tag, from, to

_SCHEMA = {
    "retained": "TABLE retained (key TEXT PRIMARY KEY, value TEXT)",
    "changes": "TABLE changes (time REAL, user TEXT, tag TEXT, before, after)",
    "checksums": "TABLE checksums (key TEXT PRIMARY KEY, crc INTEGER)",
    **alarm_journal.SCHEMA,
}
_PAGE = 2000  # changes read at a time, so that a reader never keeps the service from writing


class Contents(NamedTuple):
    values: dict[str, Any]  # those that can be trusted
    damage: str = ""
    has_checksums: bool = True  # The first release wrote none.


def read(path: Path, mode: str = "ro") -> Contents:
    """Read the retained values. Raises LaterVersion, or one of TROUBLE if the disk fails."""
    values: dict[str, Any] = {}
    try:
        with closing(db.connect_to_read(path, mode)) as database:
            database.execute("BEGIN")
            version = db.version_of(database, path, VERSION)
            tables = dict(
                database.execute("SELECT name, sql FROM sqlite_master WHERE sql NOT NULL")
            )
            checked = version >= 2 or "checksums" in tables
            _read_values(database, checked, values)
            if checked and tables != {name: f"CREATE {sql}" for name, sql in _SCHEMA.items()}:
                raise db.Damaged("its tables are not as they were made")
            db.require_intact(database, "integrity_check")
    except db.TROUBLE as error:
        if not db.is_damage(error):
            raise
        return Contents(values, db.why(error))
    return Contents(values, has_checksums=checked)


def _read_values(database: sqlite3.Connection, checked: bool, values: dict[str, Any]) -> None:
    """Takes every value that is sound, and only then complains of the rest."""
    database.text_factory = bytes
    sums = dict(database.execute("SELECT key, crc FROM checksums")) if checked else {}
    rows = 0
    for key, text in database.execute("SELECT key, value FROM retained"):
        rows += 1
        with suppress(ValueError, TypeError, AttributeError, RecursionError):
            if not checked or sums.get(key) == zlib.crc32(key + text):
                values[key.decode()] = json.loads(text)
    database.text_factory = str
    if len(values) < max(rows, len(sums)):
        raise db.Damaged(f"{max(rows, len(sums)) - len(values)} of its values are wrong or gone")


def read_changes(path: Path, newest_first: bool = False) -> Iterator[Row]:
    """Yield the record of changes. A row whose time has been damaged is left out."""
    last, beyond, order = (2**62, "<", "DESC") if newest_first else (0, ">", "ASC")
    columns = "rowid, time, user, tag, before, after"
    query = f"SELECT {columns} FROM changes WHERE rowid {beyond} ? ORDER BY rowid {order} LIMIT ?"
    with closing(db.connect_to_read(path)) as database:
        db.version_of(database, path, VERSION)
        db.tolerate_damaged_text(database)
        while page := database.execute(query, (last, _PAGE)).fetchall():
            before, last = last, page[-1][0]
            if last == before or (last < before) != newest_first:  # Damage has mixed the rows up.
                return
            yield from (
                row[1:] for row in page if isinstance(row[1], float) and 0 <= row[1] < db.YEAR_9000
            )


def read_alarms(path: Path) -> Iterator[AlarmState]:
    with closing(db.connect_to_read(path)) as database:
        db.version_of(database, path, VERSION)
    yield from alarm_journal.read_all(path)


def connect_to_write(path: Path, create: bool = False) -> sqlite3.Connection:
    """Open the file. The first `write` to a new or an older one must be given every value."""
    database = db.connect(path, "mode=rwc" if create else "mode=rw")
    try:
        # A journal that persists keeps its room, so most changes can be saved on a full disk.
        database.executescript(
            "PRAGMA journal_mode = PERSIST; PRAGMA journal_size_limit = 262144;"
            "PRAGMA synchronous = FULL"
        )
    except BaseException:
        database.close()
        raise
    return database


def is_current(database: sqlite3.Connection) -> bool:
    return bool(database.execute("PRAGMA user_version").fetchone()[0] == VERSION)


def write(
    database: sqlite3.Connection,
    values: Mapping[str, Any],
    changes: Iterable[Row],
    alarms: Iterable[AlarmState] = (),
) -> None:
    """Store it all in one transaction. A value of None deletes its key."""
    with database:
        database.execute("BEGIN IMMEDIATE")
        if not is_current(database):
            for kind, _, rest in (sql.partition(" ") for sql in _SCHEMA.values()):
                database.execute(f"CREATE {kind} IF NOT EXISTS {rest}")
            database.execute(f"PRAGMA user_version = {VERSION}")
        for key, value in values.items():
            if value is None:
                database.execute("DELETE FROM retained WHERE key = ?", (key,))
                database.execute("DELETE FROM checksums WHERE key = ?", (key,))
            else:
                crc = zlib.crc32((key + (text := json.dumps(value))).encode())
                database.execute("REPLACE INTO retained VALUES (?, ?)", (key, text))
                database.execute("REPLACE INTO checksums VALUES (?, ?)", (key, crc))
        rows = ([*map(_storable, row)] for row in changes)
        if database.executemany("INSERT INTO changes VALUES (?, ?, ?, ?, ?)", rows).rowcount > 0:
            oldest = "(SELECT max(rowid) FROM changes) - ?"
            database.execute(f"DELETE FROM changes WHERE rowid <= {oldest}", (MOST_CHANGES,))
        alarm_journal.append(database, (AlarmState(*map(_storable, each)) for each in alarms))


def _storable(cell: Any) -> Any:
    """Return the nearest value that SQLite takes. A refused row would block all later ones."""
    if type(cell) is str:
        return cell.encode(errors="backslashreplace").decode()
    if type(cell) is int and cell.bit_length() > 63:
        return float(max(-LARGEST, min(cell, LARGEST)))
    return cell
