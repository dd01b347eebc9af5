"""The tables that tie a signal to a device."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Key, Range, Scale, Settings, Span, reject
from plcsvc.core.tags import Kind, Role, Tag
from plcsvc.engine.address import Address, Source

Unit = Annotated[str, Field(max_length=40)]


class Analogue(Address):
    range: Range
    unit: Unit = ""
    raw: Scale | None = None  # what the device calls the two ends of `range`


class Pulsed(Settings):
    """The keys that make an output a time-proportioned relay."""

    cycle: Duration = 0.0
    min_pulse: Duration = 0.0
    min_on: Duration | None = None
    min_off: Duration | None = None

    @property
    def shortest_run(self) -> float:
        return self.min_pulse if self.min_on is None else self.min_on

    @property
    def shortest_rest(self) -> float:
        return self.min_pulse if self.min_off is None else self.min_off

    @model_validator(mode="after")
    def _has_room_for_a_pulse(self) -> Self:
        if self.min_pulse > self.cycle / 2:
            reject("min_pulse", "must be at most half of `cycle`")
        if self.shortest_run + self.shortest_rest > self.cycle:
            key = "min_on" if self.min_on else "min_off"
            if not self.cycle:
                reject(key, "is for a pulsed output; add `cycle`, or remove it")
            reject(key, "min_on and min_off together must fit in `cycle`; lengthen the cycle")
        return self


class ActuatorSettings(Analogue, Pulsed):
    pass


class MeasurementSettings(Source, Analogue):
    filter: Duration = 0.0
    valid: Range | None = None
    stale: Duration = 0.0

    @model_validator(mode="after")
    def _can_be_valid(self) -> Self:
        if self.valid and (self.valid.high < self.range.low or self.valid.low > self.range.high):
            reject("valid", f"lies wholly outside range, {self.range}; use the same units")
        return self

    @property
    def scale(self) -> list[object]:
        """As retained state records it."""
        return [self.unit, list(self.range)]

    def has_another_unit_than(self, scale: list[object]) -> bool:
        """A new range alone is a new calibration, and a new unit alone is a new spelling."""
        return all(then != now for then, now in zip(scale, self.scale, strict=True))


class PvSettings(MeasurementSettings):
    wrap: bool = False


def require_inside(key: str | Key, value: Span | float | None, outer: Span, called: str) -> None:
    if value is None:
        return
    ends = value if isinstance(value, Span) else (value,)
    if not all(map(outer.holds, ends)):
        shown = value if isinstance(value, Span) else f"{value:g}"
        reject(key, f"{shown} must lie within {called}, {outer}")


def time_tag(name: str, description: str) -> Tag:
    span = Span(0.0, 1e9)
    return Tag(name, Kind.DOUBLE, description, "s", span, writer=Role.ENGINEER, retained=True)


def switched(address: Address, invert: bool) -> Analogue:
    """A discrete output, as an actuator that takes 0 and 1."""
    keys = {"range": (0, 1), "raw": (1, 0) if invert else None, **address.signal_keys()}
    return Analogue(device=address.device, node=address.node, **keys)
