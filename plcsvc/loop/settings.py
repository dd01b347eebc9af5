"""A `[loop.NAME]` table."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, field_validator, model_validator

from plcsvc.control.catalogue import LAWS
from plcsvc.control.law import Law
from plcsvc.core.duration import Duration
from plcsvc.core.errors import quote, suggest
from plcsvc.core.nodeid import NodeId
from plcsvc.core.parameters import ParameterModel
from plcsvc.core.plugins import find_class
from plcsvc.core.settings import Key, Name, Range, Scale, Settings, Span, reject


class Address(Settings):
    """Where a signal is."""

    device: str
    node: str
    index: int | None = Field(None, ge=0)

    @field_validator("node")
    @classmethod
    def _is_a_node_id(cls, node: str) -> str:
        NodeId.parse(node)
        return node.strip()

    def __str__(self) -> str:
        return self.node if self.index is None else f"{self.node}[{self.index}]"


class Analogue(Address):
    range: Range
    unit: str = Field("", max_length=40)
    raw: Scale | None = None  # what the device calls the two ends of `range`


class MeasurementSettings(Analogue):
    filter: Duration = 0.0
    valid: Range | None = None


class ActuatorSettings(Analogue):
    limits: Range | None = None
    rate: float = Field(0.0, ge=0)
    safe: float | None = None

    @model_validator(mode="after")
    def _within_range(self) -> Self:
        require_inside("limits", self.limits, self.range, "range")
        require_inside("safe", self.safe, self.range, "range")
        return self


def require_inside(key: str | Key, value: Span | float | None, outer: Span, called: str) -> None:
    if value is None:
        return
    ends = value if isinstance(value, Span) else (value,)
    if not all(map(outer.holds, ends)):
        shown = value if isinstance(value, Span) else f"{value:g}"
        reject(key, f"{shown} must lie within {called}, {outer}")


@dataclass(frozen=True)
class ControllerSettings:
    law: type[Law]
    parameters: ParameterModel


def _controller(table: object) -> ControllerSettings:
    if not isinstance(table, dict):
        raise ValueError(
            f"must be a table, not {quote(table)}; "
            "give each law a name, as in [loop.TIC101.controllers.main]"
        )
    key = next((key for key in table if key.lower() == "type"), "type")
    law = find_class(key, table.get(key), LAWS, Law)
    rest = {name: value for name, value in table.items() if name != key}
    return ControllerSettings(law, law.Parameters.model_validate(rest))


class LoopSettings(Settings):
    description: str = Field("", max_length=1000)
    mode: Literal["off", "manual", "auto"] = "manual"
    sp: float | None = None
    sp_limits: Range | None = None
    sp_rate: float = Field(0.0, ge=0)
    sp_tracking: bool = False
    controller: str | None = None
    action: Literal["reverse", "direct"] = "reverse"
    on_fault: Literal["hold", "safe"] = "hold"
    resume: Literal["auto", "manual"] = "auto"
    transfer_time: Duration | None = Field(None, gt=0)
    pv: MeasurementSettings
    out: ActuatorSettings
    controllers: dict[Name, Annotated[ControllerSettings, PlainValidator(_controller)]]

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        require_inside("sp_limits", self.sp_limits, self.pv.range, "pv.range")
        called = "sp_limits" if self.sp_limits else "pv.range"
        require_inside("sp", self.sp, self.sp_limits or self.pv.range, called)
        if not self.controllers:
            reject("controllers", 'needs a law: add a table with type = "pid" and its kp')
        if self.controller is not None and self.controller not in self.controllers:
            remedy = suggest(self.controller, self.controllers)
            reject("controller", f"{quote(self.controller)} is not among the controllers; {remedy}")
        if self.on_fault == "safe" and self.out.safe is None:
            reject(("out", "safe"), 'is required when on_fault is "safe"; add it')
        return self

    def inputs(self) -> Iterator[tuple[Key, Address]]:
        yield ("pv",), self.pv

    def outputs(self) -> Iterator[tuple[Key, Address]]:
        yield ("out",), self.out
