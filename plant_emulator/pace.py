"""Ties a plant's time to the wall clock."""

from collections.abc import Callable

from plant_emulator.plant import Plant
from plant_emulator.settings import FASTEST
from plcsvc.core.table import Point, button
from plcsvc.core.tags import Kind, Refusal, Role, Tag, Why


class Pace:
    def __init__(self, plant: Plant, clock: Callable[[], float]) -> None:
        self._plant = plant
        self._clock = clock
        self.speed = plant.settings.emulator.speed
        self.paused = False
        self.anchor()

    def anchor(self) -> None:
        """From now on, count from the plant's present time."""
        self._wall_origin, self._origin = self._clock(), self._plant.time

    def catch_up(self) -> None:
        if not self.paused:
            self._plant.advance(self._origin + (self._clock() - self._wall_origin) * self.speed)

    def points(self) -> list[Point]:
        def command(name: str, kind: Kind, description: str) -> Tag:
            return Tag(name, kind, description, writer=Role.ENGINEER)

        return [
            Point(Tag("Time", Kind.DOUBLE, "Process time", "s"), lambda: self._plant.time),
            Point(
                command("Speed", Kind.DOUBLE, "Process seconds per wall second"),
                lambda: self.speed,
                self._set_speed,
            ),
            Point(
                command("Paused", Kind.BOOLEAN, "Process time stands still"),
                lambda: self.paused,
                self._pause,
            ),
            button("Reset", "go back to the file's values", self._reset, Role.ENGINEER),
        ]

    def _set_speed(self, speed: float) -> None:
        if not 0 < speed <= FASTEST:
            raise Refusal(Why.OUT_OF_RANGE, f"must be above 0 and at most {FASTEST:g}")
        self.speed = speed
        self.anchor()

    def _pause(self, paused: bool) -> None:
        self.paused = paused
        self.anchor()

    def _reset(self) -> None:
        self._plant.reset()
        self.anchor()
