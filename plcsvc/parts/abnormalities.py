"""The abnormal states that the page shows for a block, judged from the block's tags alone."""

from collections.abc import Collection

from plcsvc.engine.definition import ReadTag
from plcsvc.engine.mode import MODE_NAMES, Mode
from plcsvc.parts.procedure import State


def held(read: ReadTag) -> list[str]:
    return ["Held"] if read("State") == State.HELD else []


def unusual_mode(read: ReadTag, normal: Collection[str]) -> list[str]:
    """Return the name of the actual mode, unless it is normal or an owner has chosen it."""
    if (code := read("ActualMode")) is None:
        return []
    name, is_chosen = MODE_NAMES[int(code)], int(code) <= Mode.CASCADE
    return [] if name.lower() in normal or (is_chosen and read("Owner")) else [name]


def limit_reached(read: ReadTag, branch: str = "") -> str:
    """Return "low" or "high" if OUT is at that limit, and otherwise an empty text."""
    out = read(f"{branch}OUT")
    ends = (end for end in ("Low", "High") if out == read(f"{branch}Limits.OUT{end}"))
    return "" if out is None else next(ends, "").lower()
