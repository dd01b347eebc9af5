"""The one way in which CSV is written."""

import csv
from collections.abc import Iterable
from itertools import chain
from typing import TextIO

from plcsvc.core.errors import spreadsheet_safe


def write_rows(file: TextIO, headings: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table whose text can neither run as a formula nor steer a terminal."""
    safe_rows = (map(spreadsheet_safe, row) for row in chain([headings], rows))
    csv.writer(file, lineterminator="\n").writerows(safe_rows)
