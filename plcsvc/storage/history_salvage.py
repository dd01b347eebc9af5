"""Copying what can still be read from a damaged history into the new one, a little at a time."""

import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path

from plcsvc.storage import database as db
from plcsvc.storage.history_file import Row, is_sound, read_stretches, select
from plcsvc.storage.history_writer import HistoryWriter, unknown_stretches
from plcsvc.storage.timeline import Stretch

_MARK = "salvage "  # and the file's name. It is in the new file, so that a restart goes on with it.
_ROWS = 500


def begin(file: HistoryWriter, damaged: Path, now: int) -> None:
    """Before anything is appended to the new file, whose times must follow those of the old."""
    stretches: list[Stretch] = []
    with suppress(*db.TROUBLE), closing(db.connect_to_read(damaged)) as old:
        with suppress(*db.TROUBLE):
            stretches = read_stretches(old)
        stretches += unknown_stretches(old, stretches)
    with file.database as database:
        file.enter_stretches(stretches)
        until = stretches[-1].end + 1 if stretches else now
        database.execute("REPLACE INTO marks VALUES (?, ?)", (_MARK + damaged.name, until))


def salvage(file: HistoryWriter, declared: Collection[str]) -> Iterator[None]:
    """Whatever is still to be done. Yields between steps, with no transaction open."""
    marks = file.database.execute("SELECT name, time FROM marks WHERE name LIKE ?", (f"{_MARK}%",))
    for mark, until in marks.fetchall():
        damaged = file.path.with_name(mark.removeprefix(_MARK))
        for name, rows in _readable(damaged, until, declared):
            if file.is_short_of_room():
                return  # The mark stays, so it is tried again.
            with file.database as database:
                numbered = [(file.id_of(name), *row) for row in rows]
                database.executemany("INSERT OR IGNORE INTO samples VALUES (?, ?, ?, ?)", numbered)
            yield
        with file.database as database:
            database.execute("DELETE FROM marks WHERE name = ?", (mark,))


def _readable(path: Path, until: int, declared: Collection[str]) -> Iterator[tuple[str, list[Row]]]:
    with suppress(*db.TROUBLE), closing(db.connect_to_read(path)) as old:
        db.tolerate_damaged_text(old)
        for tag, name in _names(old, declared).items():
            yield from ((name, rows) for rows in _rows_of(old, tag, until))


def _names(old: sqlite3.Connection, declared: Collection[str]) -> dict[int, str]:
    """Each name is stored twice, in the table and in its index, so one copy may be sound."""
    names: dict[int, str] = {}
    for source in ("NOT INDEXED", "ORDER BY name"):
        with suppress(*db.TROUBLE):
            for tag, name in old.execute(f"SELECT id, name FROM tags {source}"):
                doubted = tag not in names or "\ufffd" in names[tag] or name in declared
                if doubted and isinstance(name, str):
                    names[tag] = name
    return names


def _rows_of(old: sqlite3.Connection, tag: int, until: int) -> Iterator[list[Row]]:
    """At a damaged page, it searches by halves for the first time that can be read again."""
    low = 0
    while low <= until:
        rows, whole = _read(old, tag, low, until, _ROWS)
        yield rows
        if whole and len(rows) < _ROWS:
            return
        low = rows[-1][0] + 1 if rows else low
        if not whole:
            low = _past_the_damage(old, tag, low, until)


def _past_the_damage(old: sqlite3.Connection, tag: int, bad: int, until: int) -> int:
    def can_be_read(time: int) -> bool:
        # A cursor fetches one row ahead, so a longer read loses the last row before the damage.
        # Asked for alone, that row would count as readable, and the search would not pass it.
        rows, whole = _read(old, tag, time, until, 2)
        return whole or bool(rows)

    step = 1
    while bad + step <= until and not can_be_read(bad + step):
        bad, step = bad + step, 2 * step
    good = min(bad + step, until + 1)
    while good - bad > 1:
        middle = (good + bad) // 2
        bad, good = (bad, middle) if can_be_read(middle) else (middle, good)
    return good


def _read(
    old: sqlite3.Connection, tag: int, low: int, high: int, most: int
) -> tuple[list[Row], bool]:
    """The rows up to any damage, and whether there was none."""
    rows: list[Row] = []
    with suppress(*db.TROUBLE):
        for row in select(old, tag, low, high, False, most):
            if not (is_sound(row) and low <= row[0] <= high):
                return rows, False
            rows.append(row)
            low = row[0] + 1
        return rows, True
    return rows, False
