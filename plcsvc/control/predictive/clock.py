"""Sampling at a period that is longer than the scan, and need not be a multiple of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class SampleClock:
    """It also averages the inputs over each period, since they may move between two samples."""

    waited: float = 0.0  # toward the next sample
    elapsed: float = 0.0  # since the last sample
    areas: list[float] = field(default_factory=list)

    def add(self, inputs: Sequence[float], dt: float) -> None:
        """These have acted for the last `dt`."""
        areas = self.areas or [0.0] * len(inputs)
        self.areas = [area + value * dt for area, value in zip(areas, inputs, strict=True)]
        self.waited += dt
        self.elapsed += dt

    def is_due(self, period: float, scan: float) -> bool:
        """A sample is taken in the scan that is nearest to its time."""
        return self.waited >= period - min(scan, period) / 2

    def take(self, period: float) -> tuple[int, list[float]]:
        """How many periods have passed, and the mean inputs."""
        periods, means = max(round(self.waited / period), 1), [a / self.elapsed for a in self.areas]
        # Carrying the remainder keeps the mean period right.
        self.waited, self.elapsed, self.areas = self.waited - periods * period, 0.0, []
        return periods, means
