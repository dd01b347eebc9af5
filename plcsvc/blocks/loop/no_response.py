"""A watch for full output that does not move PV, as when a probe has fallen out of its heater."""

from collections.abc import Iterator

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Settings, setting
from plcsvc.core.table import Point, attribute, button, personal
from plcsvc.core.tags import Kind, Tag
from plcsvc.engine.image import Problem
from plcsvc.engine.part import Part, carried, retained

# Noise keeps knocking OUT off its limit. The timing goes on through a dip that is shorter than
# this share of `within`.
_DIP = 0.25


class NoResponseSettings(Settings):
    within: Duration = setting(
        ...,
        "How long OUT may stay at a limit without moving PV. Choose it well above the dead time",
        gt=0,
    )
    by: float = setting(
        ..., "How far PV must move in that time. Choose it well above the noise", gt=0
    )


class NoResponse(Part):
    tripped: bool = retained(False)
    _waited: float = carried(0.0)
    _off_the_limit_for: float = carried(0.0)
    _start: tuple[int, float] | None = carried(None)  # which way PV should go, and from where

    def __init__(self, settings: NoResponseSettings, unit: str) -> None:
        super().__init__()
        self._within, self._by = settings.within, settings.by
        self._problem = Problem(
            f"PV did not move by {f'{settings.by:g} {unit}'.rstrip()} in {settings.within:g} s "
            "with OUT at its limit; check the sensor and the actuator, then write NoResponse.Reset"
        )

    @property
    def problem(self) -> Problem | None:
        return self._problem if self.tripped else None

    def watch(self, push: int, error: float, pv: float, dt: float) -> None:
        """Time the response. `push` is the direction in which OUT at its limit moves PV, or 0."""
        self._off_the_limit_for = 0.0 if push else self._off_the_limit_for + dt
        way = push
        if not push and self._start and self._off_the_limit_for < _DIP * self._within:
            way = self._start[0]
        if not way or way * error <= self._by:
            self._start = None
        elif not self._start or self._start[0] != way or way * (pv - self._start[1]) >= self._by:
            self._start, self._waited = (way, pv), 0.0
        else:
            self._waited += dt
            self.tripped = bool(push) and self._waited >= self._within - dt / 2

    def stand_by(self) -> None:
        self._start = None

    def points(self) -> Iterator[Point]:
        yield attribute(Tag("Tripped", Kind.BOOLEAN, "It has made OUT safe"), self, "tripped")
        yield personal(button("Reset", "give the output back", self._reset))

    def _reset(self) -> None:
        if self.tripped:
            self.tripped, self._start = False, None
