"""Parameter models: one declaration serves the file, the tags and live changes."""

from collections.abc import Callable, Hashable, Iterator
from functools import lru_cache, partial
from typing import Any, Literal, TypeVar, cast, get_origin

from pydantic import Field, ValidationError
from pydantic.fields import FieldInfo

from plcsvc.core.duration import DURATION
from plcsvc.core.errors import describe
from plcsvc.core.settings import Settings, explain, reject
from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Refusal, Role, Tag, Value, Why

_KINDS: dict[object, Kind] = {
    float: Kind.DOUBLE,
    int: Kind.INT,
    bool: Kind.BOOLEAN,
    str: Kind.STRING,
}


class ParameterModel(Settings):
    """The parameters of a law or a plant. Each number, flag and text becomes a writable tag."""


P = TypeVar("P", bound=ParameterModel)


def parameter(default: object = ..., description: str = "", unit: str = "", **rules: Any) -> Any:
    """Declare a parameter. `rules` are pydantic's, such as `gt=0`.

    In a law's `unit`, "{pv}" and "{out}" stand for the loop's units.
    """
    return Field(default, description=description, json_schema_extra={"unit": unit}, **rules)


def validated(model: type[P], table: dict[str, Any]) -> P:
    """A slip in a user's own validator makes the table invalid, like any other objection."""
    try:
        return model.model_validate(table)
    except ValidationError:
        raise
    except (Exception, SystemExit) as error:
        reject((), f"its parameters cannot be checked: {describe(error)}; change them, or the code")


def revised(old: P, key: str, value: object) -> P:
    """With one value changed. Raises Refusal unless the whole set is still valid."""
    table = {f.alias or name: getattr(old, name) for name, f in type(old).model_fields.items()}
    try:
        return validated(type(old), {**table, key: value})
    except ValidationError as error:
        blamed, message = explain(error)[0]
        about = "" if blamed in (key, "") else f"{blamed} "
        raise Refusal(Why.OUT_OF_RANGE, about + message) from None


def require_fit_for_tags(parameters: ParameterModel) -> None:
    """A user's validator may have put anything in a parameter. Raises Refusal."""
    for name, tag in parameter_tags(parameters):
        tag.accept(getattr(parameters, name))


def parameter_points(
    current: Callable[[], P], change: Callable[[P], None], **units: str
) -> Iterator[Point]:
    """A point per parameter. A valid write goes to `change`."""

    def read(name: str) -> Value:
        value: Value = getattr(current(), name)
        return value

    def write(key: str, value: Value) -> None:
        change(revised(current(), key, value))

    for name, tag in parameter_tags(current(), **units):
        yield Point(tag, partial(read, name), partial(write, tag.name))


def parameter_tags(parameters: ParameterModel, **units: str) -> Iterator[tuple[str, Tag]]:
    """The attribute and the tag of each number, flag and text."""
    for name, tag, is_literal in _tags_of(cast(Hashable, type(parameters)), **units):
        if not is_literal:
            yield name, tag
        elif kind := _KINDS.get(type(getattr(parameters, name))):
            yield name, tag._replace(kind=kind)


@lru_cache(1000)
def _tags_of(model: Any, **units: str) -> list[tuple[str, Tag, bool]]:
    """The type of a literal's tag is known only from its value."""
    found = []
    for name, field in model.model_fields.items():
        is_literal = get_origin(field.annotation) is Literal
        if kind := Kind.STRING if is_literal else _KINDS.get(field.annotation):
            about, unit = field.description or "", unit_of(field, **units)
            writer = None if field.frozen else Role.ENGINEER
            found.append(
                (name, Tag(field.alias or name, kind, about, unit, writer=writer), is_literal)
            )
    return found


def unit_of(field: FieldInfo, **units: str) -> str:
    if DURATION in field.metadata:
        return "s"
    extra = field.json_schema_extra
    unit = str(extra.get("unit", "")) if isinstance(extra, dict) else ""
    for name, text in units.items():
        unit = unit.replace(f"{{{name}}}", f"({text})" if "/" in text else text or "1")
    unit = unit.replace("(1·s)", "s").removeprefix("1·").removesuffix("/1")
    return "" if unit == "1" else unit
