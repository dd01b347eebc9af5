"""A controller file with what has been changed live written into it, and its comments kept."""

from typing import Any

import tomlkit

from plcsvc.config.build import load_plc
from plcsvc.core.settings import Key, match_name
from plcsvc.files.document import MAX_BYTES, Document
from plcsvc.files.text import read_text

# If a sequence or a program writes one of these tags, its value is a moment of the run. In the
# file it would have a heater in Auto at the next cold start, with nothing in charge of it.
_OPERATED: dict[object, str] = {
    "mode": "Mode",
    "sp": "SP",
    "controller": "Controller",
    "value": "PV",
}


def with_live_tuning(document: Document, stored: dict[str, Any]) -> str:
    text = tomlkit.parse(read_text(document.path, MAX_BYTES))
    (settings, cold), (_, live) = load_plc(document), load_plc(document, stored)
    driven = {tag for block in settings.blocks.values() for _, tag, _ in block.commands()}
    for name, block in settings.blocks.items():
        in_file = cold.named[name].live_settings()
        for keys, value in live.named[name].live_settings().items():
            if value != in_file[keys] and _tag_of(name, keys) not in driven:
                _put(text, (block.table, block.name, *keys), value)
    return tomlkit.dumps(text)


def _tag_of(block: str, keys: Key) -> str:
    """A signal's key such as controlled.top.sp has the tag Controlled.top.SP."""
    branch = [str(keys[0]).capitalize(), *map(str, keys[1:-1])] if len(keys) > 1 else []
    return ".".join([block, *branch, _OPERATED.get(keys[-1], "")])


def _put(table: Any, keys: tuple[Any, ...], value: object) -> None:
    written = {name.replace("-", "_"): name for name in table}
    key = keys[0] if keys[0] in table else written.get(match_name(keys[0], written) or "", keys[0])
    if len(keys) > 1 and isinstance(table[key], dict):
        _put(table[key], keys[1:], value)
    else:  # the last key, or an alarm given as a bare limit
        table[key] = value
