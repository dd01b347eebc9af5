"""Pieces of JSON Schema, draft 7. The `title` of each names its type in the manual's words."""

from collections.abc import Iterable, Sequence
from typing import Any

Schema = dict[str, Any]

BOOLEAN: Schema = {"title": "true or false", "type": "boolean"}
INTEGER: Schema = {"title": "whole number", "type": "integer"}
NUMBER: Schema = {"title": "number", "type": "number"}
TEXT: Schema = {"title": "text", "type": "string"}
VALUE: Schema = {"title": "number, text, true or false", "type": ["number", "string", "boolean"]}
TABLE: Schema = {"title": "table", "type": "object"}

DURATION_PATTERN = r"^\s*\+?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?\s*(ms|s|sec|min|h|d)?\s*$"
DURATION_TEXT: Schema = {"title": "duration", "type": "string", "pattern": DURATION_PATTERN}
DURATION: Schema = DURATION_TEXT | {"type": ["number", "string"], "minimum": 0}


def pair(title: str, first: Schema, second: Schema) -> Schema:
    return {"title": title, "type": "array", "items": [first, second], "minItems": 2, "maxItems": 2}


def either(*forms: Schema, title: str = "") -> Schema:
    """A value that may be written in several forms, each of another JSON type.

    A keyword applies to one type only, so the forms can be merged. Unlike with `anyOf`, an
    editor can then say which key of a table is wrong.
    """
    merged = {keyword: value for form in forms for keyword, value in form.items()}
    types = [form["type"] if isinstance(form["type"], list) else [form["type"]] for form in forms]
    return merged | {
        "title": title or " or ".join(form["title"] for form in forms),
        "type": [each for of_form in types for each in of_form],
    }


def with_keys(table: Schema, **keys: Schema) -> Schema:
    return table | {"properties": table.get("properties", {}) | keys}


def having(key: str, value: Schema) -> Schema:
    """Any table that has such a value under this key."""
    return {"required": [key], "properties": {key: value}}


def first_match(cases: Sequence[tuple[Schema, Schema]], otherwise: Schema) -> Schema:
    """A table whose keys depend on what it holds. Each case is a test, and the table for it.

    Taplo looks for keys to complete only in `anyOf`, but names a wrong key only in `then`. So
    the tables stand in both, and an empty schema keeps `anyOf` from failing.
    """
    chain = otherwise
    for test, table in reversed(cases):
        chain = {"if": test, "then": table, "else": chain}
    return TABLE | chain | {"anyOf": [*(table for _, table in cases), otherwise, {}]}


def class_name(built_in: Iterable[str] = ()) -> Schema:
    """One of these, or a user's own "module:Class"."""
    return TEXT | {"pattern": f"^({'|'.join([*built_in, '.+:.+'])})$"}
