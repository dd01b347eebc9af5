"""Pieces of JSON Schema, draft 7. A `title` gives a special type its name in the manual."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

Schema = dict[str, Any]

BOOLEAN: Schema = {"type": "boolean"}
NUMBER: Schema = {"type": "number"}
TEXT: Schema = {"type": "string"}
TABLE: Schema = {"type": "object"}
VALUE: Schema = {"title": "number, text, true or false", "type": ["number", "string", "boolean"]}
NAME: Schema = TEXT | {"title": "name", "pattern": r"^[^\s.]{1,64}$"}

DURATION_PATTERN = r"^\s*\+?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?\s*(ms|s|sec|min|h|d)?\s*$"
DURATION_TEXT: Schema = {"title": "duration", "type": "string", "pattern": DURATION_PATTERN}
DURATION: Schema = DURATION_TEXT | {"type": ["number", "string"], "minimum": 0}


def pair(title: str, first: Schema, second: Schema) -> Schema:
    return {"title": title, "type": "array", "items": [first, second], "minItems": 2, "maxItems": 2}


def either(*forms: Schema, title: str = "") -> Schema:
    """Return a value that may be written in several forms, each of another JSON type.

    A keyword applies to one type only, so the forms can be merged. Unlike with `anyOf`, an
    editor can then say which key of a table is wrong.
    """
    merged = {keyword: value for form in forms for keyword, value in form.items()}
    types = [form["type"] if isinstance(form["type"], list) else [form["type"]] for form in forms]
    merged.pop("title", None)
    return merged | {"type": [*chain(*types)]} | ({"title": title} if title else {})


def named(item: Schema) -> Schema:
    """Return a table of such items, under names that the user chooses."""
    return TABLE | {"propertyNames": NAME, "additionalProperties": item}


def with_keys(table: Schema, **keys: Schema) -> Schema:
    return table | {"properties": table.get("properties", {}) | keys}


def having(key: str, value: Schema) -> Schema:
    """Return a test for a table that has such a value under this key."""
    return {"required": [key], "properties": {key: value}}


def first_match(cases: Sequence[tuple[Schema, Schema]], otherwise: Schema) -> Schema:
    """Return a table whose keys depend on what it holds. A case is a test and the table for it.

    Taplo looks for keys to complete only in `anyOf`, but names a wrong key only in `then`. So
    the tables stand in both, and an empty schema keeps `anyOf` from failing.
    """
    choice = otherwise
    for test, table in reversed(cases):
        choice = {"if": test, "then": table, "else": choice}
    return TABLE | choice | {"anyOf": [*(table for _, table in cases), otherwise, {}]}


def class_name(built_in: Iterable[str] = ()) -> Schema:
    """Return a text that is one of these names, or a user's own "module:Class"."""
    return TEXT | {"pattern": f"^({'|'.join([*built_in, '.+:.+'])})$"}
