"""One output on a device. Nothing else decides what a device is sent.

It keeps three things apart: the value that its block *wants*, the demand that is *sent* in this
scan, and the value that the device has *confirmed*.
"""

import math

from plcsvc.core.quality import GOOD, UNCERTAIN, WAITING
from plcsvc.core.settings import Span
from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Tag
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.part import Part, State, carried, retained, retained_periodically
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.pulse import Pulser
from plcsvc.parts.signals import ActuatorSettings, Analogue

_ROUNDING = 0.01  # A device may store a value that is off by this much of the range.


class Actuator(Part):
    """An output in engineering units. `initial` stands in for a node that has no value."""

    _wanted: float | None = carried(None)  # in the device's units; None follows the device
    _may_assume: bool = carried(True)  # A node with no value may be assumed to be at `initial`.

    def __init__(
        self, settings: Analogue, wiring: Wiring, initial: float | None = None, pulsed: bool = False
    ) -> None:
        super().__init__()
        self.settings = settings
        self.output = wiring.output(settings, pulsed)
        self.device = self.output.device
        self._initial = initial
        self._span, self._raw = settings.range, settings.raw
        self.output.tolerance = _ROUNDING * abs((self._raw or self._span).width)
        # Shutting never waits, or a heater could still be on when its cooler has opened.
        self.output.prompt_values = (self._in_device_units(self._span.low),)

    def state_identity(self) -> object:
        return self.settings.place

    def scaling(self) -> list[float]:
        return [*self._span, *(self._raw or ())]

    def never_delay(self, value: float) -> None:
        """Have this value sent at once, whatever the device's `min_interval` says."""
        self.output.prompt_values += (self._in_device_units(value),)

    # What the device has.

    def position(self) -> float | None:
        """Return the value that the device holds, or None if that is not known."""
        value = self.output.value
        if not math.isfinite(value):
            if self._initial is None or self.output.value_may_come:
                return None
            if not (self._may_assume or math.isfinite(self.output.accepted)):
                return None
            if not math.isfinite(value := self.output.accepted):
                return self._initial
        return self._span.clamp(self._raw.rescale(value, self._span) if self._raw else value)

    def is_healthy(self) -> bool:
        output = self.output
        troubled = output.problem or output.refusal or output.clamp or self.device.stall
        return not (troubled or self.device.halt) and output.final_value is None

    @property
    def unreachable(self) -> Problem | None:
        """The reason why no demand can be sent, if there is one."""
        output = self.output
        if output.final_value is not None and not (output.problem or output.refusal):
            return NOT_HEARD  # The final value of the output's last block is sent first.
        return output.problem

    @property
    def delivered(self) -> bool:
        """True if the device has the wanted value, or is expected to have it in this scan."""
        output, device = self.output, self.device
        if output.problem or output.refusal or output.awaits_reading or output.deferred:
            return False
        if device.stall or device.halt or output.is_ignored:
            return False
        return not device.late or self._wanted in (None, output.accepted)

    # What it is sent.

    def drive(self, value: float, safety: bool = False) -> None:
        self._send(self._in_device_units(value) if self._raw else value, safety)

    def hold(self) -> None:
        """Send the last wanted value again, or else the value that the device holds."""
        wanted = self.output.value if self._wanted is None else self._wanted
        if math.isfinite(wanted):
            self._send(wanted)
        elif (position := self.position()) is not None:
            self.drive(position)

    def follow(self) -> None:
        """Forget what was wanted: from now on `hold` keeps what the device has."""
        self._wanted = None

    def release(self) -> None:
        """Write nothing, and follow whatever else moves it."""
        self._wanted = None
        if self.output.final_value is None:
            output = self.output
            output.released, output.refusal, output.clamp, output.deferred = True, None, None, False
            output.unmoved, output.is_ignored = None, False

    def switch_off(self) -> None:
        """Put the output Off, for a block that has no safe value."""
        self.release()

    def leave(self, value: float | None) -> None:
        """Have `value` sent until the device has it, although no more scans will follow."""
        output = self.output
        output.demand = None
        if value is not None:
            output.final_value = self._in_device_units(value)
        elif output.deferred and output.final_value is None:
            output.final_value = self._wanted

    def after_restart(self, left_at: float | None) -> None:
        """Allow for a restart. The last run sent `left_at` as it stopped, and did not store it."""

    def trust_only_the_device(self) -> None:
        self._may_assume = False

    def point(self, name: str) -> Point:
        def read() -> float:
            position = self.position()
            return self._span.low if position is None else position

        def quality() -> int:
            if self.output.problem or self.position() is None:
                return self.output.quality or WAITING
            return GOOD if self.delivered else UNCERTAIN

        unit, span = self.settings.unit, self.settings.range
        tag = Tag(f"Actuators.{name}", Kind.DOUBLE, "What the device holds", unit, span)
        return Point(tag, read, quality=quality)

    def _in_device_units(self, value: float) -> float:
        return self._span.rescale(value, self._raw) if self._raw else value

    def _send(self, demand: float, urgent: bool = False) -> None:
        output = self.output
        self._wanted = output.demand = demand
        output.released, output.urgent = False, urgent


