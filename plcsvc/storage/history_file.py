"""history.db: each tag's values in time order, in SQLite. Times are microseconds since 1970."""

import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from plcsvc.core.errors import Failure
from plcsvc.core.tags import Value

VERSION = 1
FILE = "history.db"
FLUSH = 5.0  # seconds between writes, and so the most that a kill can lose of what no user wrote
EARLIEST, LATEST = -(2**62), 2**62

Row = tuple[int, Value | None, int]  # time, value (None if Bad), quality

_SCHEMA = f"""
PRAGMA auto_vacuum = INCREMENTAL;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA journal_size_limit = 4194304;
PRAGMA user_version = {VERSION};
CREATE TABLE IF NOT EXISTS tags (id INTEGER PRIMARY KEY, name TEXT UNIQUE);
CREATE TABLE IF NOT EXISTS samples (
    tag INTEGER, time INTEGER, value, quality INTEGER, PRIMARY KEY (tag, time)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS marks (name TEXT PRIMARY KEY, time INTEGER);
"""
# Each tag keeps its last value from before the cut, or one that never changes would vanish.
_PRUNE = """
DELETE FROM samples WHERE tag = :tag
AND time < (SELECT max(time) FROM samples WHERE tag = :tag AND time <= :cut)
"""
_OLDEST_THAT_CAN_GO = """
SELECT min((SELECT time FROM samples WHERE tag = id ORDER BY time LIMIT 1 OFFSET 1)) FROM tags
"""
_SLICES = """
SELECT min(time), max(time), min(value), max(value), count(*) > count(value) FROM samples
WHERE tag = :tag AND time > :first AND time <= :last GROUP BY (time - :first) / :width
"""
_NEWEST = "SELECT max((SELECT max(time) FROM samples WHERE tag = id)) FROM tags"


class HistoryFile:
    """Raises sqlite3.Error, and Failure for a file of a later version."""

    def __init__(self, path: Path, writable: bool) -> None:
        address = f"{path.resolve().as_uri()}?mode={'rwc' if writable else 'ro'}"
        self._database = database = sqlite3.connect(address, 1, uri=True, check_same_thread=False)
        try:
            if (version := self._one("PRAGMA user_version")) > VERSION:
                remedy = "upgrade plcsvc, or choose another plc.state_dir"
                raise Failure(
                    f"{path} has version {version}, and this plcsvc knows {VERSION}; {remedy}"
                )
            if writable:
                database.executescript(_SCHEMA)
            self.tags: dict[str, int] = dict(database.execute("SELECT name, id FROM tags"))
        except BaseException:
            database.close()
            raise

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._database.close()

    @property
    def last_written(self) -> int:
        return self._one("SELECT max(time) FROM marks WHERE name = 'written'")

    def append(self, rows: Iterable[tuple[str, Row]], now: int) -> None:
        """After an error, close the file: `tags` may be ahead of it."""
        with self._database as database:
            numbered = [(self.tags.get(name) or self._enter(name), *row) for name, row in rows]
            database.executemany("REPLACE INTO samples VALUES (?, ?, ?, ?)", numbered)
            database.execute("REPLACE INTO marks VALUES ('written', ?)", (now,))

    def rows(self, name: str, first: int, last: int, most: int = -1) -> Iterator[Row]:
        """From `first` to `last` inclusive, which may run backwards."""
        return self._database.execute(
            "SELECT time, value, quality FROM samples WHERE tag = ? AND time BETWEEN ? AND ? "
            f"ORDER BY time {'ASC' if first <= last else 'DESC'} LIMIT ?",
            (self.tags.get(name), *sorted((first, last)), most),
        )

    def outline(self, name: str, first: int, last: int, slices: int) -> list[Row]:
        """Few enough rows to draw, with every peak and every gap, from the value at `first`."""
        rows = list(self.rows(name, first + 1, last, 3 * slices))
        if len(rows) == 3 * slices:
            window = {"tag": self.tags[name], "first": first, "last": last}
            width = (min(last, self._one(_NEWEST)) - first) // slices + 1
            rows = []
            for began, ended, low, high, bad in self._database.execute(
                _SLICES, window | {"width": width}
            ):
                (final,) = self.rows(name, ended, ended)
                rising = final[1] is None or low is None or final[1] - low > high - final[1]
                extremes = [low, high] if rising else [high, low]
                within = (
                    [*extremes, *[None] * (bad and final[1] is not None)]
                    if ended > began + 3
                    else []
                )
                rows += [(began + (ended - began) * n // 3, v, 0) for n, v in enumerate(within)]
                rows.append(final)
        return [(first, *row[1:]) for row in self.rows(name, first, EARLIEST, 1)] + rows

    def prune(self, cut: int, most_bytes: float) -> None:
        self._cut(cut)
        while self._size() > most_bytes and (oldest := self._one(_OLDEST_THAT_CAN_GO)):
            self._cut(oldest + (self._one(_NEWEST) - oldest) // 10)
        if self._one("PRAGMA page_count") * self._one("PRAGMA page_size") > most_bytes:
            self._database.executescript("PRAGMA incremental_vacuum")

    def _cut(self, cut: int) -> None:
        with self._database as database:
            database.executemany(_PRUNE, ({"tag": tag, "cut": cut} for tag in self.tags.values()))

    def _size(self) -> int:
        pages = self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")
        return pages * self._one("PRAGMA page_size")

    def _enter(self, name: str) -> int:
        cursor = self._database.execute("INSERT INTO tags (name) VALUES (?)", (name,))
        self.tags[name] = cursor.lastrowid or 0
        return self.tags[name]

    def _one(self, query: str) -> int:
        return int(self._database.execute(query).fetchone()[0] or 0)


def microseconds(seconds: float | None = None) -> int:
    return round((time.time() if seconds is None else seconds) * 1e6)
