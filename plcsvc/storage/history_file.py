"""Reading history.db, which has each tag's values in SQLite. Times are microseconds since 1970."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from plcsvc.storage import database as db
from plcsvc.storage.timeline import Stretch, Timeline

if TYPE_CHECKING:
    from plcsvc.core.tags import Value

VERSION = 1
FILE = "history.db"
FLUSH = 5.0  # seconds between writes, and so the most that a kill can lose of what no user wrote
EARLIEST, LATEST = -(2**62), 2**62

Row = tuple[int, "Value | None", int]  # time, value (None if Bad), quality

_YEAR_9000 = 7030 * 365 * 86_400 * 10**6
_PAGE = 5000  # rows read at a time, so that a slow reader holds nothing of the file
_SLICES = """
SELECT min(time), max(time), min(value), max(value), count(*) > count(value) FROM samples
WHERE tag = :tag AND time BETWEEN :first AND :last GROUP BY (time - :first) / :width
"""


class HistoryFile:
    """Raises one of database.TROUBLE, and LaterVersion."""

    def __init__(self, database: sqlite3.Connection, path: Path) -> None:
        self.database = database
        try:
            db.version_of(database, path, VERSION)
            self.timeline = Timeline(read_stretches(database))
        except BaseException:
            database.close()
            raise

    @classmethod
    def open(cls, path: Path) -> Self:
        return cls(db.connect_to_read(path), path)

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self.database.close()

    @property
    def tags(self) -> list[str]:
        return [str(name) for (name,) in self.database.execute("SELECT name FROM tags ORDER BY id")]

    @property
    def last_written(self) -> int:
        return max(self.timeline.end, self.timeline.shown(last_mark(self.database)))

    def rows(self, name: str, first: int, last: int, most: int = -1) -> Iterator[Row]:
        """From `first` to `last` inclusive, which may run backwards."""
        timeline = self.timeline
        low, high = timeline.stored(*sorted((first, last)))
        rows = self._stored_rows(self._id_of(name), low, high, first > last, most)
        return rows if timeline.is_plain else ((timeline.shown(t), v, q) for t, v, q in rows)

    def outline(self, name: str, first: int, last: int, slices: int) -> list[Row]:
        """Few enough rows to draw, with every peak and every gap, from the value at `first`."""
        rows = list(self.rows(name, first + 1, last, 3 * slices))
        if len(rows) == 3 * slices:
            newest = next(self.rows(name, last, first, 1))[0]
            tag, width = self._id_of(name), (newest - first) // slices + 1
            rows = [
                (self.timeline.shown(time), value, quality)
                for low, high in self.timeline.pieces(first + 1, last)
                for time, value, quality in self._extremes(tag, low, high, width)
            ]
        return [(first, *row[1:]) for row in self.rows(name, first, EARLIEST, 1)] + rows

    def _extremes(self, tag: int | None, first: int, last: int, width: int) -> Iterator[Row]:
        window = {"tag": tag, "first": first, "last": last, "width": width}
        for began, ended, low, high, bad in self.database.execute(_SLICES, window).fetchall():
            for final in self._stored_rows(tag, ended, ended, False, 1):
                if not all(isinstance(each, int | float | None) for each in (low, high, final[1])):
                    raise db.Damaged("it has text where a number was written")
                rising = final[1] is None or low is None or final[1] - low > high - final[1]
                extremes = [low, high] if rising else [high, low]
                within = [*extremes, *[None] * (bad and final[1] is not None)]
                if ended > began + 3:
                    yield from (
                        (began + (ended - began) * n // 3, v, 0) for n, v in enumerate(within)
                    )
                yield final

    def _id_of(self, name: str) -> int | None:
        found = self.database.execute("SELECT id FROM tags WHERE name = ?", (name,)).fetchone()
        return found[0] if found else None

    def _stored_rows(
        self, tag: int | None, low: int, high: int, backwards: bool, most: int
    ) -> Iterator[Row]:
        while most:
            count = _PAGE if most < 0 else min(most, _PAGE)
            page = select(self.database, tag, low, high, backwards, count).fetchall()
            if not all(is_sound(row) and low <= row[0] <= high for row in page):
                raise db.Damaged("it has a row that was never written")
            yield from page
            if len(page) < count:
                return
            most -= count if most > 0 else 0
            low, high = (low, page[-1][0] - 1) if backwards else (page[-1][0] + 1, high)


def select(
    database: sqlite3.Connection, tag: int | None, low: int, high: int, backwards: bool, most: int
) -> sqlite3.Cursor:
    return database.execute(
        "SELECT time, value, quality FROM samples WHERE tag = ? AND time BETWEEN ? AND ? "
        f"ORDER BY time {'DESC' if backwards else 'ASC'} LIMIT ?",
        (tag, low, high, most),
    )


def is_sound(row: tuple[Any, ...]) -> bool:
    when, value, quality = row
    numbers = type(when) is type(quality) is int
    return numbers and 0 <= when < _YEAR_9000 and 0 <= quality < 2**32 and type(value) is not bytes


def read_stretches(database: sqlite3.Connection) -> list[Stretch]:
    """The first release kept none, and its times are all wall times."""
    if not db.has_table(database, "stretches"):
        return []
    rows = database.execute("SELECT start, last, shift FROM stretches ORDER BY start").fetchall()
    previous = -1
    for row in rows:
        whole = all(type(number) is int and abs(number) < _YEAR_9000 for number in row)
        if not (whole and previous < row[0] <= row[1]):
            raise db.Damaged("its record of the clock is out of order")
        previous = row[1]
    return [Stretch(*row) for row in rows]


def last_mark(database: sqlite3.Connection) -> int:
    query = "SELECT max(time) FROM marks WHERE name = 'written' AND typeof(time) = 'integer'"
    return int(database.execute(query).fetchone()[0] or 0)


def microseconds(seconds: float | None = None) -> int:
    return round((time.time() if seconds is None else seconds) * 1e6)
