"""The emulator as plcsvc sees it: found through an entry point, never imported by name."""

from collections.abc import Collection
from importlib.metadata import entry_points
from typing import Protocol

from plcsvc.config.document import Document
from plcsvc.core.errors import Failure


class Plant(Protocol):
    """A plant file's units, in this process."""

    @property
    def units(self) -> Collection[str]: ...

    @property
    def endpoint(self) -> str: ...


def load_plant(document: Document) -> Plant:
    for entry in entry_points(group="plcsvc.plants", name="emulator"):
        plant: Plant = entry.load()(document)
        return plant
    raise Failure("the plant emulator is not installed; install plcsvc with pip")
