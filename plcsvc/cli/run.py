from pathlib import Path
from typing import Annotated

import typer

from plcsvc.cli.shell import Insecure, Level, Listen, LogLevel, Supervised
from plcsvc.core.errors import BadInput, quote, suggest


def run(
    file: Annotated[Path, typer.Argument(metavar="PLC.toml", help="The controller file.")],
    endpoint: Listen = None,
    insecure: Insecure = False,
    device: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=URL", help="Reach a device here, whatever the file says."),
    ] = None,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep state here, whatever the file says.")
    ] = None,
    log_level: Level = LogLevel.INFO,
    supervised: Supervised = False,
) -> None:
    """Run the controller service."""
    from plcsvc.config.document import Document
    from plcsvc.config.endpoint import serve_at
    from plcsvc.config.plc import load_plc
    from plcsvc.runtime.logs import start_logging
    from plcsvc.runtime.stopping import run_until_stopped
    from plcsvc.server.service import serve

    document = serve_at(Document.read(file), "opcua", endpoint, insecure)
    if state_dir:
        document = document.override("plc", "state_dir", value=str(state_dir.resolve()))
    settings, _ = load_plc(document)
    if device:
        for option in device:
            name, url = option.partition("=")[::2]
            if name not in settings.device:
                remedy = suggest(name, settings.device)
                raise BadInput(
                    f"--device takes NAME=URL, and {file} has no {quote(name)}; {remedy}"
                )
            document = document.override("device", name, "endpoint", value=url)
        settings, _ = load_plc(document)
    start_logging(log_level)
    run_until_stopped(serve(document, settings), supervised)
