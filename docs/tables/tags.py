"""Tables of tags, from a demo that has them."""

from collections.abc import Iterable, Sequence

from docs.tables.markdown import table
from plant_emulator.plant import Plant
from plant_emulator.server import LivePlant
from plcsvc.core.tags import Tag
from plcsvc.files.demos import demo_folder
from plcsvc.files.document import Document
from plcsvc.service.plc import declared_tags


def tags(demo: str, branch: str, *leave_out: str) -> str:
    declared = declared_tags(Document.read(demo_folder(demo) / "plc.toml"))
    return tag_table(declared, branch, leave_out)


def sim() -> str:
    plant = Plant(Document.read(demo_folder("fopdt") / "plant.toml"))
    return tag_table(LivePlant(plant).tags, "Sim")


def tag_table(declared: Iterable[Tag], branch: str, leave_out: Sequence[str] = ()) -> str:
    rows = []
    for tag in declared:
        name = tag.name.removeprefix(f"{branch}.")
        if name != tag.name and name.partition(".")[0] not in leave_out:
            states = ", ".join(f"{code} {state}" for code, state in enumerate(tag.states))
            meaning = f"{tag.description}: {states}" if states else tag.description
            writer = "" if tag.writer is None else tag.writer.name.lower()
            rows.append((f"`{name}`", tag.kind.value, writer, meaning))
    return table(("Tag", "Type", "Write", "Meaning"), rows)
