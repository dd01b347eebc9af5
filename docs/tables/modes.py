"""The tables by which each kind of block chooses its mode."""

from typing import Any, get_type_hints

from docs.tables.markdown import table
from plcsvc.blocks.batch.mode_table import BATCH_TABLE
from plcsvc.blocks.batch.mode_table import Facts as BatchFacts
from plcsvc.blocks.equipment.mode_table import EQUIPMENT_TABLE
from plcsvc.blocks.equipment.mode_table import Facts as EquipmentFacts
from plcsvc.blocks.loop.mode_table import LOOP_TABLE
from plcsvc.blocks.loop.mode_table import Facts as LoopFacts
from plcsvc.blocks.mpc.mode_table import MPC_TABLE
from plcsvc.blocks.mpc.mode_table import Facts as MpcFacts
from plcsvc.engine.mode import MODE_NAMES
from plcsvc.parts.modes import Action

OF_EQUIPMENT = {
    Action.SAFE: "Safe",
    Action.INTERLOCK: "Safe",
    Action.WAIT: "Does not start",
    Action.MANUAL: "Follows `Command`",
}
OF_MPC = {Action.INTERLOCK: "`safe`", Action.IDLE: "`idle`, or they hold", Action.LAW: "The plan's"}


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
