"""The alarm journal: a table of state.db, with a row for all that has happened to any alarm."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from plcsvc.core.alarm_state import PRIORITIES, Action, AlarmState
from plcsvc.storage import database as db

MOST_ENTRIES = 200_000  # Older ones make way.

# These are the stored format, whatever becomes of the class that they are named after.
_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(("time", "since", "shelved_for", "max_shelve"), float),
    **dict.fromkeys(("name", "source", "kind", "input", "message", "cause", "event_id"), str),
    **dict.fromkeys(("user", "comment", "commenter"), str),
    **dict.fromkeys(("active", "acknowledged", "suppressed", "one_shot", "below"), bool),
    **dict.fromkeys(("priority", "quality"), int),
    "action": Action,
    "limit": lambda limit: None if limit is None else float(limit),
}
_NAMES = ", ".join(f'"{name}"' for name in _COLUMNS)
SCHEMA = {"alarms": f"TABLE alarms ({_NAMES})", "by_time": "INDEX by_time ON alarms (time)"}

_PAGE = 2000  # This many are read at a time, so that a reader never holds up the service.

Place = tuple[float, int]  # An entry's time and its number, which orders those of one instant.


def append(database: sqlite3.Connection, entries: Iterable[AlarmState]) -> None:
    """Within the caller's transaction."""
    # A reader says where to go on in whole microseconds, so no time may lie between two.
    rounded = (entry._replace(time=round(entry.time * 1e6) / 1e6) for entry in entries)
    rows = ([getattr(entry, name) for name in _COLUMNS] for entry in rounded)
    insert = f"INSERT INTO alarms VALUES ({', '.join('?' * len(_COLUMNS))})"
    if database.executemany(insert, rows).rowcount > 0:
        oldest = "(SELECT max(rowid) FROM alarms) - ?"
        database.execute(f"DELETE FROM alarms WHERE rowid <= {oldest}", (MOST_ENTRIES,))


def read_all(path: Path) -> Iterator[AlarmState]:
    """In the order in which they happened, whatever the clock said. Raises one of TROUBLE."""
    with closing(db.connect_to_read(path)) as database:
        last, query = 0, "WHERE rowid > ? ORDER BY rowid LIMIT ?"
        while (page := _select(database, query, last, _PAGE)) and page[-1][0] > last:
            last = page[-1][0]
            yield from (entry for _, entry in _entries(page))


def read_between(
    path: Path, first: Place, last: Place, most: int
) -> list[tuple[Place, AlarmState]]:
    """From `first` to `last` inclusive, which may run backwards. Raises one of TROUBLE."""
    low, high = sorted((first, last))
    way = "DESC" if first > last else "ASC"
    between = "time BETWEEN ? AND ? AND (time, rowid) BETWEEN (?, ?) AND (?, ?)"
    query = f"WHERE {between} ORDER BY time {way}, rowid {way} LIMIT ?"
    with closing(db.connect_to_read(path)) as database:
        page = _select(database, query, low[0], high[0], *low, *high, most)
    return [((entry.time, number), entry) for number, entry in _entries(page)]


def _select(database: sqlite3.Connection, query: str, *arguments: object) -> list[Any]:
    if not db.has_table(database, "alarms"):
        return []  # The first release kept no journal.
    db.tolerate_damaged_text(database)
    return database.execute(f"SELECT rowid, {_NAMES} FROM alarms {query}", arguments).fetchall()


def _entries(page: list[Any]) -> Iterator[tuple[int, AlarmState]]:
    """A row that a bad disk has made senseless is left out."""
    for number, *row in page:
        with suppress(TypeError, ValueError, OverflowError):
            typed = zip(_COLUMNS.items(), row, strict=True)
            entry = AlarmState(**{name: kind(value) for (name, kind), value in typed})
            bytes.fromhex(entry.event_id)
            times = 0 <= entry.time < db.YEAR_9000 and 0 <= entry.since < db.YEAR_9000
            if times and 0 <= entry.priority < len(PRIORITIES) and 0 <= entry.quality < 2**32:
                yield number, entry
