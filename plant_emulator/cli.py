"""The `plant-emulator` command."""

from pathlib import Path
from typing import Annotated

import typer

from plcsvc.cli.shell import (
    Insecure,
    Level,
    Listen,
    LogLevel,
    OnTrial,
    SpeedOption,
    Supervised,
    Version,
    make_app,
    run_app,
)

app = make_app()


@app.callback()
def plant_emulator(version: Version = False) -> None:
    """Stand-in hardware: plant models behind an OPC UA server."""


@app.command()
def run(
    file: Annotated[Path, typer.Argument(metavar="PLANT.toml", help="The plant file.")],
    endpoint: Listen = None,
    modbus: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Serve the file's Modbus map here instead.")
    ] = "",
    insecure: Insecure = False,
    speed: SpeedOption = None,
    on_trial: OnTrial = False,
    log_level: Level = LogLevel.INFO,
    supervised: Supervised = False,
) -> None:
    """Integrate a plant file's units and serve their signals."""
    from plcsvc.host.collector import collector_paused

    with collector_paused():
        from plant_emulator.plant import Plant
        from plant_emulator.server import serve
        from plcsvc.files.document import Document
        from plcsvc.host.logs import start_logging
        from plcsvc.host.stopping import run_until_stopped
        from plcsvc.security.settings import serve_at, without_security

    document = serve_at(Document.read(file), "emulator", endpoint, insecure)
    for key, value in {"listen": modbus, "insecure": insecure}.items():
        if value and document.has("modbus"):
            document = document.override("modbus", key, value=value)
    if supervised:
        document = without_security(document, "emulator")
    plant = Plant(document.override("emulator", "speed", value=speed) if speed else document)
    start_logging(log_level)
    run_until_stopped(serve(plant, document, paused=on_trial and bool(plant.speed)), supervised)


def main() -> None:
    run_app(app, "plant-emulator")
