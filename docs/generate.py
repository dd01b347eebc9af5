"""Rewrites what stands between `<!-- kind arguments -->` and `<!-- end -->` in these pages."""

import inspect
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, get_type_hints

from plant_emulator.actuator import ActuatorSettings
from plant_emulator.models.catalogue import MODELS
from plant_emulator.models.model import Model
from plant_emulator.plant import Plant
from plant_emulator.sensor import SensorSettings
from plant_emulator.server import LivePlant
from plcsvc.blocks.batch.mode_table import BATCH_TABLE
from plcsvc.blocks.batch.mode_table import Facts as BatchFacts
from plcsvc.blocks.equipment.mode_table import EQUIPMENT_TABLE
from plcsvc.blocks.equipment.mode_table import Facts as EquipmentFacts
from plcsvc.blocks.loop.mode_table import LOOP_TABLE
from plcsvc.blocks.loop.mode_table import Facts as LoopFacts
from plcsvc.blocks.mpc.mode_table import MPC_TABLE
from plcsvc.blocks.mpc.mode_table import Facts as MpcFacts
from plcsvc.control.catalogue import LAWS
from plcsvc.control.law import Law
from plcsvc.core.parameters import unit_of
from plcsvc.core.plugins import find_class
from plcsvc.core.tags import Tag
from plcsvc.engine.mode import MODE_NAMES
from plcsvc.files.demos import demo_folder
from plcsvc.files.document import Document
from plcsvc.parts.modes import Action
from plcsvc.security.settings import Limits
from plcsvc.service.plc import declared_tags

PAGES = sorted(Path(__file__).parent.rglob("*.md"))
OF_EQUIPMENT = {
    Action.SAFE: "Safe",
    Action.INTERLOCK: "Safe",
    Action.WAIT: "Does not start",
    Action.MANUAL: "Follows `Command`",
}
OF_MPC = {Action.INTERLOCK: "`safe`", Action.IDLE: "`idle`, or they hold", Action.LAW: "The plan's"}


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(c.replace('|', '∣') for c in line)} |" for line in lines)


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


def parameter_table(parameters: Any, leave_out: Iterable[str] = ()) -> str:
    rows = []
    for name, field in parameters.model_fields.items():
        if name in leave_out:
            continue
        default = field.default
        shown = f"{default:.10g}" if isinstance(default, float) else str(default).lower()
        unit = unit_of(field, pv="PV", out="OUT", signal="signal")
        shown = "required" if field.is_required() else "" if default in (None, [], {}) else shown
        rows.append((f"`{field.alias or name}`", shown, unit, field.description))
    return table(("Parameter", "Default", "Unit", "Meaning"), rows)


def equations_and_parameters(cls: Any, leave_out: Iterable[str] = ()) -> str:
    return f"```text\n{inspect.getdoc(cls)}\n```\n\n{parameter_table(cls.Parameters, leave_out)}"


def instrument(kind: str) -> str:
    return parameter_table({"sensor": SensorSettings, "actuator": ActuatorSettings}[kind])


def tags(demo: str, branch: str, *leave_out: str) -> str:
    declared = declared_tags(Document.read(demo_folder(demo) / "plc.toml"))
    return tag_table(declared, branch, leave_out)


def modes(kind: str) -> str:
    rows, facts, situation, output = {
        "loop": (LOOP_TABLE, LoopFacts, "Wanted", "OUT"),
        "mpc": (MPC_TABLE, MpcFacts, "Wanted", "The outputs"),
        "batch": (BATCH_TABLE, BatchFacts, "While", "The inputs"),
        "equipment": (EQUIPMENT_TABLE, EquipmentFacts, "While", "The output"),
    }[kind]
    words = {"equipment": OF_EQUIPMENT, "mpc": OF_MPC}.get(kind, {})
    lines = [
        (
            meaning_of(facts, row.fact) if row.fact else "",
            row.situation,
            "" if row.mode is None else MODE_NAMES[row.mode],
            words.get(row.action, row.action.value) if row.action else "",
            row.alarm,
        )
        for row in rows
    ]
    return table(("Cause", situation, "Actual mode", output, "Alarm"), lines)


def meaning_of(record: Any, fact: str) -> str:
    for name in fact.split("."):
        record = get_type_hints(record, include_extras=True)[name]
    return record.__metadata__[0]


def limits() -> str:
    return parameter_table(Limits)


def sim() -> str:
    plant = Plant(Document.read(demo_folder("fopdt") / "plant.toml"))
    return tag_table(LivePlant(plant).tags, "Sim")


def law(name: str, shown_under: str = "") -> str:
    shared = find_class((), shown_under, LAWS, Law).Parameters.model_fields if shown_under else ()
    return equations_and_parameters(find_class((), name, LAWS, Law), shared)


def model(name: str) -> str:
    cls = find_class((), name, MODELS, Model)
    if not hasattr(cls, "states"):  # its signals depend on its parameters
        return equations_and_parameters(cls)
    rows = [
        (f"`{name}`", role, signal.unit, signal.description)
        for role, signals in (("input", cls.inputs), ("output", cls.outputs))
        for name, signal in signals.items()
    ]
    signals = table(("Signal", "Is", "Unit", "Meaning"), rows)
    return f"{equations_and_parameters(cls)}\n\n{signals}"


def regenerate(text: str) -> str:
    def section(match: re.Match[str]) -> str:
        kind, *arguments = match[1].split()
        makers = tags, sim, law, model, instrument, limits, modes
        make = {maker.__name__: maker for maker in makers}[kind]
        return f"<!-- {match[1]} -->\n{make(*arguments)}\n<!-- end -->"

    return re.sub(r"<!-- ([^\n]+) -->\n.*?<!-- end -->", section, text, flags=re.DOTALL)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(regenerate(page.read_text()))
