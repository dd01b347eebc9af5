"""Bounding the history by age and by size, in steps so short that nobody need wait for one."""

import time
from collections.abc import Generator, Iterator

from plcsvc.storage import database as db
from plcsvc.storage.files import size_of
from plcsvc.storage.history_file import FILE
from plcsvc.storage.history_writer import HistoryWriter
from plcsvc.storage.timeline import Timeline

_STEP = 0.001  # seconds of work
_ROWS = 1000  # of one tag, at a time
_PAGES = 32
_BYTES_PER_ROW = 30
_SLACK = 0.03  # of the room, so that a file at its limit is not pruned all the time

_NTH = "SELECT time FROM samples WHERE tag = {} ORDER BY time LIMIT 1 OFFSET ?"


def room_for(file: HistoryWriter, most_bytes: float) -> float:
    """What the limit on the folder leaves for the history's own pages.

    Copies of a damaged history make way before any of the living one does.
    """
    folder = file.path.parent
    others = size_of(*(path for path in folder.iterdir() if FILE not in path.name))
    others += size_of(db.side_file(file.path, "-shm")) + file.log_limit
    room = max(most_bytes - others, most_bytes / 2)
    copies = sorted(folder.glob(f"damaged-*-{FILE}"))
    while copies and _used(file) + size_of(*folder.glob(f"damaged-*-{FILE}*")) > room:
        db.remove(copies.pop(0))
    return room - size_of(*folder.glob(f"damaged-*-{FILE}*"))


def prune(file: HistoryWriter, age: int, most_bytes: float) -> Iterator[None]:
    """Yields between steps, with no transaction open."""
    room = room_for(file, most_bytes)
    if (cut := Timeline(file.stretches).older_than(age)) is not None:
        yield from _cut(file, cut, room)
    if _used(file) > room:
        yield from _cut_by_amount(file, room * (1 - _SLACK))
    while _give_back(file, room):
        yield
    file.checkpoint()


def _cut_by_amount(file: HistoryWriter, room: float) -> Iterator[None]:
    """The oldest go first. Counting rows, and not time, makes it blind to a wrong clock."""
    busy_tags = len(file.tags)
    while (excess := _used(file) - room) > 0:
        each = int(min(max(excess, room * _SLACK) / _BYTES_PER_ROW / max(busy_tags, 1), 20 * _ROWS))
        cut = None
        for count in (each + 1, 1):  # Every tag may have fewer rows than that.
            for tag in list(file.tags.values()):
                if nth := file.query_int(_NTH.format(tag), count):
                    cut = min(cut or nth, nth)
                    yield
            if cut:
                break
        if cut is None or not (busy_tags := (yield from _cut(file, cut, room))):
            return


def _cut(file: HistoryWriter, cut: int, room: float) -> Generator[None, None, int]:
    """Returns how many tags lost rows.

    Each keeps its last value from before the cut, or one that never changes would vanish.
    """
    database, busy_tags, began = file.database, 0, time.monotonic()
    for tag in list(file.tags.values()):
        kept = file.query_int("SELECT max(time) FROM samples WHERE tag = ? AND time <= ?", tag, cut)
        lost = 0
        while True:
            bound = min(kept, file.query_int(_NTH.format(tag), _ROWS) or kept) if kept else 0
            query = "DELETE FROM samples WHERE tag = ? AND time < ?"
            lost += (deleted := database.execute(query, (tag, bound)).rowcount)
            if time.monotonic() - began > _STEP:
                database.commit()
                if file.is_short_of_room():
                    _give_back(file, room)
                    file.checkpoint()
                yield
                began = time.monotonic()
            if bound == kept or not deleted:
                break
        busy_tags += bool(lost)
    database.commit()
    return busy_tags


def _give_back(file: HistoryWriter, room: float) -> bool:
    """Return a few free pages to the disk, if the file is too large. Says whether it did."""
    pages = file.query_int("PRAGMA page_count")
    if pages * file.query_int("PRAGMA page_size") > room:
        file.database.executescript(f"PRAGMA incremental_vacuum({_PAGES})")
    return file.query_int("PRAGMA page_count") < pages


def _used(file: HistoryWriter) -> int:
    pages = file.query_int("PRAGMA page_count") - file.query_int("PRAGMA freelist_count")
    return pages * file.query_int("PRAGMA page_size")
