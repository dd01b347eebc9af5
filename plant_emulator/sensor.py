"""What an instrument makes of a true value."""

import math
from collections import deque
from random import Random

from plant_emulator.link import LinkSettings
from plcsvc.core.duration import Duration
from plcsvc.core.parameters import parameter
from plcsvc.core.quality import GOOD, NO_COMMUNICATION, SENSOR_FAILURE, UNCERTAIN


class SensorSettings(LinkSettings):
    lag: Duration = parameter(0.0, "Time constant of the sensor")
    noise: float = parameter(0.0, "Standard deviation of white noise", "{signal}", ge=0)
    bias: float = parameter(0.0, "Constant error", "{signal}")
    drift: float = parameter(0.0, "Growth of the error; 0 clears what has grown", "{signal}/s")
    spike: float = parameter(0.0, "Size of a spike. The first comes at once", "{signal}")
    spike_length: Duration = parameter(1.0, "How long a spike lasts", ge=0.001)
    spike_gap: Duration = parameter(0.0, "Mean of the random gap to the next; 0 is no more")
    quantisation: float = parameter(0.0, "Readings are multiples of this", "{signal}", ge=0)
    freeze: bool = parameter(False, "The reading stays as it is, and stays Good")
    uncertain: bool = parameter(False, "The reading is Uncertain")
    bad: bool = parameter(False, "The reading is BadSensorFailure")


_PERFECT = SensorSettings()


class Sensor:
    """The unit integrates `lagged` along with its model; all else happens here."""

    def __init__(self, settings: SensorSettings, seed: str, true: float) -> None:
        self.settings = _PERFECT
        self.lagged = self.reading = true
        self._noise, self._spikes = Random(seed), Random(f"{seed}/spikes")
        self._noise_time: float | None = None  # The noise was last drawn at this time.
        self._time = self._draw = self._drifted = 0.0
        self._spike_began = math.inf
        self._history: deque[tuple[float, float]] = deque()
        self.adjust(settings)

    def adjust(self, settings: SensorSettings) -> None:
        old, self.settings = self.settings, settings
        if (settings.spike, settings.spike_gap) != (old.spike, old.spike_gap):
            self._spike_began = self._time
        self._perfect = settings == _PERFECT
        trust = SENSOR_FAILURE if settings.bad else UNCERTAIN if settings.uncertain else GOOD
        self.quality = NO_COMMUNICATION if settings.outage else trust

    def remember(self, time: float, true: float) -> None:
        """For a delayed reading to look back at."""
        self._history.append((time, self.lagged if self.settings.lag else true))

    def measure(self, time: float, true: float, link_delay: float) -> None:
        """Two readings of the same instant agree."""
        s, dt, self._time = self.settings, time - self._time, time
        if self._perfect and not link_delay:
            self.lagged = self.reading = true
            self._drifted = 0.0
            self._history.clear()
            return
        if not s.lag:
            self.lagged = true
        self._drifted = self._drifted + s.drift * dt if s.drift else 0.0
        if s.noise and time != self._noise_time:
            self._noise_time, self._draw = time, self._noise.gauss()
        self.remember(time, true)
        value = self._recall(time - s.delay - link_delay)
        value += s.bias + self._drifted + s.noise * self._draw + (s.spike and self._spike(time))
        if s.quantisation:
            value -= math.remainder(value, s.quantisation)
        if not s.freeze:
            self.reading = value

    def _recall(self, time: float) -> float:
        history = self._history
        while len(history) > 1 and history[1][0] <= time:
            history.popleft()
        earlier, value = history[0]
        if time <= earlier or len(history) == 1:
            return value
        later, next_value = history[1]
        return value + (next_value - value) * (time - earlier) / (later - earlier)

    def _spike(self, time: float) -> float:
        s = self.settings
        while time >= (end := self._spike_began + s.spike_length) - 1e-9:
            gap = self._spikes.expovariate(1 / s.spike_gap) if s.spike_gap else math.inf
            self._spike_began = end + gap
        return s.spike if time >= self._spike_began else 0.0
