import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from plcsvc.core.errors import BadInput, printable
from plcsvc.files.kinds import FileKind, kind_of

if TYPE_CHECKING:
    from plcsvc.files.document import Document


def check(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="TOML files of any kind.")],
) -> None:
    """Validate files, and warn of what is probably wrong.

    It opens no socket, but it does import your own laws, programs and plants.
    """
    faults = []
    for path in files:
        try:
            print(f"{path}: {_summary(path)}")
        except BadInput as error:
            faults.append(str(error))
    if faults:
        raise BadInput("\n".join(faults))


def _summary(path: Path) -> str:
    from plcsvc.config.build import load_plc
    from plcsvc.drivers.emulator import load_plant
    from plcsvc.files.document import Document
    from plcsvc.host.collector import collector_paused

    if path.suffix.lower() == ".fmu":
        keys = f'model = "fmu" and file = "{path.name}"'
        raise BadInput(f"{path}: is an FMU; check a plant file whose unit has {keys}")
    document = Document.read(path)
    if (kind := kind_of(document)) is FileKind.SCENARIO:
        from plcsvc.lab.scenarios.scenario import Scenario
        from plcsvc.lab.scenarios.simulation import Simulation
        from plcsvc.lab.scenarios.variation import require_valid_ranges

        plan = Simulation(scenario := Scenario.of(document), only_checking=True).plan
        require_valid_ranges(scenario)
        return f"a valid scenario, with {_count(len(plan.expectations), 'expectation')}"
    if kind is FileKind.PLANT:
        units = load_plant(document, only_checking=True).units
        return f"a valid plant file, with {_count(len(units), 'unit')}"
    if not document.table:
        raise BadInput(f"{path}: is empty; `plcsvc init DIR` writes files to start from")
    with collector_paused():
        settings, _ = load_plc(document)
    for warning in settings.warnings():
        print(printable(f"warning: {document.blame('', warning)}"), file=sys.stderr)
    if (opcua := settings.opcua).certificate and opcua.private_key:
        from plcsvc.security.certificates import read_identity

        read_identity(document.resolve(opcua.certificate), document.resolve(opcua.private_key))
    if settings.web:
        from plcsvc.web.listener import tls_context

        tls_context(document, settings.web)
        _check_graphics(document, settings.web.graphics)
    counts = Counter(each.noun for each in settings.blocks.values() if each.table != "device")
    *others, last = (_count(number, noun) for noun, number in counts.items())
    blocks = f"{', '.join(others)} and {last}" if others else last
    return f"a valid controller file, with {blocks} on {_count(len(settings.device), 'device')}"


def _check_graphics(document: "Document", files: list[str]) -> None:
    from plcsvc.service.plc import declared_tags
    from plcsvc.web.graphics.library import Graphics

    if not files:
        return
    graphics = Graphics(document, files)
    if problems := graphics.problems({tag.name: tag for tag in declared_tags(document)}):
        raise BadInput("\n".join(problems))
    for warning in graphics.warnings():
        print(printable(f"warning: {warning}"), file=sys.stderr)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
