"""Pydantic's generator of JSON Schemas, adapted to TOML and to what our validators accept.

The generator cannot see that a validator takes "10s" for a number. An annotation that says so
would be built at every start of the service. So each kind of file tells a Translator instead.
"""

import json
from collections.abc import Callable
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Band, Name, Scale
from plcsvc.core.speed import FASTEST, Speed
from plcsvc.host.endpoint import Endpoint, ListenAddress
from plcsvc.schema.shapes import DURATION, NAME, NUMBER, TABLE, TEXT, Schema, either, pair

DEFAULT = "\n\nDefault: "  # A description ends with its default, since editors show nothing else.

# Pydantic leaves its own name on a limit that follows a validator.
_KEYWORDS = GenerateJsonSchema.ValidationsMapping.numeric | {"prefixItems": "items"}
_LIMITS = "min", "max", "exclusive"  # The keyword of every limit begins with one of these.


class Translator(GenerateJsonSchema):
    """Knows the types that all files share, and is told those that one kind of file adds."""

    def __init__(self) -> None:
        super().__init__()
        self._types: dict[object, Schema] = {}  # by the function that validates the type
        self._keys: list[tuple[type, str, Schema]] = []
        self._tables: list[tuple[type, Callable[[Schema], Schema]]] = []
        self._nested: dict[str, Schema] = {}
        self._models: dict[str, Any] = {}  # pydantic's own schemas, by their references
        speed = NUMBER | {"exclusiveMinimum": 0, "maximum": FASTEST}
        lockstep = TEXT | {"pattern": "^lockstep$"}
        self.for_type(Duration, DURATION)
        self.for_type(Band, pair("`[low, high]`", NUMBER, NUMBER))
        self.for_type(Scale, pair("two numbers", NUMBER, NUMBER))
        self.for_type(Speed, either(speed, lockstep, title='number or `"lockstep"`'))
        self.for_type(Name, NAME)
        self.for_type(Endpoint, TEXT | {"pattern": r"^opc\.tcp://"})
        self.for_type(ListenAddress, {"title": "text, or a port", "type": ["string", "integer"]})

    def for_type(self, alias: Any, schema: Schema) -> None:
        """Declare what the first validator of an `Annotated` type accepts."""
        self._types[next(r.func for r in alias.__metadata__ if hasattr(r, "func"))] = schema

    def for_key(self, model: type, key: str, schema: Schema) -> None:
        """Declare what one key accepts, in the model and in its subclasses."""
        self._keys.append((model, key, schema))

    def for_table(self, model: type, change: Callable[[Schema], Schema]) -> None:
        """Declare that the model and its subclasses accept more, or less, than their keys show."""
        self._tables.append((model, change))

    def nested(self, name: str, entry: Callable[[Schema], Schema]) -> Schema:
        """Return a table whose keys have dots, which TOML reads as nested tables unless quoted.

        `entry` takes such a table, and returns what one of its keys may hold.
        """
        table = TABLE | {"additionalProperties": {"$ref": f"#/definitions/{name}"}}
        self._nested[name] = entry(table)
        return table

    def table(self, model: type[BaseModel]) -> Schema:
        model.model_rebuild()
        self.definitions.clear()  # More may have been declared since they were made.
        return self.generate_inner(model.__pydantic_core_schema__)

    def document(self, title: str, model: type[BaseModel]) -> Schema:
        """Return the schema of a whole file."""
        definitions = dict(self._nested)
        keys = _defined_once(self.table(model) | {"title": title}, definitions)
        dialect = {"$schema": "http://json-schema.org/draft-07/schema#"}
        return dialect | keys | {"definitions": definitions}

    def generate_inner(self, schema: Any) -> Schema:
        """Return a schema with no reference, since draft 7 ignores a description beside one."""
        found = self.resolve_ref_schema(super().generate_inner(schema))
        found = {_KEYWORDS.get(keyword, keyword): each for keyword, each in found.items()}
        known = self._types.get(schema.get("function", {}).get("function"))
        return known | _limits(found) if known else found

    def definitions_schema(self, schema: Any) -> Schema:
        self._models |= {each["ref"]: each for each in schema["definitions"]}
        return self.generate_inner(schema["schema"])

    def definition_ref_schema(self, schema: Any) -> Schema:
        return self.generate_inner(self._models[schema["schema_ref"]])

    def model_schema(self, schema: Any) -> Schema:
        model, table = schema["cls"], self.generate_inner(schema["schema"])
        table.setdefault("required", [])
        keys = table["properties"]
        for base, key, own in self._keys:
            if issubclass(model, base):
                about = {k: v for k, v in keys[key].items() if k in ("description", "otherwise")}
                keys[key] = own | _limits(keys[key]) | about
        table["properties"] = {key: _with_its_default(each) for key, each in keys.items()}
        table["additionalProperties"] = False
        for base, change in self._tables:
            table = change(table) if issubclass(model, base) else table
        return table

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])  # TOML has no null.

    def union_schema(self, schema: Any) -> Schema:
        forms = super().union_schema(schema)["anyOf"]
        return either(*forms) if all(forms) else {}

    def dict_schema(self, schema: Any) -> Schema:
        names, item = (self.generate_inner(schema[f"{part}_schema"]) for part in ("keys", "values"))
        table = TABLE | {"propertyNames": names, "additionalProperties": item}
        self.update_with_validations(table, schema, self.ValidationsMapping.object)
        return table

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def duration_text(seconds: float) -> str:
    """Write a duration in the largest unit that gives a whole number."""
    for unit, size in (("d", 86_400), ("h", 3600), ("min", 60), ("s", 1)):
        if seconds % size == 0:
            return f"{seconds / size:.0f}{unit}"
    return f"{seconds * 1000:g}ms" if seconds < 1 else f"{seconds:.10g}s"


def _limits(schema: Schema) -> Schema:
    return {keyword: each for keyword, each in schema.items() if keyword.startswith(_LIMITS)}


def _with_its_default(key: Schema) -> Schema:
    """Give a key's default as a user would write it, and add it to the description."""
    default, shown = key.pop("default", None), key.pop("otherwise", "")
    key.pop("unit", None)
    if not shown and default not in (None, "", [], {}):
        if isinstance(default, float) and default and key.get("title") == DURATION["title"]:
            default = duration_text(default)
        key["default"] = int(default) if isinstance(default, float) and not default % 1 else default
        shown = f"`{json.dumps(key['default'], ensure_ascii=False)}`"
    meaning = key.get("description", "").rstrip(".")
    return key | {"description": meaning + DEFAULT + shown if shown else meaning}


def _defined_once(root: Schema, definitions: dict[str, Schema]) -> Schema:
    """Move the inner tables into `definitions`, since many stand in many places."""
    names: dict[str, str] = {}

    def shared(part: Any) -> Any:
        if isinstance(part, list):
            return [shared(each) for each in part]
        if not isinstance(part, dict):
            return part
        inner = {keyword: shared(each) for keyword, each in part.items()}
        if part is root or not {"type", "properties"} <= part.keys():
            return inner
        name = names.setdefault(json.dumps(inner), f"table{len(names) + 1}")
        definitions[name] = inner
        return {"$ref": f"#/definitions/{name}"}

    schema: Schema = shared(root)
    return schema
