"""Reading a TOML file as people really save it, and validating it with useful messages."""

import re
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from plcsvc.core.errors import BadInput, quote
from plcsvc.core.settings import Settings, explain, match_name
from plcsvc.files.text import read_text

MAX_BYTES = 4 * 2**20  # a thousand loops take about 0.4 MB
MAX_DEPTH = 32
_MOST_FAULTS_SHOWN = 20

# tomllib needs quadratic time and memory for a key of very many dotted parts.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}\.){{{MAX_DEPTH}}}", re.MULTILINE)
_HINTS = (
    (r"[“”‘’]", 'use straight quotes (")'),
    (r"[\u00a0\u2000-\u200b\u202f]", "it holds a special space; type a plain one"),
    (r"[−–]\d", "type the minus sign as -"),
    (r"^[^\[{]*=\s*-?\d+,\d", "write decimals with a point"),
    (r"=\s*[\d.]+\s*(ms|s|min|h)\b", 'put a duration in quotes, like "10s"'),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r'"[^"]*\\', "write a path with / or in 'single quotes'"),
    (r"=\s*[A-Za-z][\w.:/]*\s*$", "put text in quotes"),
)

S = TypeVar("S", bound=Settings)


@dataclass(frozen=True)
class Document:
    """A file's content before validation. Plain data, so it can go to another process."""

    path: Path
    table: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "Document":
        text = read_text(path, MAX_BYTES)
        too_deep = BadInput(f"{path}: nested more than {MAX_DEPTH} deep; flatten it")
        if _DEEP_KEY.search(text):
            raise too_deep
        try:
            table = tomllib.loads(text)
        except RecursionError:
            raise too_deep from None
        except ValueError as error:
            raise BadInput(f"{path}: not valid TOML: {error}{_hint(text, error)}") from None
        if _depth(table) > MAX_DEPTH:
            raise too_deep
        return cls(path, table)

    def has(self, key: str) -> bool:
        return match_name(key, self.table) is not None

    def override(self, *keys: str, value: object) -> "Document":
        """A copy with one value replaced, as by an option on the command line."""
        return Document(self.path, _replaced(self.table, keys, value))

    def without(self, key: str) -> "Document":
        return Document(self.path, {k: v for k, v in self.table.items() if k.lower() != key})

    def validate(self, model: type[S]) -> S:
        # Users' own laws and plants may lie beside the file. Last, so they shadow nothing.
        folder = str(self.path.resolve().parent)
        if folder not in sys.path:
            sys.path.append(folder)
        try:
            return model.model_validate(self.table, context=self)
        except ValidationError as error:
            faults = explain(error)
            lines = [self.blame(key, message) for key, message in faults[:_MOST_FAULTS_SHOWN]]
            if len(faults) > len(lines):
                lines.append(f"… and {len(faults) - len(lines)} more")
            raise BadInput("\n".join(lines)) from None

    def blame(self, key: str, message: str) -> str:
        return f"{self.path}: {key}: {message}" if key else f"{self.path}: {message}"

    def resolve(self, path: str) -> Path:
        """A path in a file is relative to that file, and may use either kind of slash."""
        return self.path.parent / path.replace("\\", "/")


def _hint(text: str, error: ValueError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    if place is None:
        return ""
    line = text.split("\n")[int(place[1]) - 1][:500]
    hint = next((f": {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
    return f" in {quote(line.strip())}{hint}"


def _depth(table: dict[str, Any]) -> int:
    depth, level = 0, list[Any]([table])
    while level := [item for item in level if isinstance(item, dict | list)]:
        depth += 1
        level = [x for item in level for x in (item.values() if isinstance(item, dict) else item)]
    return depth


def _replaced(table: Any, keys: tuple[str, ...], value: object) -> Any:
    if not keys:
        return value
    if isinstance(table, list):
        return [
            _replaced(item, keys[1:], value) if str(place) == keys[0] else item
            for place, item in enumerate(table)
        ]
    if not isinstance(table, dict):
        return table  # validation will say what is wrong with it
    key = match_name(keys[0], table) or keys[0]
    return {**table, key: _replaced(table.get(key, {}), keys[1:], value)}
