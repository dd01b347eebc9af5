"""The base of every table in a user's file, and the value types that they share."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, lru_cache
from typing import Annotated, Any, Literal, NamedTuple, NoReturn, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    model_validator,
)
from pydantic.fields import FieldInfo
from pydantic_core import InitErrorDetails, PydanticCustomError

from plcsvc.core.errors import quote, suggest

# Far beyond any engineering value, and far enough from overflow that sums and products stay finite.
LARGEST = 1e30

Key = tuple[str | int, ...]  # the path to a key, from the table being validated
UNSAID = ""  # A key that is rejected with this is left out, since another error explains it.


def reject(key: str | Key, message: str) -> NoReturn:
    """Raise an error about a key of the table that is being validated."""
    error = PydanticCustomError("rejected", "{message}", {"message": message})
    location = (key,) if isinstance(key, str) else key
    details = InitErrorDetails(type=error, loc=location, input=None)
    raise ValidationError.from_exception_data("settings", [details])


def setting(default: Any, meaning: str, otherwise: str = "", **rules: Any) -> Any:
    """Declare a key of a file. The manual's tables and the JSON Schemas are made from this.

    `default` is `...` for a required key, and a class such as `list` for a new, empty one.
    `otherwise` says in words what applies if the key is left out. `rules` are pydantic's.
    """
    if isinstance(default, type):
        # A table cannot be changed, so one serves every block that leaves it out.
        rules["default_factory"] = _shared(default) if issubclass(default, BaseModel) else default
    else:
        rules["default"] = default
    extra: Any = {"otherwise": otherwise} if otherwise else None
    return Field(description=meaning, json_schema_extra=extra, **rules)


def _shared(table: type[BaseModel]) -> Callable[[], BaseModel]:
    make = cache(table)
    return lambda: make()  # Pydantic would pass its data to a factory that seems to take any.


@lru_cache(1000)
def _shared_set(keys: frozenset[str]) -> set[str]:
    return set(keys)


def match_name(word: str, known: Iterable[str]) -> str | None:
    """Return the known name that `word` spells, in any letter case that is unambiguous."""
    matches = [name for name in known if name.casefold() == word.casefold()]
    if word in matches:
        return word
    return matches[0] if len(matches) == 1 else None


class Settings(BaseModel):
    """An immutable table that forgives letter case and names the key nearest to a mistyped one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def model_post_init(self, context: Any, /) -> None:
        # Which keys were given is the same for most tables, and takes a third of their memory.
        given = _shared_set(frozenset(self.__pydantic_fields_set__))
        object.__setattr__(self, "__pydantic_fields_set__", given)

    @classmethod
    def file_keys(cls) -> dict[str, FieldInfo]:
        """Return the keys that a file may give in this table."""
        return _fields_by_key(cls)

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        fields = cls.file_keys()
        tidy: dict[str, Any] = {}
        for written, value in table.items():
            key = written if written in fields else match_name(written.replace("-", "_"), fields)
            if key is None:
                reject(written, f"unknown key; {suggest(written, fields)}")
            if key in tidy:
                reject(written, f"repeats {key!r} in another spelling; keep one")
            tidy[key] = _tidy_value(key, value, fields[key].annotation)
        return tidy


@lru_cache(1000)
def _fields_by_key(table: Any) -> dict[str, FieldInfo]:
    return {field.alias or name: field for name, field in table.model_fields.items()}


def _tidy_value(key: str, value: object, annotation: Any) -> object:
    literals = [a for a in (annotation, *get_args(annotation)) if get_origin(a) is Literal]
    if literals and isinstance(value, str):
        choices = [choice for choice in get_args(literals[0]) if isinstance(choice, str)]
        if (choice := match_name(value.strip(), choices)) is None:
            reject(key, f"{quote(value)} is not a choice; {suggest(value, choices)}")
        return choice
    if annotation in (float, int, float | None, int | None):
        return _number(value, key)
    return value


def unquoted(value: object) -> object:
    """Return a number that was written in quotes as a float, and any other value unchanged."""
    with suppress(ValueError):
        return float(value) if isinstance(value, str) else value
    return value


