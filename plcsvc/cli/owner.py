"""Whose users and certificates a command is about."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from plcsvc.security.pki import Pki

ServerFile = Annotated[Path, typer.Argument(metavar="FILE", help="A controller or plant file.")]


def state_and_pki(file: Path, state_dir: Path | None) -> tuple[Path, "Pki"]:
    from plcsvc.config.plc import read_service_tables
    from plcsvc.drivers.emulator import load_plant
    from plcsvc.files.document import Document
    from plcsvc.security.setup import pki_of

    document = Document.read(file)
    if document.has("unit"):
        plant = load_plant(document, only_checking=True)
        settings, folder, product = plant.serving, plant.state_dir, "plant-emulator"
    else:
        plc = read_service_tables(document)
        settings, folder, product = plc.opcua, plc.plc.state_dir, "plcsvc"
    state = state_dir or document.resolve(folder)
    return state, pki_of(document, settings, state, product)
