"""A controller file with what has been changed live written into it, and its comments kept."""

from typing import Any

import tomlkit

from plcsvc.blocks.loop.loop import Loop
from plcsvc.config.build import load_plc
from plcsvc.core.settings import match_name
from plcsvc.engine.block import Block
from plcsvc.files.document import MAX_BYTES, Document
from plcsvc.files.text import read_text


def with_live_tuning(document: Document, stored: dict[str, Any]) -> str:
    text = tomlkit.parse(read_text(document.path, MAX_BYTES))
    cold, live = load_plc(document)[1], load_plc(document, stored)[1]
    for before, after in zip(cold.blocks, live.blocks, strict=True):
        in_file = _settings_of(before)
        for keys, value in _settings_of(after).items():
            if value != in_file[keys]:
                _put(text, keys, value)
    return tomlkit.dumps(text)


def _settings_of(block: Block) -> dict[tuple[str, ...], object]:
    if isinstance(block, Loop):
        return {("loop", block.name, *keys): value for keys, value in _tuning(block).items()}
    live = {tuple(point.tag.name.split(".")): point.read for point in block.points()}
    return {
        (
            "batch",
            block.name,
            *(("repeat",) if len(name) == 1 else ("quality", name[1], "target")),
        ): read()
        for name, read in live.items()
        if name == ("Repeat",) or name[::2] == ("Quality", "Target")
    }


def _tuning(loop: Loop) -> dict[tuple[str, ...], object]:
    """What can be changed live, by its key in the loop's table."""
    values: dict[tuple[str, ...], object] = {
        ("mode",): loop.modes.wanted.name.lower(),
        ("sp",): loop.sp.target,
        ("controller",): loop.laws.selected.name,
        ("sp_limits",): list(loop.sp.limiter.limits),
        ("sp_rate",): loop.sp.limiter.rate,
        ("out", "limits"): list(loop.output.limiter.limits),
        ("out", "rate"): loop.output.limiter.rate,
    }
    for name, controller in loop.laws.all.items():
        for key, value in controller.parameters.model_dump(by_alias=True).items():
            values["controllers", name, key] = value
    values |= {("alarms", alarm.key, "limit"): alarm.limit for alarm in loop.pv_alarms.limits}
    if ratio := loop.inputs.ratio:
        values["ratio", "ratio"] = ratio.ratio
    if feedforward := loop.automatic.feedforward:
        values |= {
            ("feedforward", key): getattr(feedforward, key) for key in ("gain", "lead", "lag")
        }
    return values


def _put(table: Any, keys: tuple[str, ...], value: object) -> None:
    written = {name.replace("-", "_"): name for name in table}
    key = keys[0] if keys[0] in table else written.get(match_name(keys[0], written) or "", keys[0])
    if len(keys) > 1 and isinstance(table[key], dict):
        _put(table[key], keys[1:], value)
    else:  # the last key, or an alarm given as a bare limit
        table[key] = value
