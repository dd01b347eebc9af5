"""The output stage: what lies between a loop's OUT and the devices."""

import math
from collections.abc import Iterator, Sequence

from plcsvc.core.quality import WAITING
from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Tag
from plcsvc.loop.image import Wiring
from plcsvc.loop.signals import Analogue


class Actuator:
    """One output on a device, in engineering units."""

    def __init__(self, settings: Analogue, rest: float | None, wiring: Wiring) -> None:
        self.settings = settings
        self.output = wiring.output(settings)
        self._rest = settings.range.low if rest is None else rest

    def position(self) -> float:
        """Where the device has it. A node with no value yet counts as being at rest."""
        settings, value = self.settings, self.output.value
        if not math.isfinite(value):
            return self._rest
        if settings.raw:
            value = settings.raw.rescale(value, settings.range)
        return settings.range.clamp(value)

    def drive(self, value: float) -> None:
        if self.output.problem:
            return  # unreachable; the rest of a split range still goes where it should
        raw = self.settings.raw
        self.output.demand = self.settings.range.rescale(value, raw) if raw else value
        self.output.released = False

    def point(self, name: str) -> Point:
        unit, span = self.settings.unit, self.settings.range
        tag = Tag(f"Actuators.{name}", Kind.DOUBLE, "What the device holds", unit, span)
        return Point(tag, self.position, quality=lambda: self.output.quality)


class Stage:
    """OUT goes straight to one actuator. Subclasses spread it over several."""

    def __init__(self, actuators: Sequence[Actuator]) -> None:
        self._actuators = actuators
        self._outputs = [actuator.output for actuator in actuators]

    @property
    def waiting(self) -> bool:
        """A device has not been heard from, for better or worse."""
        return any(output.quality == WAITING for output in self._outputs)

    @property
    def unreachable(self) -> str:
        """Why an actuator cannot be written, if so."""
        for output in self._outputs:
            if output.problem:
                return output.problem
        return ""

    @property
    def refusal(self) -> str:
        """Why the last write failed, if it did."""
        for output in self._outputs:
            if output.refusal:
                return output.refusal
        return ""

    @property
    def blind(self) -> bool:
        """No actuator's node has a value."""
        return not any(math.isfinite(output.value) for output in self._outputs)

    def position(self) -> float:
        """The OUT that matches what the devices hold."""
        return self._actuators[0].position()

    def drive(self, out: float) -> None:
        self._actuators[0].drive(out)

    def make_safe(self, out: float) -> None:
        self.drive(out)

    def release(self) -> None:
        """Stop writing, and follow whatever else moves the actuators."""
        for output in self._outputs:
            output.released, output.refusal = True, ""

    def points(self) -> Iterator[Point]:
        yield from ()
