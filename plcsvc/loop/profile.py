"""A ramp-and-soak setpoint profile."""

from collections.abc import Iterator
from typing import Literal, Self

from pydantic import Field, model_validator

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Settings, reject
from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Tag
from plcsvc.loop.procedure import AT_REST, State, procedure_points


class Segment(Settings):
    soak: Duration | None = None
    to: float | None = None
    over: Duration | None = None
    rate: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _is_a_ramp_or_a_soak(self) -> Self:
        if self.model_fields_set not in ({"soak"}, {"to", "over"}, {"to", "rate"}):
            reject((), "give `soak` alone, or `to` with either `over` or `rate` (per second)")
        return self

    def end(self, start: float) -> float:
        return start if self.to is None else self.to

    def duration(self, start: float) -> float:
        return (
            abs(self.end(start) - start) / self.rate if self.rate else self.over or self.soak or 0
        )


class ProfileSettings(Settings):
    segments: list[Segment] = Field(min_length=1, max_length=1000)
    start_from: Literal["sp", "pv"] = "sp"
    holdback: float | None = Field(None, gt=0)
    autostart: bool = False


class Profile:
    """Its time passes only while the loop controls, so a fault or Manual pauses it."""

    def __init__(self, settings: ProfileSettings) -> None:
        self._settings = settings
        self.state = State.RUNNING if settings.autostart else State.IDLE
        self.origin: float | None = None  # the setpoint it began from; None until it has
        self.elapsed = 0.0
        self.segment = 0
        self.remaining = 0.0
        self.held_back = False

    def advance(self, sp: float, pv: float, dt: float) -> float:
        """The setpoint for this scan."""
        if self.state is not State.RUNNING:
            return sp
        holdback = self._settings.holdback
        if self.origin is None:
            self.origin = pv if self._settings.start_from == "pv" else sp
        else:
            self.held_back = holdback is not None and abs(sp - pv) > holdback
            self.elapsed += 0.0 if self.held_back else dt
        return self._locate(self.origin)

    def hold(self) -> None:
        if self.state is State.RUNNING:
            self.state, self.held_back = State.HELD, False

    def start(self) -> None:
        self.state, self.origin, self.elapsed = State.RUNNING, None, 0.0

    def resume(self) -> None:
        self.state = State.RUNNING

    def abort(self) -> None:
        if self.state not in AT_REST:
            self.state, self.held_back = State.ABORTED, False

    def points(self) -> Iterator[Point]:
        yield from procedure_points("profile", self)
        yield Point(Tag("Segment", Kind.INT, "Present segment, from 1"), lambda: self.segment)
        yield Point(Tag("Elapsed", Kind.DOUBLE, "Profile time so far", "s"), lambda: self.elapsed)
        yield Point(
            Tag("Remaining", Kind.DOUBLE, "Profile time to go", "s"), lambda: self.remaining
        )
        yield Point(Tag("HeldBack", Kind.BOOLEAN, "Waiting for PV"), lambda: self.held_back)

    def _locate(self, level: float) -> float:
        sp, time = None, 0.0
        for number, segment in enumerate(self._settings.segments, start=1):
            end, duration = segment.end(level), segment.duration(level)
            if sp is None and self.elapsed < time + duration:
                sp, self.segment = level + (end - level) * (self.elapsed - time) / duration, number
            level, time = end, time + duration
        if sp is None:
            self.state, self.elapsed, self.held_back = State.COMPLETE, time, False
            self.segment = number
        self.remaining = time - self.elapsed
        return level if sp is None else sp
