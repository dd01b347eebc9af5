"""The commands that read a service's stored state. They work whether or not it is running."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from plcsvc.cli.shell import PlcArgument, StateDir

if TYPE_CHECKING:
    from plcsvc.config.document import Document


def export(file: PlcArgument, state_dir: StateDir = None) -> None:
    """Print the controller file with the live setpoints, modes and tuning in it."""
    from plcsvc.config.document import Document
    from plcsvc.config.export import with_live_tuning
    from plcsvc.storage.store import FILE, read_state, reading

    document = Document.read(file)
    with reading(state_folder(document, state_dir) / FILE) as database:
        stored: dict[str, Any] = read_state(database)
    sys.stdout.write(with_live_tuning(document, stored))


def changes(
    file: PlcArgument,
    state_dir: StateDir = None,
    last: Annotated[int | None, typer.Option(min=1, metavar="N", help="Only the last N.")] = None,
) -> None:
    """Print who changed what, from which value, as CSV."""
    import csv
    from datetime import UTC, datetime

    from plcsvc.config.document import Document
    from plcsvc.core.errors import spreadsheet_safe
    from plcsvc.storage.store import FILE, read_changes, reading

    with reading(state_folder(Document.read(file), state_dir) / FILE) as database:
        rows = read_changes(database)[-(last or 0) :]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["time", "user", "tag", "from", "to"])
    for time, *rest in rows:
        stamp = datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")
        writer.writerow([stamp, *map(spreadsheet_safe, rest)])


def state_folder(document: "Document", state_dir: Path | None) -> Path:
    from plcsvc.config.plc import PlcFile

    return state_dir or document.resolve(document.validate(PlcFile).plc.state_dir)
