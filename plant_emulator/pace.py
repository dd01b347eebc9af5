"""What moves a plant's time on: the wall clock, or a controller in lockstep."""

from collections.abc import Callable
from typing import Protocol

from plcsvc.core.settings import Span
from plcsvc.core.speed import FASTEST, LOCKSTEP
from plcsvc.core.table import Point, attribute, button
from plcsvc.core.tags import Kind, Refusal, Role, Tag, Why

_LONGEST_ADVANCE = 86_400.0  # in one request, lest a mistyped time occupy the server for ever
_ROUNDING = 1e-9  # seconds
_LONGEST_BUSY = 0.2  # Clients get their turn after about this many wall seconds of computing.
_LONGEST_LAG = 1.0  # A plant that is more wall seconds behind than this gives them up.
_SHORTEST_STRIDE = 0.05  # process seconds


class Plant(Protocol):
    time: float
    speed: float

    def advance(self, time: float) -> None: ...

    def reset(self) -> None: ...


class Pace:
    def __init__(self, plant: Plant, clock: Callable[[], float]) -> None:
        self._plant = plant
        self._clock = clock
        self.lockstep = plant.speed == LOCKSTEP
        self.speed = plant.speed
        self.paused = False
        self.step_size = 1.0
        self._steps = 0  # advances that a paused plant has been allowed
        # The time before the last reset. With it, a controller's next target is still one scan on.
        self._earlier = 0.0
        # These are on the controller's clock. The plant may be ahead of what it has been granted.
        self._granted = self._requested = 0.0
        self.accesses = 0
        self.lost = 0.0
        self._stride = _SHORTEST_STRIDE  # This much process time is computed in one piece.
        self.anchor()

    def anchor(self) -> None:
        """From now on, count from the plant's present time."""
        self._wall_origin, self._origin = self._clock(), self._plant.time

    def catch_up(self) -> None:
        """Models that are slower than the clock lose time, so that the server still answers."""
        if self.paused or self.lockstep:
            return
        plant, due, began = self._plant, self._due(), self._clock()
        while due - plant.time > self._stride:
            self._take_a_stride()
            if self._clock() - began > _LONGEST_BUSY / 2:
                if (behind := self._due() - plant.time) > _LONGEST_LAG * self.speed:
                    self.lost += behind
                    self.anchor()
                return
        plant.advance(due)

    def _take_a_stride(self) -> None:
        """The next is sized to take as long as clients may be kept waiting."""
        began = self._clock()
        self._plant.advance(self._plant.time + self._stride)
        took = max(self._clock() - began, _LONGEST_BUSY / 2)
        self._stride = max(self._stride * _LONGEST_BUSY / took, _SHORTEST_STRIDE)

    def points(self) -> list[Point]:
        def command(name: str, kind: Kind, about: str, unit: str = "", *span: float) -> Tag:
            return Tag(name, kind, about, unit, Span(*span) if span else None, writer=Role.ENGINEER)

        speed = "Process seconds per wall second. In lockstep it is a limit, and 0 is none"
        target = "In lockstep, write the time to go to. `Reset` does not set this clock back"
        step = "advance a paused plant by `StepSize`, or by one scan in lockstep"
        awaited = (
            "In lockstep, the `Time` that a controller was refused and waits for; otherwise −1"
        )
        run_to = "Write a time up to `Awaited`, to go there while the controller still waits"
        accesses = "How often clients have read or written the units' tags"
        lost = "Process time given up since the last reset, because the models are too slow"
        return [
            Point(Tag("Time", Kind.DOUBLE, "Process time", "s"), lambda: self._plant.time),
            Point(command("Speed", Kind.DOUBLE, speed), lambda: self.speed, self._set_speed),
            Point(
                command("Paused", Kind.BOOLEAN, "Process time stands still"),
                lambda: self.paused,
                self._pause,
            ),
            button("Step", step, self._step, Role.ENGINEER),
            attribute(
                command("StepSize", Kind.DOUBLE, "For `Step`", "s", 0, _LONGEST_ADVANCE),
                self,
                "step_size",
            ),
            button("Reset", "go back to the file's values", self._reset, Role.ENGINEER),
            attribute(
                command("Seed", Kind.INT, "For the next reset", "", 0, 2**31 - 1),
                self._plant,
                "seed",
            ),
            attribute(Tag("Lockstep", Kind.BOOLEAN, "A controller advances it"), self, "lockstep"),
            Point(
                command("AdvanceTo", Kind.DOUBLE, target, "s"),
                lambda: self._granted,
                self._advance_to,
            ),
            Point(Tag("Awaited", Kind.DOUBLE, awaited, "s"), self._awaited),
            Point(
                command("RunTo", Kind.DOUBLE, run_to, "s"), lambda: self._plant.time, self._run_to
            ),
            attribute(Tag("Accesses", Kind.COUNTER, accesses), self, "accesses"),
            attribute(Tag("TimeLost", Kind.DOUBLE, lost, "s"), self, "lost"),
        ]

    def _due(self) -> float:
        return self._origin + (self._clock() - self._wall_origin) * self.speed

    def _advance_to(self, target: float) -> None:
        time = target - self._earlier
        if not self.lockstep:
            raise Refusal(Why.INVALID_STATE, 'needs speed = "lockstep"')
        if target <= self._granted + _ROUNDING * bool(self._earlier):
            return  # a retry
        if time > self._plant.time + _LONGEST_ADVANCE:
            raise Refusal(Why.OUT_OF_RANGE, "is more than a day ahead; go in shorter steps")
        self._requested = target
        if not self._steps and (self.paused or (self.speed and time > self._due())):
            raise Refusal(Why.INVALID_STATE, "not yet")
        self._steps, self._granted = max(self._steps - 1, 0), target
        self._plant.advance(time)

    def _awaited(self) -> float:
        """A controller that asks for its next scan has written all the outputs of its last."""
        is_waiting = self._requested > self._granted and not self._steps
        return self._requested - self._earlier if is_waiting else -1.0

    def _run_to(self, time: float) -> None:
        if not (self.paused and time <= self._awaited()):
            raise Refusal(Why.INVALID_STATE, "needs a paused plant, and a time up to `Awaited`")
        self._plant.advance(time)

    def _step(self) -> None:
        if not self.paused:
            raise Refusal(Why.INVALID_STATE, "pause it first")
        if self.lockstep:
            self._steps += 1
        else:
            self._plant.advance(self._plant.time + self.step_size)

    def _set_speed(self, speed: float) -> None:
        if not (0 < speed <= FASTEST or (self.lockstep and speed == 0)):
            raise Refusal(Why.OUT_OF_RANGE, f"must be above 0 and at most {FASTEST:g}")
        self.speed = speed
        self.anchor()

    def _pause(self, paused: bool) -> None:
        self.paused, self._steps = paused, 0
        self.anchor()

    def _reset(self) -> None:
        self._earlier, self.lost = self._granted, 0.0
        self._plant.reset()
        self.anchor()
