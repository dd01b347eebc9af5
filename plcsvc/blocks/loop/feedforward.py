"""Feedforward from a measured disturbance, through a gain and a lead-lag."""

import math
from collections.abc import Iterator

from plcsvc.core.duration import Duration
from plcsvc.core.settings import setting
from plcsvc.core.table import Point, attribute
from plcsvc.core.tags import Kind, Role, Tag
from plcsvc.engine.part import Part, carried
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.measurement import Measurement
from plcsvc.parts.signals import MeasurementSettings, time_tag


class FeedforwardSettings(MeasurementSettings):
    gain: float = setting(..., "The change of OUT for one unit of the signal")
    lead: Duration = setting(0.0, "The time constant of the lead")
    lag: Duration = setting(
        0.0, "The time constant of the lag. One below a tenth of `lead` acts as that tenth"
    )


class Feedforward(Part):
    """A feedforward term. It moves by increments, so new settings or a fault cannot bump OUT."""

    value: float = carried(0.0)
    _last: tuple[float, float] | None = carried(None)  # the signal, and its lagged copy

    def __init__(self, settings: FeedforwardSettings, wiring: Wiring) -> None:
        super().__init__()
        self.measurement = Measurement(settings, wiring)
        self.gain, self.lead, self.lag = settings.gain, settings.lead, settings.lag

    def parts(self) -> dict[str, Part]:
        return {"signal": self.measurement}

    def state_identity(self) -> object:
        settings = self.measurement.settings
        return [settings.place, *settings.range, *(settings.raw or ())]

    def update(self, dt: float, in_use: bool) -> None:
        measurement = self.measurement
        measurement.update(dt)
        if measurement.problem:
            self._last = None
            return
        signal = measurement.value
        before, lagged_before = self._last or (signal, signal)
        lag = max(self.lag, self.lead / 10)  # A pure lead would amplify noise without limit.
        lagged = signal + (lagged_before - signal) * math.exp(-dt / lag) if lag else signal
        self._last = signal, lagged
        kick = self.lead / lag if lag else 0.0
        self.value += self.gain * (kick * (signal - before) + (1 - kick) * (lagged - lagged_before))
        if not in_use:
            self.value = self.gain * (kick * signal + (1 - kick) * lagged)

    def points(self, out_unit: str) -> Iterator[Point]:
        yield self.measurement.point("Signal", "The disturbance. While it is bad, Value holds")
        yield attribute(Tag("Value", Kind.DOUBLE, "What is added to OUT", out_unit), self, "value")
        gain = Tag("Gain", Kind.DOUBLE, "OUT per unit of it", writer=Role.ENGINEER, retained=True)
        yield attribute(gain, self, "gain")
        yield attribute(time_tag("Lead", "Lead time"), self, "lead")
        yield attribute(time_tag("Lag", "Lag time; a tenth of the lead at least"), self, "lag")
