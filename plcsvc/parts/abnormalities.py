"""What the page shows as abnormal about a block, judged from the block's tags alone."""

from collections.abc import Collection

from plcsvc.engine.definition import ReadTag
from plcsvc.engine.mode import MODE_NAMES, Mode
from plcsvc.parts.procedure import State


def held(read: ReadTag) -> list[str]:
    return ["Held"] if read("State") == State.HELD else []


def unusual_mode(read: ReadTag, normal: Collection[str]) -> list[str]:
    """The actual mode's name, unless it is a normal one. An owner may choose any mode."""
    if (code := read("ActualMode")) is None:
        return []
    name, is_chosen = MODE_NAMES[int(code)], int(code) <= Mode.CASCADE
    return [] if name.lower() in normal or (is_chosen and read("Owner")) else [name]


def limit_reached(read: ReadTag, branch: str = "") -> str:
    """Which of its own limits an OUT is at: "low", "high", or neither."""
    out = read(f"{branch}OUT")
    ends = (end for end in ("Low", "High") if out == read(f"{branch}Limits.OUT{end}"))
    return "" if out is None else next(ends, "").lower()
