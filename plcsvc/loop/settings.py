"""A `[loop.NAME]` table."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from plcsvc.control.catalogue import LAWS
from plcsvc.control.law import Law
from plcsvc.core.duration import Duration
from plcsvc.core.errors import quote, suggest
from plcsvc.core.parameters import ParameterModel
from plcsvc.core.plugins import find_class
from plcsvc.core.settings import Key, Name, Range, Scale, Settings, Span, reject
from plcsvc.loop.profile import ProfileSettings
from plcsvc.loop.selector import SelectorSettings
from plcsvc.loop.signals import Address, Analogue, MeasurementSettings, Node, Unit, require_inside
from plcsvc.loop.split import SplitSettings


class OutSettings(Settings):
    """OUT's scale, and its address unless `split` or `selector` has the actuators."""

    device: str | None = None
    node: Node | None = None
    index: int | None = Field(None, ge=0)
    range: Range
    unit: Unit = ""
    raw: Scale | None = None
    limits: Range | None = None
    rate: float = Field(0.0, ge=0)
    safe: float | None = None

    @model_validator(mode="after")
    def _within_range(self) -> Self:
        require_inside("limits", self.limits, self.range, "range")
        require_inside("safe", self.safe, self.range, "range")
        return self

    @property
    def actuator(self) -> Analogue:
        return Analogue.model_construct(
            **{key: getattr(self, key) for key in Analogue.model_fields}
        )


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
    out: OutSettings
    split: dict[Name, SplitSettings] = Field(default_factory=dict)
    selector: SelectorSettings | None = None
    profile: ProfileSettings | None = None
    controllers: dict[Name, Annotated[ControllerSettings, PlainValidator(_controller)]]

    @model_validator(mode="after")
    def _setpoints_fit(self) -> Self:
        require_inside("sp_limits", self.sp_limits, self.pv.range, "pv.range")
        limits = self.sp_limits or self.pv.range, "sp_limits" if self.sp_limits else "pv.range"
        require_inside("sp", self.sp, *limits)
        for number, segment in enumerate(self.profile.segments if self.profile else ()):
            require_inside(("profile", "segments", number, "to"), segment.to, *limits)
        return self

    @model_validator(mode="after")
    def _laws_exist(self) -> Self:
        if not self.controllers:
            reject("controllers", 'needs a law: add a table with type = "pid" and its kp')
        named: dict[Key, str | None] = {("controller",): self.controller}
        for name, branch in self.selector.branches.items() if self.selector else ():
            named["selector", "branches", name, "controller"] = branch.controller
        for key, law in named.items():
            if law is not None and law not in self.controllers:
                remedy = suggest(law, self.controllers)
                reject(key, f"{quote(law)} is not among the controllers; {remedy}")
        return self

    @model_validator(mode="after")
    def _has_one_output_stage(self) -> Self:
        out = self.out
        if self.on_fault == "safe" and out.safe is None:
            reject(("out", "safe"), 'is required when on_fault is "safe"; add it')
        if self.split and self.selector:
            reject("selector", "a loop has either `split` or `selector`; remove one")
        for key in ("device", "node", "index", "raw"):
            if (self.split or self.selector) and getattr(out, key) is not None:
                reject(("out", key), "belongs to each actuator of a split loop; remove it here")
            if not (self.split or self.selector or getattr(out, key)) and key in ("device", "node"):
                reject(("out", key), "is required; add it")
        for name, branch in self.selector.branches.items() if self.selector else ():
            require_inside(
                ("selector", "branches", name, "idle"), branch.idle, out.range, "out.range"
            )
        if self.split:
            # Where no actuator moves any more, a law would wind up without being told.
            overs = [part.over for part in self.split.values()]
            covered = Span(min(o.low for o in overs), max(o.high for o in overs))
            if covered != out.range:
                reject(
                    "split", f"the `over`s reach {covered}; they must span out.range, {out.range}"
                )
        return self

    def reads(self) -> Iterator[tuple[Key, Address]]:
        yield ("pv",), self.pv
        if self.selector and self.selector.measurement:
            yield ("selector", "measurement"), self.selector.measurement

    def writes(self) -> Iterator[tuple[Key, Address]]:
        if self.selector:
            for name, branch in self.selector.branches.items():
                yield ("selector", "branches", name), branch
        elif self.split:
            for name, part in self.split.items():
                yield ("split", name), part
        else:
            yield ("out",), self.out.actuator
