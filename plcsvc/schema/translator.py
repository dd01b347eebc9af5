"""From the declarations of a file's keys to its JSON Schema.

Pydantic's own generator cannot see what a validator accepts, such as "10s" for a number. Telling
it would build more validators at every start. So each kind of file tells a Translator instead.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import AfterValidator, BaseModel, BeforeValidator, PlainValidator
from pydantic.fields import FieldInfo

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Band, Name, Number, Scale
from plcsvc.core.speed import FASTEST, Speed
from plcsvc.host.endpoint import Endpoint, ListenAddress
from plcsvc.schema.shapes import (
    BOOLEAN,
    DURATION,
    INTEGER,
    NUMBER,
    TABLE,
    TEXT,
    Schema,
    either,
    pair,
)

DEFAULT = "\n\nDefault: "  # This ends a description, since editors show only that.

_VALIDATORS = AfterValidator, BeforeValidator, PlainValidator
_SIMPLE: dict[object, Schema] = {bool: BOOLEAN, int: INTEGER, float: NUMBER, str: TEXT}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_COUNTED = {"string": "Length", "array": "Items", "object": "Properties"}


class Translator:
    """It knows the types that all files share, and is told of those that one kind of file adds."""

    def __init__(self) -> None:
        self._types: dict[object, Schema] = {}
        self._keys: list[tuple[type, str, Schema]] = []
        self._tables: list[tuple[type, Callable[[Schema], Schema]]] = []
        self._definitions: dict[str, Schema] = {}
        speed = NUMBER | {"exclusiveMinimum": 0, "maximum": FASTEST}
        lockstep = TEXT | {"title": '`"lockstep"`', "pattern": "^lockstep$"}
        self.for_type(Number, NUMBER)
        self.for_type(Duration, DURATION)
        self.for_type(Band, pair("`[low, high]`", NUMBER, NUMBER))
        self.for_type(Scale, pair("two numbers", NUMBER, NUMBER))
        self.for_type(Speed, either(speed, lockstep))
        self.for_type(Name, TEXT | {"title": "name", "pattern": r"^[^\s.]{1,64}$"})
        self.for_type(Endpoint, TEXT | {"pattern": r"^opc\.tcp://"})
        self.for_type(ListenAddress, either(TEXT, INTEGER, title="text, or a port"))

    def for_type(self, alias: Any, schema: Schema) -> None:
        """This is what the validators of an `Annotated` type accept."""
        validator = next(rule for rule in alias.__metadata__ if isinstance(rule, _VALIDATORS))
        self._types[validator] = schema

    def for_key(self, model: type, key: str, schema: Schema) -> None:
        """This is what one key accepts, in the model and in its subclasses."""
        self._keys.append((model, key, schema))

    def for_table(self, model: type, change: Callable[[Schema], Schema]) -> None:
        """The model and its subclasses accept more, or less, than their keys show."""
        self._tables.append((model, change))

    def nested(self, name: str, entry: Callable[[Schema], Schema]) -> Schema:
        """A table whose keys have dots. Unless they are quoted, TOML reads them as nested tables.

        `entry` takes such a table, and returns what one of its keys may hold.
        """
        table = TABLE | {"additionalProperties": {"$ref": f"#/definitions/{name}"}}
        self._definitions[name] = entry(table)
        return table

    def table(self, model: type[BaseModel]) -> Schema:
        fields = {field.alias or name: field for name, field in model.model_fields.items()}
        table = TABLE | {
            "properties": {key: self._key(model, key, field) for key, field in fields.items()},
            "required": [key for key, field in fields.items() if field.is_required()],
            "additionalProperties": False,
        }
        for base, change in self._tables:
            if issubclass(model, base):
                table = change(table)
        return table

    def table_of(self, item: Schema, names: Any = Name) -> Schema:
        """A table whose keys the user chooses."""
        title = f"{'named' if 'object' in item.get('type', ()) else 'table of'} {_plural(item)}"
        keys = {} if names is str else {"propertyNames": self.value(names)}
        return TABLE | keys | {"title": title, "additionalProperties": item}

    def value(self, annotation: Any, rules: Iterable[object] = ()) -> Schema:
        """An empty schema, which allows anything, stands for what is not known."""
        origin, arguments, rules = get_origin(annotation), get_args(annotation), [*_flat(rules)]
        if origin is Annotated:
            return self.value(arguments[0], [*arguments[1:], *rules])
        validators = [rule for rule in rules if isinstance(rule, _VALIDATORS)]
        if known := next((each for each in validators if each in self._types), None):
            return _limited(self._types[known], rules)
        if any(not isinstance(each, AfterValidator) for each in validators):
            return {}
        if origin in (Union, UnionType):
            forms = [self.value(each, rules) for each in arguments if each is not NoneType]
            return either(*forms) if all(forms) else {}
        return _limited(self._plain(annotation), rules)

    def document(self, title: str, model: type[BaseModel]) -> Schema:
        """The schema of a whole file."""
        definitions = dict(self._definitions)
        keys = _defined_once(self.table(model) | {"title": title}, definitions)
        dialect = {"$schema": "http://json-schema.org/draft-07/schema#"}
        return dialect | keys | {"definitions": definitions}

    def _key(self, model: type, key: str, field: FieldInfo) -> Schema:
        own = (each for base, name, each in self._keys if name == key and issubclass(model, base))
        schema = next(own, None) or self.value(field.annotation, field.metadata)
        about, default = (
            {"description": (field.description or "").rstrip(".")},
            _default(field, schema),
        )
        extra = field.json_schema_extra
        if isinstance(extra, dict) and "otherwise" in extra:
            about["description"] += f"{DEFAULT}{extra['otherwise']}"
        elif default is not None:
            about["description"] += f"{DEFAULT}`{json.dumps(default, ensure_ascii=False)}`"
            about["default"] = default
        return _limited(schema, _flat(field.metadata)) | about

    def _plain(self, annotation: Any) -> Schema:
        origin, arguments = get_origin(annotation), get_args(annotation)
        if origin is Literal:
            title = ", ".join(f"`{json.dumps(choice)}`" for choice in arguments)
            return _SIMPLE[type(arguments[0])] | {"title": title, "enum": list(arguments)}
        if origin is tuple and arguments[1] is not ...:
            first, second = map(self.value, arguments)
            return pair(f"two {first['title']}s", first, second)
        if origin in (list, tuple):
            item = self.value(arguments[0])
            return {"title": f"list of {_plural(item)}", "type": "array", "items": item}
        if origin is dict:
            return self.table_of(self.value(arguments[1]), names=arguments[0])
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            return self.table(annotation)
        return _SIMPLE.get(annotation, {})


def duration_text(seconds: float) -> str:
    """In the largest unit that gives a whole number."""
    for unit, size in (("d", 86_400), ("h", 3600), ("min", 60), ("s", 1)):
        if seconds % size == 0:
            return f"{seconds / size:.0f}{unit}"
    return f"{seconds * 1000:g}ms" if seconds < 1 else f"{seconds:.10g}s"


def _plural(item: Schema) -> str:
    title: str = item.get("title", "value")
    if title.startswith("named"):
        return "tables"
    return f"{title}s" if title[-1].isalpha() and title != "text" else title


def _flat(rules: Iterable[object]) -> Iterator[object]:
    for rule in rules:
        yield from rule.metadata if isinstance(rule, FieldInfo) else (rule,)


def _limited(schema: Schema, rules: Iterable[object]) -> Schema:
    types = schema.get("type", [])
    keywords = dict(_BOUNDS)
    for counted in (word for kind, word in _COUNTED.items() if kind in types):
        keywords |= {"min_length": f"min{counted}", "max_length": f"max{counted}"}
    return schema | {
        keyword: getattr(rule, name)
        for rule in rules
        for name, keyword in keywords.items()
        if hasattr(rule, name)
    }


def _default(field: FieldInfo, schema: Schema) -> Any:
    """As a user would write it. None if there is none, or if it is empty."""
    default = field.default
    if not isinstance(default, int | float | str | tuple) or default in ("", ()):
        return None
    if isinstance(default, float) and default and schema.get("title") == DURATION["title"]:
        return duration_text(default)
    return int(default) if isinstance(default, float) and default.is_integer() else default


def _defined_once(root: Schema, definitions: dict[str, Schema]) -> Schema:
    """With its inner tables moved into `definitions`, since many stand in many places."""
    names: dict[str, str] = {}

    def shared(part: Any) -> Any:
        if isinstance(part, list):
            return [shared(each) for each in part]
        if not isinstance(part, dict):
            return part
        inner = {keyword: shared(each) for keyword, each in part.items()}
        if part is root or not {"title", "properties"} <= part.keys():
            return inner
        name = names.setdefault(json.dumps(inner), f"table{len(names) + 1}")
        definitions[name] = inner
        return {"$ref": f"#/definitions/{name}"}

    schema: Schema = shared(root)
    return schema
