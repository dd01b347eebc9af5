"""The emulator in this process. It is found through an entry point, and never imported by name."""

from collections.abc import Collection
from contextlib import AbstractContextManager
from importlib.metadata import entry_points
from typing import Any, Protocol

from plcsvc.core.errors import Failure
from plcsvc.core.table import TagTable
from plcsvc.files.document import Document
from plcsvc.security.settings import ServerSettings


class Plant(Protocol):
    tags: TagTable
    serving: ServerSettings
    state_dir: str
    endpoint: str
    speed: float
    seed: int
    modbus: Any  # This is its ModbusFace, if its file has a `[modbus]` table.

    @property
    def units(self) -> Collection[str]: ...

    @property
    def signals(self) -> list[str]: ...

    @property
    def failures(self) -> dict[str, str]: ...

    def advance(self, time: float) -> None: ...

    def running(self) -> AbstractContextManager[None]: ...

    def close(self) -> None: ...


def load_plant(document: Document, only_checking: bool = False) -> Plant:
    """One that is `only_checking` has all its tags, but starts no FMU."""
    plant: Plant = _plant_class()(document, only_checking)
    return plant


def plant_schema() -> dict[str, Any]:
    """The JSON Schema of the plant file."""
    schema: dict[str, Any] = _plant_class().schema()
    return schema


def _plant_class() -> Any:
    for entry in entry_points(group="plcsvc.plants", name="emulator"):
        return entry.load()
    raise Failure("the plant emulator is not installed; install plcsvc with pip")