class PulsedActuator(Actuator):
    """A relay that is on for a share of each cycle. When it is not being pulsed, it is off."""

    duty: float = retained_periodically(0.0)  # The duty cannot be read from the relay's node.
    duty_range: tuple[float, float] = retained((0.0, 1.0))
    _at_once: bool = carried(False)

    def __init__(self, settings: ActuatorSettings, wiring: Wiring, initial: float | None) -> None:
        super().__init__(settings, wiring, pulsed=True)
        self.duty = settings.range.low if initial is None else initial
        self.duty_range = settings.range.low, settings.range.high
        self._pulser = Pulser(settings)
        self._levels = settings.raw or Span(0.0, 1.0)  # off and on
        self.output.tolerance = _ROUNDING * abs(self._levels.width)
        self.output.prompt_values = tuple(self._levels)  # A late edge would change the duty.
        self._context = wiring.context

    def parts(self) -> dict[str, Part]:
        return {"pulser": self._pulser}

    def load(self, state: State) -> None:
        """Load the state. If the range has changed, the relay keeps its share of each cycle."""
        super().load(state)
        if self.duty_range != self._span:
            self.duty = Span(*self.duty_range).rescale(self.duty, self._span)
            self.duty_range = self._span.low, self._span.high

    def scaling(self) -> list[float]:
        return [*self._span, *self._levels, 1.0]  # The last number marks a pulsed output.

    def position(self) -> float:
        return self._span.clamp(self.duty)

    def drive(self, value: float, safety: bool = False) -> None:
        self.duty, self._at_once = value, safety
        self._pulse((value - self._span.low) / self._span.width, safety)

    def hold(self) -> None:
        self.drive(self.position(), self._at_once)

    def release(self) -> None:
        self._pulse(0.0, at_once=False)
        if self._relay_is_on() is False:
            self.output.demand = None
            super().release()

    def switch_off(self) -> None:
        self.drive(self._span.low, safety=True)

    def leave(self, value: float | None) -> None:
        """Leave the relay off, since nothing will pulse it; or on, if `value` is fully on."""
        if value is not None:
            self.duty = value
        self.output.demand = None
        self.output.final_value = self._levels[value is not None and value >= self._span.high]

    def after_restart(self, left_at: float | None) -> None:
        self._pulser.after_restart()
        if left_at is not None:
            self.duty = left_at

    def trust_only_the_device(self) -> None:
        self.duty = self._span.low

    def _pulse(self, share: float, at_once: bool) -> None:
        on = self._pulser.switch(share, self._context.now, self._relay_is_on(), at_once)
        self._send(self._levels[on], at_once)

    def _relay_is_on(self) -> bool | None:
        value, (off, on) = self.output.value, self._levels
        return abs(value - on) < abs(value - off) if math.isfinite(value) else None


def make_actuator(
    settings: ActuatorSettings, wiring: Wiring, initial: float | None, rest: float | None = None
) -> Actuator:
    """Return the actuator. A relay that has never run starts from `initial`, or else `rest`."""
    if settings.cycle:
        return PulsedActuator(settings, wiring, rest if initial is None else initial)
    actuator = Actuator(settings, wiring, initial)
    actuator.output.is_continuous = True
    return actuator
