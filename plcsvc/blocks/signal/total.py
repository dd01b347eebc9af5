"""A totaliser: the amount that has passed, from a flow."""

from collections.abc import Iterator

from plcsvc.blocks.signal.settings import TotalSettings
from plcsvc.core.quality import GOOD, STALE, WAITING
from plcsvc.core.table import Point, attribute, button
from plcsvc.core.tags import Kind, Tag
from plcsvc.engine.image import NOT_HEARD
from plcsvc.engine.part import Part, carried, retained_periodically
from plcsvc.parts.signal_alarms import Measured


class Totaliser(Part):
    """The sum of a flow. While the flow is bad the sum holds and is Uncertain, to stop a dosing."""

    amount: float = retained_periodically(0.0)
    missed: float = retained_periodically(0.0)
    quality: int = carried(WAITING)

    def __init__(self, settings: TotalSettings) -> None:
        super().__init__()
        self._per, self._cutoff, self._unit = settings.per, settings.cutoff, settings.unit

    def update(self, flow: Measured, dt: float) -> None:
        if flow.problem:
            self.missed += dt
            self.quality = WAITING if flow.problem is NOT_HEARD else STALE
            return
        self.quality = GOOD
        if abs(flow.value) >= self._cutoff:
            self.amount += flow.value * dt / self._per

    def points(self) -> Iterator[Point]:
        tag = Tag("Value", Kind.DOUBLE, "The amount since the last reset", self._unit, history=True)
        yield Point(tag, lambda: self.amount, quality=lambda: self.quality)
        tag = Tag("Missed", Kind.DOUBLE, "How long PV was bad since then", "s")
        yield attribute(tag, self, "missed")
        yield button("Reset", "set it to 0", self._reset)

    def _reset(self) -> None:
        self.amount = self.missed = 0.0
