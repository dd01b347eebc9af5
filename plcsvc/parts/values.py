"""A number or a Boolean that the file gives and operators may change."""

from typing import Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from plcsvc.core.duration import parse_duration
from plcsvc.core.errors import quote
from plcsvc.core.settings import LARGEST, Range, Settings, reject, setting, unquoted
from plcsvc.core.tags import Kind, Role, Tag
from plcsvc.parts.signals import Unit, require_inside


def _number_or_boolean(value: object) -> bool | float:
    value = unquoted(value)
    if isinstance(value, int | float) and abs(value) <= LARGEST:
        return value if isinstance(value, bool) else float(value)
    raise ValueError(f"must be true, false or a number within ±{LARGEST:g}, not {quote(value)}")


PlainValue = Annotated[bool | float, PlainValidator(_number_or_boolean)]


class ValueSettings(Settings):
    value: PlainValue = setting(..., "A number, a duration, true or false")
    range: Range | None = setting(None, "A number that is written must be within this")
    unit: Unit = setting("", "The engineering unit")

    @model_validator(mode="before")
    @classmethod
    def _may_be_bare_or_a_duration(cls, given: Any) -> Any:
        table = dict(given) if isinstance(given, dict) else {"value": given}
        if isinstance(text := unquoted(table.get("value")), str):
            try:
                return {"unit": "s", **table, "value": parse_duration(text)}
            except ValueError as error:
                reject("value", str(error))
        return table

    @model_validator(mode="after")
    def _is_in_its_range(self) -> Self:
        if self.range and isinstance(self.value, bool):
            reject("range", "is for a number; remove it, or give a number as the `value`")
        if self.range:
            require_inside("value", self.value, self.range, "its range")
        return self

    def tag(self, name: str, about: str) -> Tag:
        kind = Kind.BOOLEAN if isinstance(self.value, bool) else Kind.DOUBLE
        return Tag(name, kind, about, self.unit, self.range, writer=Role.OPERATOR, retained=True)
