"""From a device's raw value to a PV that a law may see."""

import math

from plcsvc.core.quality import GOOD, OUT_OF_RANGE, SENSOR_FAILURE, STALE, WAITING, is_bad
from plcsvc.core.settings import Span
from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Tag
from plcsvc.loop.image import NOT_HEARD, Wiring
from plcsvc.loop.signals import MeasurementSettings

# A healthy transmitter reads a little beyond its range; a broken wire reads far beyond it.
_OVERRANGE = 0.1


class Measurement:
    """Scales, checks and filters an input. `value` is always finite; use it if no `problem`."""

    def __init__(self, settings: MeasurementSettings, wiring: Wiring) -> None:
        self.settings = settings
        self._channel = wiring.input(settings)
        low, high = settings.range
        margin = _OVERRANGE * (high - low)
        self._valid = settings.valid or Span(low - margin, high + margin)
        self.value = low
        self.quality = WAITING
        self.problem = NOT_HEARD
        self._raw, self._unchanged = math.nan, 0.0

    @property
    def waiting(self) -> bool:
        return self.problem == NOT_HEARD

    def update(self, dt: float) -> None:
        channel, settings = self._channel, self.settings
        value = channel.value
        self._unchanged = (
            self._unchanged + dt if value == self._raw and not channel.problem else 0.0
        )
        self._raw = value
        if settings.raw:
            value = settings.raw.rescale(value, settings.range)
        if channel.quality != GOOD:
            self.quality, self.problem = channel.quality, channel.problem
            if not is_bad(channel.quality) and math.isfinite(value):
                self.value = value  # Uncertain: fit to show, not to control on
        elif not math.isfinite(value):
            self.quality, self.problem = SENSOR_FAILURE, f"{settings} reads {channel.value}"
        elif not self._valid.holds(value):
            self.quality, self.problem = OUT_OF_RANGE, f"{settings} reads outside {self._valid}"
        elif settings.stale and self._unchanged >= settings.stale - dt / 2:
            self.quality, self.problem = (
                STALE,
                f"{settings} has not changed for {settings.stale:g} s",
            )
        else:
            if settings.filter and self.quality == GOOD:  # after a fault the filter starts afresh
                value += (self.value - value) * math.exp(-dt / settings.filter)
            self.value, self.quality, self.problem = value, GOOD, ""

    def point(self, name: str, description: str, history: bool = False) -> Point:
        unit, span = self.settings.unit, self.settings.range
        tag = Tag(name, Kind.DOUBLE, description, unit, span, history=history)
        return Point(tag, lambda: self.value, quality=lambda: self.quality)
