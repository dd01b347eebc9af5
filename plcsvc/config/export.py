"""A controller file with what has been changed live written into it, and its comments kept."""

from typing import Any

import tomlkit

from plcsvc.config.build import load_plc
from plcsvc.config.document import MAX_BYTES, Document
from plcsvc.config.text import read_text
from plcsvc.core.settings import match_name
from plcsvc.loop.block import Block
from plcsvc.loop.loop import Loop
from plcsvc.loop.retention import tuning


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
        return {("loop", block.name, *keys): value for keys, value in tuning(block).items()}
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


def _put(table: Any, keys: tuple[str, ...], value: object) -> None:
    written = {name.replace("-", "_"): name for name in table}
    key = keys[0] if keys[0] in table else written.get(match_name(keys[0], written) or "", keys[0])
    if len(keys) > 1 and isinstance(table[key], dict):
        _put(table[key], keys[1:], value)
    else:  # the last key, or an alarm given as a bare limit
        table[key] = value
