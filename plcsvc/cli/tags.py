import sys
from enum import StrEnum
from typing import Annotated

import typer

from plcsvc.cli.shell import PlcArgument


class Format(StrEnum):
    CSV = "csv"
    NODESET2 = "nodeset2"


def tags(
    file: PlcArgument,
    form: Annotated[
        Format,
        typer.Option("--format", case_sensitive=False, help="CSV, or an OPC UA NodeSet2 file."),
    ] = Format.CSV,
) -> None:
    """Print a controller file's tags, for an HMI to import. Opens no socket."""
    from plcsvc.config.plc import read_plc
    from plcsvc.core.csv_export import write_rows
    from plcsvc.files.document import Document
    from plcsvc.service.plc import declared_tags

    declared = declared_tags(document := Document.read(file))
    history = read_plc(document).history.enabled
    if form is Format.NODESET2:
        from plcsvc.ua.nodeset import nodeset

        sys.stdout.buffer.write(nodeset(declared, "urn:plcsvc", history))
        return
    headings = "tag node_id type writer unit low high states history description"
    rows = []
    for tag in declared:
        writer_role = "" if tag.writer is None else tag.writer.name.lower()
        states = ";".join(f"{code}={name}" for code, name in enumerate(tag.states))
        row = (tag.name, f"ns=2;s={tag.name}", tag.kind.value, writer_role, tag.unit)
        rest = (*(tag.range or ("", "")), states, int(history and tag.history), tag.description)
        rows.append((*row, *rest))
    write_rows(sys.stdout, headings.split(), rows)
