"""Split range: one OUT spread over several actuators, as for heating and cooling."""

from collections.abc import Iterator, Mapping
from typing import Literal, Self

from pydantic import Field, model_validator

from plcsvc.core.settings import Range, Span
from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Tag
from plcsvc.loop.image import Wiring
from plcsvc.loop.signals import ActuatorSettings, require_inside
from plcsvc.loop.stage import Actuator, Stage


class SplitSettings(ActuatorSettings):
    over: Range  # the part of OUT in which this actuator moves
    direction: Literal["rising", "falling"] = "rising"  # how OUT goes to open it
    gain: float = Field(1.0, gt=0, le=1)  # the share of its range that it may use
    safe: float | None = None  # otherwise wherever out.safe puts it

    @model_validator(mode="after")
    def _safe_within_range(self) -> Self:
        require_inside("safe", self.safe, self.range, "range")
        return self

    @property
    def stroke(self) -> Span:
        """Where the actuator is at the two ends of `over`."""
        shut, opened = self.range.low, self.range.low + self.gain * self.range.width
        return Span(shut, opened) if self.direction == "rising" else Span(opened, shut)

    def at(self, out: float) -> float:
        return self.range.clamp(self.over.rescale(self.over.clamp(out), self.stroke))


class SplitRange(Stage):
    def __init__(self, parts: Mapping[str, SplitSettings], wiring: Wiring) -> None:
        self._parts = {name: (part, Actuator(part, None, wiring)) for name, part in parts.items()}
        super().__init__([actuator for _, actuator in self._parts.values()])

    def position(self) -> float:
        """The actuators may be anywhere, so take the OUT that would move them least."""
        parts = [(part, actuator.position()) for part, actuator in self._parts.values()]

        def movement(out: float) -> float:
            return sum(abs(part.at(out) - now) / part.range.width for part, now in parts)

        candidates = [part.over.clamp(part.stroke.rescale(now, part.over)) for part, now in parts]
        return min([sum(candidates) / len(candidates), *candidates], key=movement)

    def drive(self, out: float) -> None:
        for part, actuator in self._parts.values():
            actuator.drive(part.at(out))

    def make_safe(self, out: float) -> None:
        for part, actuator in self._parts.values():
            actuator.drive(part.at(out) if part.safe is None else part.safe)

    def points(self) -> Iterator[Point]:
        yield Point(Tag("Branch", Kind.STRING, "The actuators that are open"), self._open)
        for name, (_, actuator) in self._parts.items():
            yield actuator.point(name)

    def _open(self) -> str:
        parts = self._parts.items()
        return "+".join(name for name, (part, a) in parts if a.position() > part.range.low)
