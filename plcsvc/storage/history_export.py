"""History as CSV. As a program, it serves the page's exports: FILE FIRST LAST TAG...

A process of its own cannot slow the service, and can be ended the moment that its reader has gone.
"""

import heapq
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TextIO

from plcsvc.core.csv_export import write_rows
from plcsvc.core.errors import quote
from plcsvc.core.quality import quality_text
from plcsvc.storage import database as db
from plcsvc.storage.history_file import EARLIEST, FLUSH, HistoryFile, Row, microseconds


def write_csv(file: HistoryFile, names: Sequence[str], first: int, last: int, to: TextIO) -> None:
    """Write the tags' values in time order. Each tag begins with its value at `first`."""
    known = first <= file.last_written + microseconds(FLUSH + 1)

    def series(name: str) -> Iterator[tuple[Row, str]]:
        for _, value, quality in file.rows(name, first, EARLIEST, int(known)):
            yield (first, value, quality), name
        yield from ((row, name) for row in file.rows(name, first, last) if row[0] != first)

    def stamp(time: int) -> str:
        return datetime.fromtimestamp(time / 1e6, UTC).isoformat(timespec="microseconds")

    merged = heapq.merge(*map(series, names), key=lambda entry: entry[0][0])
    rows = ((stamp(time), name, value, quality_text(code)) for (time, value, code), name in merged)
    write_rows(to, ["time", "tag", "value", "quality"], rows)


def parse_moment(text: str) -> int:
    """Read an ISO date and time, or how long ago, as microseconds since 1970."""
    from plcsvc.core.duration import parse_duration  # An export starts sooner without pydantic.

    with suppress(ValueError, OverflowError):
        return microseconds(datetime.fromisoformat(text.strip()).timestamp())
    with suppress(ValueError):
        return microseconds(max(datetime.now(UTC).timestamp() - parse_duration(text), 0))
    raise ValueError(f"{quote(text)} is no time; write it like 2026-03-01T08:00, or 2h")


def _main(path: str, first: str, last: str, *names: str) -> None:
    os.nice(19)
    try:
        with (
            closing(HistoryFile.open(Path(path))) as file,
            open(sys.stdout.fileno(), "w", 2**16, "utf-8", newline="") as output,  # noqa: PTH123
        ):
            write_csv(file, names, int(first), int(last), output)
    except db.TROUBLE as error:
        sys.exit(db.why(error))


if __name__ == "__main__":
    _main(*sys.argv[1:])
