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
        self._lowest, self._highest = self._valid
        self.value = low
        self.quality = WAITING
        self.problem = NOT_HEARD
        self._last, self._unchanged = math.nan, 0.0
        # Copied, because a scan reads a model's attributes several times slower than these.
        self._raw, self._stale, self._filter = settings.raw, settings.stale, settings.filter

    @property
    def waiting(self) -> bool:
        return self.problem == NOT_HEARD

    def update(self, dt: float) -> None:
        channel, settings = self._channel, self.settings
        value = channel.value
        if self._stale:
            same = value == self._last and not channel.problem
            self._last, self._unchanged = value, self._unchanged + dt if same else 0.0
        if self._raw:
            value = self._raw.rescale(value, settings.range)
        if channel.quality != GOOD:
            self.quality, self.problem = channel.quality, channel.problem
            if not is_bad(channel.quality) and math.isfinite(value):
                self.value = value  # Uncertain: fit to show, not to control on
        elif not self._lowest <= value <= self._highest:
            self.quality, self.problem = OUT_OF_RANGE, f"{settings} reads outside {self._valid}"
            if not math.isfinite(value):
                self.quality, self.problem = SENSOR_FAILURE, f"{settings} reads {channel.value}"
        elif self._stale and self._unchanged >= self._stale - dt / 2:
            self.quality, self.problem = STALE, f"{settings} has not changed for {self._stale:g} s"
        else:
            if self._filter and self.quality == GOOD:  # after a fault the filter starts afresh
                value += (self.value - value) * math.exp(-dt / self._filter)
            self.value, self.quality, self.problem = value, GOOD, ""

    def point(self, name: str, description: str, history: bool = False) -> Point:
        unit, span = self.settings.unit, self.settings.range
        tag = Tag(name, Kind.DOUBLE, description, unit, span, history=history)
        return Point(tag, lambda: self.value, quality=lambda: self.quality)
