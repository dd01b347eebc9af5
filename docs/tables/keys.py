"""Tables of the keys of users' files. They are read from the schemas, so the two always agree."""

import inspect
import json
import re
from collections.abc import Iterator
from functools import cache
from pkgutil import resolve_name
from typing import Any

from docs.tables.markdown import PAGES, anchor, table
from plant_emulator.schema import plant_translator
from plcsvc.core.parameters import unit_of
from plcsvc.schema.controller import controller_translator
from plcsvc.schema.scenario import scenario_translator
from plcsvc.schema.shapes import Schema
from plcsvc.schema.translator import DEFAULT, duration_text

_TYPE_NAMES = {
    "boolean": "true or false",
    "integer": "whole number",
    "number": "number",
    "string": "text",
    "object": "table",
}
_TRANSLATORS = {
    "plant_emulator": plant_translator(),
    "plcsvc.lab": scenario_translator(),
    "": controller_translator(),
}


def keys(path: str, *shown_elsewhere: str) -> str:
    """Tabulate the keys of the class at `path`, except those that it takes from the named bases."""
    model = _model(path)
    schema, bases = _schema(model), {base.__name__: base for base in model.__mro__}
    known = [row for name in shown_elsewhere for row in _schema(bases[name])["properties"].items()]
    rows = []
    for key, value in schema["properties"].items():
        if (key, value) not in known:
            meaning, _, default = value["description"].partition(DEFAULT)
            default = "required" if key in schema["required"] else default
            rows.append((f"`{key}`", _linked_type(value), default, _limits(value), meaning))
    rows.sort(key=lambda row: row[2] != "required")
    return _without_empty_columns(("Key", "Type", "Default", "Limits", "Meaning"), rows)


def parameter_table(model: Any, leave_out: Any = ()) -> str:
    """Parameters are also tags, so they have a unit, and a duration is shown in seconds."""
    rows, values = [], _schema(model)["properties"]
    for name, field in model.model_fields.items():
        if name in leave_out:
            continue
        default, value = field.default, values[key := field.alias or name]
        shown = f"{default:.10g}" if isinstance(default, float) else str(default).lower()
        shown = "required" if field.is_required() else "" if default in (None, [], {}) else shown
        unit = unit_of(field, pv="PV", out="OUT", signal="signal")
        limits = _type_name(value) if "enum" in value else _limits(value)
        rows.append((f"`{key}`", shown, unit, limits, field.description))
    return _without_empty_columns(("Parameter", "Default", "Unit", "Limits", "Meaning"), rows)


def parameters(path: str) -> str:
    return parameter_table(_model(path))


def _model(path: str) -> Any:
    found = resolve_name(path)
    return found() if inspect.isfunction(found) else found


@cache
def _schema(model: Any) -> Schema:
    package = next(name for name in _TRANSLATORS if model.__module__.startswith(name))
    return _TRANSLATORS[package].table(model)


def _without_empty_columns(headings: tuple[str, ...], rows: list[Any]) -> str:
    used = [n for n in range(len(headings)) if any(row[n] for row in rows)]
    return table([headings[n] for n in used], ([row[n] for n in used] for row in rows))


def _limits(value: Schema) -> str:
    timed = _type_name(value) == "duration"
    words = {"minimum": "at least", "exclusiveMinimum": "above"}
    words |= {"maximum": "at most", "exclusiveMaximum": "below"}
    ends = {
        word: _duration(value[keyword]) if timed else _number(value[keyword])
        for keyword, word in words.items()
        if keyword in value
        and not (keyword == "minimum" and value[keyword] == 0 and _is_time(value))
    }
    if ends.keys() == {"at least", "at most"}:
        return " to ".join(ends.values())
    parts = [f"{word} {end}" for word, end in ends.items()]
    if not isinstance(value.get("items"), list):  # The type of a pair tells its length.
        for counted, noun in (("Length", "characters"), ("Items", "items"), ("Properties", "keys")):
            if most := value.get(f"max{counted}"):
                least = value.get(f"min{counted}", "up")
                parts.append(f"{least} to {most:,} {noun}")
    return ", ".join(parts)


def _is_time(value: Schema) -> bool:
    """Tell whether a value is a duration, which the tables need not call at least 0."""
    return "duration" in _type_name(value)


def _duration(seconds: float) -> str:
    if seconds == 0 or seconds >= 1e6:
        return _number(seconds) + " s" * bool(seconds)
    return re.sub("[a-z]+$", r" \g<0>", duration_text(seconds))


def _number(number: float) -> str:
    return f"{number:,.0f}" if number == round(number) and abs(number) < 1e12 else f"{number:g}"


def _linked_type(value: Schema) -> str:
    """Name a type. A table links to the section with the fewest keys that has all of its own."""
    inner = value
    while "properties" not in inner and isinstance(
        deeper := inner.get("items") or inner.get("additionalProperties"), dict
    ):
        inner = deeper
    wanted = inner.get("properties", {}).items()
    fitting = [(len(has), link) for has, link in _sections() if wanted and wanted <= has.items()]
    return f"[{_type_name(value)}]({min(fitting)[1]})" if fitting else _type_name(value)


def _type_name(value: Schema) -> str:
    """Name a type in the manual's words."""
    if "title" in value:
        return value["title"]
    if "enum" in value:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in value["enum"])
    if isinstance(kinds := value.get("type"), list):
        return " or ".join(_TYPE_NAMES[kind] for kind in kinds)
    if isinstance(items := value.get("items"), list):
        return f"two {_plural(items[0])}"
    if items is not None:
        return f"list of {_plural(items)}"
    if "propertyNames" in value:
        item = value["additionalProperties"]
        return f"{'named' if 'object' in item.get('type', ()) else 'table of'} {_plural(item)}"
    return _TYPE_NAMES.get(kinds, "value")


def _plural(item: Schema) -> str:
    if (name := _type_name(item)).startswith("named"):
        return "tables"
    return f"{name}s" if name[-1].isalpha() and name != "text" else name


@cache
def _sections() -> list[tuple[Schema, str]]:
    """Return the keys that each section describes, and the link to it within the one folder."""
    return [
        (_schema(_model(path))["properties"], f"{page.name}#{anchor(heading)}")
        for page in PAGES
        for heading, path in _markers(page.read_text())
    ]


def _markers(text: str) -> Iterator[tuple[str, str]]:
    heading = ""
    for title, path in re.findall(r"^##+ (.*)|^<!-- (?:keys|parameters) (\S+)", text, re.MULTILINE):
        heading = title or heading
        if path:
            yield heading, path
