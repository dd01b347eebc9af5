"""The tables that tie a signal to a device."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Key, Range, Scale, Settings, Span, reject, setting
from plcsvc.core.tags import Kind, Role, Tag
from plcsvc.engine.address import Address, Source

Unit = Annotated[str, Field(max_length=40)]


class Analogue(Address):
    range: Range = setting(..., "The two ends of the scale, in engineering units")
    unit: Unit = setting("", 'The engineering unit, such as "°C"')
    raw: Scale | None = setting(
        None,
        "What the device calls the two ends of `range`, such as [4, 20]. It may run backwards",
        otherwise="`range`",
    )


class Pulsed(Settings):
    """The keys that make an output a time-proportioned relay."""

    cycle: Duration = setting(
        0.0,
        "Pulse a relay: the node is on for the output's share of each cycle of this length. It "
        "does not depend on the loop's `period`. 0 is off",
    )
    min_pulse: Duration = setting(
        0.0, "The shortest run and the shortest rest of the relay; at most half of `cycle`"
    )
    min_on: Duration | None = setting(
        None,
        "The shortest run, as for a compressor. With `min_off` it must fit in `cycle`",
        otherwise="`min_pulse`",
    )
    min_off: Duration | None = setting(None, "The shortest rest", otherwise="`min_pulse`")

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
    filter: Duration = setting(0.0, "The time constant of a first-order filter. 0 is no filter")
    valid: Range | None = setting(
        None, "A reading outside this is a fault", otherwise="`range` and 10 % beyond"
    )
    stale: Duration = setting(
        0.0,
        "A reading that has not changed for this long is a fault. Use it only for a sensor with "
        "noise. 0 is off",
    )

    @model_validator(mode="after")
    def _can_be_valid(self) -> Self:
        if self.valid and (self.valid.high < self.range.low or self.valid.low > self.range.high):
            reject("valid", f"lies wholly outside range, {self.range}; use the same units")
        return self

    @property
    def scale(self) -> list[object]:
        """The unit and the range, as retained state records them."""
        return [self.unit, list(self.range)]

    def has_another_unit_than(self, scale: list[object]) -> bool:
        """Say whether both have changed. Either alone is only a new calibration or spelling."""
        return all(then != now for then, now in zip(scale, self.scale, strict=True))


class PvSettings(MeasurementSettings):
    wrap: bool = setting(
        False,
        "The range is a circle, as for a heading. Any number is then valid, unless `raw` or "
        "`valid` is given",
    )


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
    """Describe a discrete output as an actuator that takes 0 and 1."""
    keys = {"range": (0, 1), "raw": (1, 0) if invert else None, **address.signal_keys()}
    return Analogue(device=address.device, node=address.node, **keys)
