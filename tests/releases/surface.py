"""Every flag and every file key that users can write. Run it with a release to record them."""

from typing import get_args

from typer.main import get_command

from plant_emulator.cli import app as emulator
from plant_emulator.settings import PlantFile
from plcsvc.cli.app import app as plcsvc
from plcsvc.config.plc import plc_model
from plcsvc.core.settings import Settings
from plcsvc.drivers.catalogue import DRIVERS
from plcsvc.lab.scenarios.scenario import ScenarioFile


def flags(name, command):
    yield from (f"{name} {flag}" for each in command.params for flag in each.opts)
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {word}", inner)


def keys(path, kind):
    if isinstance(kind, type) and issubclass(kind, Settings):
        for name, field in kind.file_keys().items():
            yield (key := f"{path}.{name}")
            yield from keys(key, field.annotation)
    for inner in get_args(kind):
        yield from keys(path, inner)


def surface():
    commands = {"plcsvc": plcsvc, "plant-emulator": emulator}
    files = {"plc": plc_model(), "plant": PlantFile, "scenario": ScenarioFile}
    return {
        *(key for driver in DRIVERS for key in keys("plc.device", driver.Settings)),
        *(flag for name, app in commands.items() for flag in flags(name, get_command(app))),
        *(key for name, model in files.items() for key in keys(name, model)),
    }


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
