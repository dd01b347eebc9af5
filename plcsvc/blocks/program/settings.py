"""A `[program.NAME]` table. The keys that it does not know are the program's own parameters."""

from difflib import get_close_matches
from typing import Any, Literal

from pydantic import model_validator

from plcsvc.core.parameters import validated
from plcsvc.core.plugins import find_class, require_no_parameter_called
from plcsvc.core.settings import match_name, reject, setting
from plcsvc.engine.definition import BlockSettings
from plcsvc.logic import Program

_OF_THE_TABLE = "description", "area", "alarms", "type", "writes", "reads", "resume"


class ProgramSettings(BlockSettings):
    """Your own logic, written in Python."""

    type: Any = setting(..., 'The program\'s class, as "module:Class"')
    parameters: Any = setting(
        ..., "Any other key is one of the class's own `Parameters`, and becomes a tag"
    )
    writes: list[str] = setting(
        list,
        "The only tags that it may write. It owns their blocks, so no sequence or other program "
        "may write to those",
        max_length=10_000,
    )
    reads: list[str] = setting(
        list,
        "Tags that `plcsvc check` checks, and that have this scan's values. It may read any "
        "other tag too, but that may be a scan old",
        max_length=10_000,
    )
    resume: Literal["auto", "manual"] = setting(
        "manual",
        'With "auto", it may start things after a restart without a person, and its loops go on',
    )

    @model_validator(mode="before")
    @classmethod
    def _find_the_class(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        key = match_name("type", table) or "type"
        if not (isinstance(name := table.get(key), str) and ":" in name):
            reject(key, 'must name a class in a file beside this one, like "pumps:Alternate"')
        program = find_class(key, name, {}, Program)
        declared = program.Parameters.model_fields
        require_no_parameter_called(key, program, _OF_THE_TABLE)
        known = {k: v for k, v in table.items() if match_name(k, _OF_THE_TABLE)}
        own = {k: v for k, v in table.items() if k not in known}
        for written in own:
            is_declared = match_name(written.replace("-", "_"), declared)
            if not is_declared and (near := get_close_matches(written, _OF_THE_TABLE, 1, 0.75)):
                reject(written, f"unknown key; did you mean {near[0]!r}?")
        return known | {key: program, "parameters": validated(program.Parameters, own)}

    @property
    def class_name(self) -> str:
        return f"{self.type.__module__}:{self.type.__qualname__}"
