"""The output stage: what lies between a loop's OUT and the devices."""

import math
from collections.abc import Iterator, Sequence

from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Tag
from plcsvc.loop.image import NOT_HEARD, Wiring
from plcsvc.loop.pulse import Pulser
from plcsvc.loop.signals import Analogue, Pulsed


class Actuator:
    """One output on a device, in engineering units."""

    def __init__(self, settings: Analogue, rest: float | None, wiring: Wiring) -> None:
        self.settings = settings
        self.output = wiring.output(settings)
        self._rest = settings.range.low if rest is None else rest
        self._span, self._raw = settings.range, settings.raw
        self._context = wiring.context
        self._pulser: Pulser | None = None
        self.duty: float | None = None  # of a relay, whose node does not tell
        if isinstance(settings, Pulsed) and settings.cycle:
            self._pulser, self.duty = Pulser(settings.cycle, settings.min_pulse), self._rest

    def position(self) -> float:
        """Where the device has it. A node with no value yet counts as being at rest."""
        span, raw, value = self._span, self._raw, self.output.value
        if self.duty is not None:
            return self.duty
        if not math.isfinite(value):
            return self._rest
        return span.clamp(raw.rescale(value, span) if raw else value)

    def drive(self, value: float) -> None:
        if self.output.problem:
            return  # unreachable; the rest of a split range still goes where it should
        span, raw = self._span, self._raw
        if self._pulser:
            self.duty = value
            on = self._pulser.switch((value - span.low) / span.width, self._context.now)
            self.output.demand = (raw or (0.0, 1.0))[on]
        else:
            self.output.demand = span.rescale(value, raw) if raw else value
        self.output.released = False

    def let_go(self) -> None:
        """A relay cannot hold a duty by itself, and must not be left on."""
        if self._pulser and not self.output.released:
            duty = self.duty
            self.drive(self.settings.range.low)
            self.duty = duty

    def point(self, name: str) -> Point:
        unit, span = self.settings.unit, self.settings.range
        tag = Tag(f"Actuators.{name}", Kind.DOUBLE, "What the device holds", unit, span)
        return Point(tag, self.position, quality=lambda: self.output.quality)


class Stage:
    """OUT goes straight to one actuator. Subclasses spread it over several."""

    def __init__(self, actuators: Sequence[Actuator]) -> None:
        self._actuators = actuators
        self.channels = [actuator.output for actuator in actuators]
        self.addresses = [f"{each.settings.device} {each.settings}" for each in actuators]

    @property
    def waiting(self) -> bool:
        """A device has not been heard from, for better or worse."""
        return any(output.problem == NOT_HEARD for output in self.channels)

    @property
    def unreachable(self) -> str:
        """Why an actuator cannot be written, if so."""
        for output in self.channels:
            if output.problem:
                return output.problem
        return ""

    @property
    def refusal(self) -> str:
        """Why the last write failed, if it did."""
        for output in self.channels:
            if output.refusal:
                return output.refusal
        return ""

    @property
    def closed(self) -> str:
        """Why the loop downstream is not listening, if so."""
        return ""

    @property
    def blind(self) -> bool:
        """No actuator's node has a value."""
        return not any(math.isfinite(output.value) for output in self.channels)

    def position(self) -> float:
        """The OUT that matches what the devices hold."""
        return self._actuators[0].position()

    def admit(self, demand: float, out: float) -> float:
        """As much of the move from `out` to `demand` as would do any good."""
        return demand

    def drive(self, out: float) -> None:
        self._actuators[0].drive(out)

    def make_safe(self, out: float) -> None:
        self.drive(out)

    def release(self) -> None:
        """Stop writing, and follow whatever else moves the actuators."""
        for output in self.channels:
            output.released, output.refusal = True, ""

    def let_go(self) -> None:
        """No more scans will follow."""
        for actuator in self._actuators:
            actuator.let_go()

    def duties(self) -> dict[str, float]:
        return {str(a.settings): a.duty for a in self._actuators if a.duty is not None}

    def recall_duties(self, duties: dict[str, float]) -> None:
        for actuator in self._actuators:
            if actuator.duty is not None:
                duty = duties.get(str(actuator.settings), actuator.duty)
                actuator.duty = actuator.settings.range.clamp(duty)

    def points(self) -> Iterator[Point]:
        yield from ()
