"""The commands that read a service's stored state. They work whether or not it is running."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from plcsvc.cli.shell import PlcArgument, StateDir

if TYPE_CHECKING:
    from plcsvc.files.document import Document


def export(file: PlcArgument, state_dir: StateDir = None) -> None:
    """Print the controller file with its live settings. These are setpoints, modes and tuning."""
    from plcsvc.config.export import with_live_tuning
    from plcsvc.files.document import Document
    from plcsvc.storage import lock
    from plcsvc.storage.database import Damaged, for_a_command
    from plcsvc.storage.state_file import FILE, read

    document = Document.read(file)
    with for_a_command(path := state_folder(document, state_dir) / FILE):
        stored, damage, _ = read(path)
        if damage:
            raise Damaged(damage)
        if lock.is_behind(path.parent):
            print(f"warning: {path} is out of date: {lock.BEHIND}", file=sys.stderr)
    sys.stdout.write(with_live_tuning(document, stored))


def changes(
    file: PlcArgument,
    state_dir: StateDir = None,
    last: Annotated[int | None, typer.Option(min=1, metavar="N", help="Only the last N.")] = None,
) -> None:
    """Print who changed what, from which value, as CSV."""
    import csv
    from datetime import UTC, datetime

    from plcsvc.core.errors import spreadsheet_safe
    from plcsvc.files.document import Document
    from plcsvc.storage.database import for_a_command
    from plcsvc.storage.state_file import FILE, read_changes

    with for_a_command(path := state_folder(Document.read(file), state_dir) / FILE):
        rows = list(read_changes(path))[-(last or 0) :]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["time", "user", "tag", "from", "to"])
    for time, *rest in rows:
        stamp = datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")
        writer.writerow([stamp, *map(spreadsheet_safe, rest)])


def backup(
    file: PlcArgument,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    state_dir: StateDir = None,
) -> None:
    """Copy the state folder, even while the service runs.

    The copy is consistent. It holds the state, the history, the users and the certificates.
    """
    from plcsvc.core.errors import BadInput, Failure
    from plcsvc.files.document import Document
    from plcsvc.security.users import FILE, read_users
    from plcsvc.storage.backup import back_up

    names, flaws = back_up(source := state_folder(Document.read(file), state_dir), folder)
    print(f"copied {', '.join(names)} to {folder}")
    try:
        read_users(folder / FILE)
    except BadInput:
        flaws.append(f"{source / FILE} is damaged or missing, so nobody could log in")
    if flaws:
        raise Failure(f"the backup is not whole: {'; '.join(flaws)}")


def state_folder(document: "Document", state_dir: Path | None) -> Path:
    from plcsvc.config.plc import read_service_tables

    return state_dir or document.resolve(read_service_tables(document).plc.state_dir)
