import sys
from typing import Annotated

import typer

from plcsvc.cli.read import Patterns
from plcsvc.cli.shell import PlcArgument, StateDir
from plcsvc.core.errors import BadInput, blaming

_WHEN = "An ISO date and time, local unless it has a zone; or how long ago, like 2h."
From = Annotated[str | None, typer.Option("--from", metavar="WHEN", help=_WHEN)]
To = Annotated[
    str | None,
    typer.Option("--to", metavar="WHEN", help="The end of the period, written like --from."),
]


def history(
    file: PlcArgument,
    tags: Patterns = None,
    start: From = None,
    end: To = None,
    state_dir: StateDir = None,
) -> None:
    """Print the history as CSV, a row per value. It works whether or not the service runs."""
    from contextlib import closing

    from plcsvc.cli.state import state_folder
    from plcsvc.core.table import matching
    from plcsvc.files.document import Document
    from plcsvc.storage.database import for_a_command
    from plcsvc.storage.history_export import write_csv
    from plcsvc.storage.history_file import FILE, HistoryFile

    first, last = window(start, end)
    path = state_folder(Document.read(file), state_dir) / FILE
    with for_a_command(path), closing(HistoryFile.open(path)) as stored:
        known = stored.tags
        names = [
            name for pattern in tags or ["*"] for name in matching(pattern, known, "history of")
        ]
        write_csv(stored, list(dict.fromkeys(names)), first, last, sys.stdout)


def window(start: str | None, end: str | None) -> tuple[int, int]:
    """Return the times of --from and --to, in microseconds since 1970."""
    from plcsvc.storage.history_export import parse_moment
    from plcsvc.storage.history_file import EARLIEST, LATEST

    with blaming("--from"):
        first = EARLIEST if start is None else parse_moment(start)
    with blaming("--to"):
        last = LATEST if end is None else parse_moment(end)
    if first > last:
        raise BadInput("--from is after --to; swap them")
    return first, last
