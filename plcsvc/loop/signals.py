"""The tables that tie a signal to a device."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from plcsvc.core.duration import Duration
from plcsvc.core.nodeid import NodeId
from plcsvc.core.settings import Key, Range, Scale, Settings, Span, reject


def _node(node: str) -> str:
    NodeId.parse(node)
    return node.strip()


Node = Annotated[str, AfterValidator(_node)]
Unit = Annotated[str, Field(max_length=40)]


class Address(Settings):
    """Where a signal is."""

    device: str
    node: Node
    index: int | None = Field(None, ge=0)

    def __str__(self) -> str:
        return self.node if self.index is None else f"{self.node}[{self.index}]"


class Analogue(Address):
    range: Range
    unit: Unit = ""
    raw: Scale | None = None  # what the device calls the two ends of `range`


class MeasurementSettings(Analogue):
    filter: Duration = 0.0
    valid: Range | None = None

    @model_validator(mode="after")
    def _can_be_valid(self) -> Self:
        if self.valid and (self.valid.high < self.range.low or self.valid.low > self.range.high):
            reject("valid", f"lies wholly outside range, {self.range}; use the same units")
        return self


def require_inside(key: str | Key, value: Span | float | None, outer: Span, called: str) -> None:
    if value is None:
        return
    ends = value if isinstance(value, Span) else (value,)
    if not all(map(outer.holds, ends)):
        shown = value if isinstance(value, Span) else f"{value:g}"
        reject(key, f"{shown} must lie within {called}, {outer}")