def _number(value: object, key: str | Key = ()) -> object:
    value = unquoted(value)
    if isinstance(value, bool):
        reject(key, "must be a number, not true or false")
    if isinstance(value, int | float) and not abs(value) <= LARGEST:
        reject(key, f"must be a finite number within ±{LARGEST:g}")
    return value


class Span(NamedTuple):
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high

    def clamp(self, value: float) -> float:
        low, high = self  # Unpacking is quicker, and each scan of a loop clamps four times.
        return low if value < low else high if value > high else value

    def wrap(self, value: float) -> float:
        """Return the same point on a circle whose two ends are this span's."""
        return value if self.holds(value) else self.low + (value - self.low) % self.width

    def rescale(self, value: float, onto: "Span") -> float:
        """Return the value that lies as far along `onto` as this one lies along this span."""
        return onto.low + (value - self.low) * onto.width / self.width

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g}"


def _pair(value: object) -> Span:
    match [*map(unquoted, value)] if isinstance(value, list) else value:
        case [int() | float() as low, int() | float() as high] if all(
            abs(end) <= LARGEST and not isinstance(end, bool) for end in (low, high)
        ):
            return Span(float(low), float(high))
    raise ValueError(f"must be two finite numbers, like [0, 100], not {quote(value)}")


def _ascending(value: object) -> Span:
    span = _pair(value)
    if span.low > span.high:
        raise ValueError(f"is the wrong way round; write [{span.high:g}, {span.low:g}]")
    return span


def _wide(span: Span) -> Span:
    if span.low == span.high:
        raise ValueError(f"both ends are {span.low:g}; they must differ")
    return span


def _name(name: str) -> str:
    if not re.fullmatch(r"\w[\w-]{0,63}", name):
        raise ValueError(
            "a name becomes part of a tag: use up to 64 letters, digits, '_' and '-', "
            "with no dot or space"
        )
    return name


Band = Annotated[Span, PlainValidator(_ascending)]
Range = Annotated[Band, AfterValidator(_wide)]
Scale = Annotated[Span, PlainValidator(_pair), AfterValidator(_wide)]  # may run backwards
Number = Annotated[float, BeforeValidator(lambda value: _number(value))]
Name = Annotated[str, AfterValidator(_name)]


def explain(error: ValidationError) -> list[tuple[str, str]]:
    """Return each fault as its dotted key and a plain message."""
    faults = []
    for fault in error.errors():
        match fault["type"]:
            case "missing":
                message = "is required; add it"
            case "rejected":
                message = fault["msg"]
            case "value_error":
                message = fault["msg"].removeprefix("Value error, ")
            case "model_type" | "dict_type":
                message = f"must be a table of keys, not {quote(fault['input'])}"
            case "list_type":
                message = "must be a list; for a list of tables write [[double brackets]]"
            case _:
                rule = re.sub(r"^\w+ should", "must", fault["msg"])
                message = f"{rule}, not {quote(fault['input'])}"
        if message != UNSAID:
            faults.append((dotted(fault["loc"]), message))
    return faults


def dotted(key: Key) -> str:
    """Return a key as messages show it, with the tables of a list counted from 1."""
    parts = (part for part in key if part != "[key]")
    text = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{_printable(p)}" for p in parts)
    return text.lstrip(".")


def flattened(table: Any, prefix: str = "") -> Any:
    """Join nested keys with dots, since TOML reads an unquoted TIC101.SP as nested tables."""
    if not isinstance(table, dict):
        return table  # Validation will say what is wrong with it.
    flat: dict[str, Any] = {}
    for key, value in table.items():
        is_nested = isinstance(value, dict)
        flat |= flattened(value, f"{prefix}{key}.") if is_nested else {prefix + key: value}
    return flat


DOTTED_KEYS = BeforeValidator(lambda table: flattened(table))


def _printable(key: str) -> str:
    return key if re.fullmatch(r"[\w-]{1,64}", key) else quote(key)
