"""The kinds of file that users write."""

from enum import StrEnum
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from plcsvc.files.document import Document


class FileKind(StrEnum):
    CONTROLLER = "controller"
    PLANT = "plant"
    SCENARIO = "scenario"


def kind_of(document: "Document") -> FileKind:
    """By its keys, since a file may have any name."""
    if any(map(document.has, ("plant", "duration", "step", "expect"))):
        return FileKind.SCENARIO
    if document.has("unit") or document.has("emulator"):
        return FileKind.PLANT
    return FileKind.CONTROLLER
