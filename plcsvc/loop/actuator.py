"""One output on a device, in engineering units."""

import math

from plcsvc.core.quality import WAITING
from plcsvc.loop.image import Wiring
from plcsvc.loop.settings import ActuatorSettings


class Actuator:
    def __init__(self, settings: ActuatorSettings, wiring: Wiring) -> None:
        self.settings = settings
        self._output = wiring.output(settings)

    @property
    def waiting(self) -> bool:
        """The device has not been heard from, for better or worse."""
        return self._output.quality == WAITING

    @property
    def unreachable(self) -> str:
        """Why nothing can be written, if so."""
        return self._output.problem

    @property
    def refusal(self) -> str:
        """Why the last write failed, if it did."""
        return self._output.refusal

    def position(self) -> float:
        """Where the device has it. A node with no value yet counts as safe, or else as lowest."""
        settings, value = self.settings, self._output.value
        if not math.isfinite(value):
            return settings.range.low if settings.safe is None else settings.safe
        if settings.raw:
            value = settings.raw.rescale(value, settings.range)
        return settings.range.clamp(value)

    def drive(self, value: float) -> None:
        raw = self.settings.raw
        self._output.demand = self.settings.range.rescale(value, raw) if raw else value
        self._output.released = False

    def release(self) -> None:
        """Stop writing, and follow whatever else moves it."""
        self._output.released, self._output.refusal = True, ""
