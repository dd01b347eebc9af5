"""A ramp-and-soak setpoint profile."""

from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import Literal, Self

from pydantic import Field, model_validator

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Settings, reject
from plcsvc.core.table import Point, button
from plcsvc.core.tags import Kind, Refusal, Tag, Why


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


class State(IntEnum):
    IDLE = 0
    RUNNING = 1
    HELD = 2
    COMPLETE = 3
    ABORTED = 4


STATE_NAMES = tuple(state.name.capitalize() for state in State)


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

    def points(self) -> Iterator[Point]:
        def command(to: State, *allowed: State) -> Callable[[], None]:
            def press() -> None:
                if self.state not in allowed:
                    raise Refusal(Why.INVALID_STATE, f"the profile is {STATE_NAMES[self.state]}")
                if to is State.RUNNING and self.state is not State.HELD:
                    self.origin, self.elapsed = None, 0.0
                self.state, self.held_back = to, False

            return press

        at_rest = State.IDLE, State.COMPLETE, State.ABORTED
        yield button("Start", "begin from the first segment", command(State.RUNNING, *at_rest))
        yield button("Hold", "pause", command(State.HELD, State.RUNNING))
        yield button("Resume", "go on from a hold", command(State.RUNNING, State.HELD))
        abort = command(State.ABORTED, State.RUNNING, State.HELD)
        yield button("Abort", "end it, leaving SP where it is", abort)
        yield Point(Tag("State", Kind.INT, "State", states=STATE_NAMES), lambda: self.state.value)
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
        self.remaining = time - self.elapsed
        return level if sp is None else sp
