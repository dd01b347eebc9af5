"""History as CSV."""

import csv
import heapq
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import TextIO

from plcsvc.core.errors import spreadsheet_safe
from plcsvc.core.quality import is_bad, is_good
from plcsvc.server.history_file import EARLIEST, HistoryFile, Row


def write_csv(file: HistoryFile, names: Sequence[str], first: int, last: int, to: TextIO) -> None:
    """In time order. Each tag begins with the value that it had at `first`."""

    def series(name: str) -> Iterator[tuple[Row, str]]:
        for _, value, quality in file.rows(name, first, EARLIEST, 1):
            yield (first, value, quality), name
        yield from ((row, name) for row in file.rows(name, first, last) if row[0] != first)

    writer = csv.writer(to, lineterminator="\n")
    writer.writerow(["time", "tag", "value", "quality"])
    for (time, value, code), name in heapq.merge(*map(series, names), key=lambda e: e[0][0]):
        stamp = datetime.fromtimestamp(time / 1e6, UTC).isoformat(timespec="microseconds")
        quality = "Good" if is_good(code) else "Bad" if is_bad(code) else "Uncertain"
        writer.writerow([stamp, spreadsheet_safe(name), spreadsheet_safe(value), quality])
