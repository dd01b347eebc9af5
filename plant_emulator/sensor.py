"""What an instrument makes of a true value."""

from random import Random

from plcsvc.core.parameters import ParameterModel, parameter


class SensorSettings(ParameterModel):
    noise: float = parameter(0.0, "Standard deviation of white noise", "{signal}", ge=0)


class Sensor:
    def __init__(self, settings: SensorSettings, seed: str) -> None:
        self.settings = settings
        self._random = Random(seed)
        self._time: float | None = None
        self._draw = 0.0

    def measure(self, true: float, time: float) -> float:
        """Two readings of the same instant agree."""
        if self.settings.noise and time != self._time:
            self._time, self._draw = time, self._random.gauss()
        return true + self.settings.noise * self._draw
