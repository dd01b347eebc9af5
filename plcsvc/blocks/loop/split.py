"""Split range: one OUT spread over several actuators, as for heating and cooling."""

from collections.abc import Iterator, Mapping
from typing import Literal, Self

from pydantic import model_validator

from plcsvc.core.settings import Range, Span, setting
from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Tag
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.actuator import make_actuator
from plcsvc.parts.signals import ActuatorSettings, require_inside
from plcsvc.parts.stage import Stage


class SplitSettings(ActuatorSettings):
    over: Range = setting(
        ...,
        "The part of OUT in which this actuator moves. Parts may leave a gap or overlap, and "
        "together must reach both ends of `out.range`",
    )
    direction: Literal["rising", "falling"] = setting(
        "rising", "Whether it opens as OUT is rising, or falling"
    )
    gain: float = setting(1.0, "The share of its range that it may use", gt=0, le=1)
    safe: float | None = setting(
        None,
        "Where it goes when OUT goes to `out.safe`. With an overlap, this is the only way to "
        "shut both actuators",
        otherwise="where `out.safe` puts it",
    )

    @model_validator(mode="after")
    def _safe_within_range(self) -> Self:
        require_inside("safe", self.safe, self.range, "range")
        return self

    @property
    def stroke(self) -> Span:
        """The actuator's positions at the two ends of `over`."""
        shut, opened = self.range.low, self.range.low + self.gain * self.range.width
        return Span(shut, opened) if self.direction == "rising" else Span(opened, shut)

    def at(self, out: float) -> float:
        return self.range.clamp(self.over.rescale(self.over.clamp(out), self.stroke))


class SplitRange(Stage):
    def __init__(
        self, shares: Mapping[str, SplitSettings], initial: float | None, wiring: Wiring
    ) -> None:
        self._shares = list(shares.values())
        actuators = {
            name: make_actuator(share, wiring, None if initial is None else share.at(initial))
            for name, share in shares.items()
        }
        super().__init__(actuators)

    def scaling(self) -> list[float]:
        strokes = (end for share in self._shares for end in (*share.over, *share.stroke))
        return [*super().scaling(), *strokes]

    def position(self) -> float | None:
        """Return the OUT that would move the actuators least, since they may be anywhere."""
        positions = [now for each in self.actuators if (now := each.position()) is not None]
        if len(positions) < len(self._shares):
            return None
        found = list(zip(self._shares, positions, strict=True))

        def movement(out: float) -> float:
            return sum(abs(share.at(out) - now) / share.range.width for share, now in found)

        candidates = [each.over.clamp(each.stroke.rescale(now, each.over)) for each, now in found]
        return min([sum(candidates) / len(candidates), *candidates], key=movement)

    def spread(self, out: float, safe: bool) -> list[float]:
        return [
            share.safe if safe and share.safe is not None else share.at(out)
            for share in self._shares
        ]

    def points(self) -> Iterator[Point]:
        yield Point(Tag("Branch", Kind.STRING, "The actuators that are open"), self._open)
        for name, actuator in self.named.items():
            yield actuator.point(name)

    def _open(self) -> str:
        return "+".join(
            name
            for name, actuator in self.named.items()
            if (now := actuator.position()) is not None and now > actuator.settings.range.low
        )
