"""A measurement: the conversion of a device's raw value to a PV that a law may use."""

import math

from plcsvc.core.quality import GOOD, OUT_OF_RANGE, SENSOR_FAILURE, STALE, WAITING, is_bad
from plcsvc.core.settings import Span
from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Tag
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.part import Part, State, carried, retained
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.signals import MeasurementSettings

# A healthy transmitter reads a little beyond its range; a broken wire reads far beyond it.
_OVERRANGE = 0.1
_ANY_NUMBER = Span(-1e30, 1e30)


class Measurement(Part):
    """A scaled, checked and filtered input. `value` is finite, but valid only with no `problem`."""

    value: float = carried(0.0)
    unwrapped: float = carried(0.0)  # the value, but counting on past the end of a circle
    quality: int = carried(WAITING)
    problem: Problem | None = carried(NOT_HEARD)
    frozen_at: float | None = retained(None)  # the raw value at which it was found to be stuck
    source_time: float | None = carried(None)
    _scaling: object = carried(None)
    _last_raw: float = carried(math.nan)
    _unchanged_for: float = carried(0.0)
    _unanswered_for: float = carried(0.0)

    def __init__(self, settings: MeasurementSettings, wiring: Wiring, wrap: bool = False) -> None:
        super().__init__()
        self.settings = settings
        self._channel = wiring.input(settings)
        self.device = self._channel.device
        low, high = settings.range
        self.value = self.unwrapped = low
        self.circle = settings.range if wrap else None
        margin = _OVERRANGE * (high - low)
        # An angle may count whole turns, unless it comes from a transmitter with a raw range.
        usual = _ANY_NUMBER if wrap and not settings.raw else Span(low - margin, high + margin)
        self._valid = settings.valid or usual
        self._lowest, self._highest = self._valid
        # The settings are copied, because a model's attributes are several times slower to read.
        self._raw, self._stale, self._filter = settings.raw, settings.stale, settings.filter
        self._scaling = settings.range, settings.raw, wrap

    def state_identity(self) -> object:
        return self.settings.place

    def load(self, state: State) -> None:
        scaling = self._scaling
        super().load(state)
        if self._scaling != scaling:  # The filter must not blend values on two scales.
            self._scaling, self.quality = scaling, self.quality or WAITING

    @property
    def fault(self) -> Problem | None:
        """The problem, unless it is only that the device has yet to be heard from."""
        return None if self.problem is NOT_HEARD else self.problem

    def difference(self, first: float, second: float) -> float:
        """Return `first` minus `second`, by the shorter way round if the range is a circle."""
        return math.remainder(first - second, self.circle.width) if self.circle else first - second

    def update(self, dt: float) -> None:
        if self.device.late:
            self._unanswered_for += dt
            return
        if self._unanswered_for:
            dt, self._unanswered_for = dt + self._unanswered_for, 0.0
        channel, settings = self._channel, self.settings
        value, self.source_time = channel.value, channel.source_time
        if self._stale and not channel.problem:
            self._watch_for_freezing(value, dt)
        if self._raw:
            value = self._raw.rescale(value, settings.range)
        if channel.quality != GOOD:
            self.quality, self.problem = channel.quality, channel.problem
            if not is_bad(channel.quality) and math.isfinite(value):
                self.value = value  # An Uncertain value is fit to show, but not to control on.
        elif not self._lowest <= value <= self._highest:
            if math.isfinite(value):
                self._fail(OUT_OF_RANGE, f"reads outside {self._valid}")
            else:
                self._fail(SENSOR_FAILURE, f"reads {channel.value}")
        elif self._stale and self.frozen_at is not None:
            self._fail(STALE, f"has not changed for {self._stale:g} s")
        else:
            if self.circle:
                value = self.unwrapped + self.difference(value, self.unwrapped)
            if self._filter and self.quality == GOOD:  # After a fault the filter starts afresh.
                value += (self.unwrapped - value) * math.exp(-dt / self._filter)
            self.unwrapped = value
            self.value = self.circle.wrap(value) if self.circle else value
            self.quality, self.problem = GOOD, None

    def point(self, name: str, description: str, history: bool = False) -> Point:
        unit, span = self.settings.unit, self.settings.range
        tag = Tag(name, Kind.DOUBLE, description, unit, span, history=history)
        return Point(
            tag,
            lambda: self.value,
            quality=lambda: self.quality,
            source_time=lambda: self.source_time,
        )

    def _watch_for_freezing(self, raw: float, dt: float) -> None:
        if not math.isfinite(raw):
            return
        self._unchanged_for = self._unchanged_for + dt if raw == self._last_raw else 0.0
        self._last_raw = raw
        if raw != self.frozen_at:
            is_frozen = self._unchanged_for >= self._stale - min(dt, self._stale) / 2
            self.frozen_at = raw if is_frozen else None

    def _fail(self, quality: int, why: str) -> None:
        self.quality, self.problem = quality, Problem(f"{self.settings} {why}")
        if quality == STALE:  # The device's timestamp is older than this change of quality.
            self.source_time = None
