"""A tag's one declaration, from which its node, its validation and its documentation derive."""

import re
from enum import Enum, IntEnum
from typing import NamedTuple

from plcsvc.core.duration import parse_duration
from plcsvc.core.errors import quote, suggest
from plcsvc.core.settings import LARGEST, Span, match_name

Value = bool | int | float | str

LONGEST_TEXT = 1000
_TRUTH = {"true": True, "on": True, "1": True, "false": False, "off": False, "0": False}


class Kind(Enum):
    """A tag's data type, by its OPC UA name."""

    BOOLEAN = "Boolean"
    INT = "Int32"
    COUNTER = "UInt64"
    DOUBLE = "Double"
    STRING = "String"

    @property
    def type(self) -> type[Value]:
        return _TYPES[self]


_TYPES: dict[Kind, type[Value]] = {
    Kind.BOOLEAN: bool,
    Kind.INT: int,
    Kind.COUNTER: int,
    Kind.DOUBLE: float,
    Kind.STRING: str,
}


class Role(IntEnum):
    """The rights of a user. Each role may do all that the roles before it may."""

    VIEWER = 0
    OPERATOR = 1
    ENGINEER = 2


class User(NamedTuple):
    name: str
    role: Role
    is_block: bool = False  # True for a sequence or a program, and false for a person.


class Why(Enum):
    """Why a write was refused, by the name of its OPC UA status code."""

    UNKNOWN_TAG = "BadNodeIdUnknown"
    NOT_WRITABLE = "BadNotWritable"
    ACCESS_DENIED = "BadUserAccessDenied"
    TYPE_MISMATCH = "BadTypeMismatch"
    OUT_OF_RANGE = "BadOutOfRange"
    INVALID_STATE = "BadInvalidState"
    INDEX_RANGE = "BadIndexRangeNoData"
    NOT_SUPPORTED = "BadWriteNotSupported"
    NO_COMMUNICATION = "BadNoCommunication"


class Refusal(Exception):
    """A write that changed nothing."""

    def __init__(self, why: Why, message: str) -> None:
        super().__init__(why, message)
        self.why = why
        self.message = message

    def __str__(self) -> str:
        return self.message


class Tag(NamedTuple):
    name: str
    kind: Kind
    description: str
    unit: str = ""
    range: Span | None = None
    states: tuple[str, ...] = ()  # what an Int32's values are called, from 0 up
    writer: Role | None = None  # the least role that may write; None is read-only
    retained: bool = False  # a written value outlives a restart, until the file's own is edited
    audited: bool = True  # a write goes on record
    history: bool = False  # its values are kept
    momentary: bool = False  # a command, which always reads false
    personal: bool = False  # only a person may write, and no sequence or program

    def renamed(self, name: str) -> "Tag":
        return Tag(name, *self[1:])

    def accept(self, value: object) -> Value:
        """Return `value` in this tag's type. Another numeric type passes if nothing is lost."""
        if self.kind is Kind.STRING:
            if not isinstance(value, str):
                raise self._mismatch(value)
            if len(value) > LONGEST_TEXT:
                raise Refusal(Why.OUT_OF_RANGE, f"is longer than {LONGEST_TEXT} characters")
            if value.encode(errors="replace").decode() != value:  # Such text cannot be stored.
                raise Refusal(Why.TYPE_MISMATCH, "is not valid Unicode")
            return value
        if not isinstance(value, int | float):
            raise self._mismatch(value)
        if self.kind is Kind.BOOLEAN:
            if value not in (0, 1):
                raise self._mismatch(value)
            return bool(value)
        if not abs(value) <= LARGEST:
            raise Refusal(Why.OUT_OF_RANGE, f"{quote(value)} is not a number within ±{LARGEST:g}")
        number = float(value) if self.kind is Kind.DOUBLE else int(value)
        if number != value or isinstance(value, bool):
            raise self._mismatch(value)
        if self.states and not 0 <= number < len(self.states):
            states = ", ".join(f"{code} {name}" for code, name in enumerate(self.states))
            raise Refusal(Why.OUT_OF_RANGE, f"{number} is none of {states}")
        if self.kind is Kind.INT and not -(2**31) <= number < 2**31:
            raise Refusal(Why.OUT_OF_RANGE, f"{number} does not fit an Int32")
        if self.range is not None:
            require_within(number, self.range)
        return number

    def parse(self, text: str) -> Value:
        """Return the value that `text` spells: a number, a duration, a state, true or false."""
        if self.kind is Kind.STRING:
            return text
        word = text.strip()
        if self.kind is Kind.BOOLEAN:
            if word.lower() not in _TRUTH:
                raise self._neither_true_nor_false(text)
            return _TRUTH[word.lower()]
        if (state := match_name(word, self.states)) is not None:
            return self.states.index(state)
        timed = self.unit == "s" and word[-1:].isalpha()
        try:
            return parse_duration(word) if timed else float(word)
        except ValueError as error:
            if self.states:
                remedy = f"{quote(text)} is not a state; {suggest(word, self.states)}"
            elif timed:
                remedy = str(error)
            else:
                remedy = f"{quote(text)} is not a number; write it like 2.75"
            raise Refusal(Why.TYPE_MISMATCH, remedy) from None

    def interpret(self, value: object) -> Value:
        """Return a value from a file or a program in this tag's type. Text may spell any type."""
        return self.accept(self.parse(value) if isinstance(value, str) else value)

    def _neither_true_nor_false(self, text: str) -> Refusal:
        """Return the refusal, with the description if that says what true or false does."""
        message, about = f"{quote(text)} is neither true nor false", self.description
        if re.search(r"\b(true|false)\b", about, re.IGNORECASE):
            message += f"; {about[0].lower()}{about[1:]}"
        return Refusal(Why.TYPE_MISMATCH, message)

    def _mismatch(self, value: object) -> Refusal:
        return Refusal(Why.TYPE_MISMATCH, f"{quote(value)} does not fit the type {self.kind.value}")


def require_within(value: float, limits: Span) -> float:
    if not limits.holds(value):
        raise Refusal(Why.OUT_OF_RANGE, f"{value:.10g} is outside {limits}")
    return value
