"""The tables by which each kind of block chooses its mode."""

from docs.tables.markdown import table
from plcsvc.blocks.batch.batch import BATCH_TABLE
from plcsvc.blocks.equipment.equipment import EQUIPMENT_TABLE
from plcsvc.engine.mode import MODE_NAMES
from plcsvc.parts.control_table import CONTROL_TABLE
from plcsvc.parts.modes import FAULT_ROWS, NOTICE_ROWS, SAFETY_ROWS

SHARED = *FAULT_ROWS, *SAFETY_ROWS, *NOTICE_ROWS


def modes(kind: str) -> str:
    """Return the rows that every kind has, or one kind's own."""
    own = {"control": CONTROL_TABLE, "batch": BATCH_TABLE, "equipment": EQUIPMENT_TABLE}
    rows = SHARED if kind == "shared" else [row for row in own[kind] if row not in SHARED]
    lines = [
        (
            row.fact or "",
            row.situation.words,
            "" if row.mode is None else MODE_NAMES[row.mode],
            row.action.value if row.action else "",
            row.alarm,
        )
        for row in rows
    ]
    return table(("Cause", "Wanted", "Actual mode", "The output", "Alarm"), lines)
