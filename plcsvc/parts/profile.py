"""A ramp-and-soak setpoint profile."""

from collections.abc import Callable, Iterator
from typing import Literal, Self

from pydantic import model_validator

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Settings, reject, setting
from plcsvc.core.table import Point, attribute
from plcsvc.core.tags import Kind, Tag
from plcsvc.engine.part import Part, carried, retained, retained_periodically
from plcsvc.parts.measurement import Measurement
from plcsvc.parts.procedure import AT_REST, State, procedure_points


class Segment(Settings):
    soak: Duration | None = setting(
        None, "Stay at the setpoint for this long. A soak has no other key"
    )
    to: float | None = setting(None, "Ramp to this setpoint. It needs either `over` or `rate`")
    over: Duration | None = setting(None, "How long the ramp takes. 0 is a step")
    rate: float | None = setting(None, "How fast the ramp goes, per second", gt=0)

    @model_validator(mode="after")
    def _is_a_ramp_or_a_soak(self) -> Self:
        if self.model_fields_set not in ({"soak"}, {"to", "over"}, {"to", "rate"}):
            reject((), "give `soak` alone, or `to` with either `over` or `rate` (per second)")
        return self

    def end(self, start: float) -> float:
        return start if self.to is None else self.to

    def duration(self, start: float) -> float:
        if self.rate:
            return abs(self.end(start) - start) / self.rate
        return self.over or self.soak or 0


class ProfileSettings(Settings):
    segments: list[Segment] = setting(
        ..., "The ramps and soaks, in order", min_length=1, max_length=1000
    )
    start_from: Literal["sp", "pv"] = setting("sp", "The value from which the first segment starts")
    holdback: float | None = setting(
        None, "The profile waits while PV is further than this from SP", gt=0
    )
    holdback_limit: Duration | None = setting(
        None,
        "After a longer wait than this, abort, raise the Fault alarm and put the loop Off",
        gt=0,
    )
    autostart: bool = setting(False, "Run the profile from the loop's first start")
    on_end: Literal["hold", "off"] = setting(
        "hold", "At the end, stay at the last setpoint or put the loop Off"
    )
    on_abort: Literal["hold", "off"] = setting(
        "hold", "After an abort, stay at the last setpoint or put the loop Off"
    )

    @model_validator(mode="after")
    def _limits_a_holdback(self) -> Self:
        if self.holdback_limit and not self.holdback:
            reject("holdback", "is required with `holdback_limit`; add it")
        return self

    @property
    def key_that_switches_off(self) -> str | None:
        keys = (key for key in ("on_end", "on_abort") if getattr(self, key) == "off")
        return next(keys, "holdback_limit" if self.holdback_limit else None)


class Profile(Part):
    """A running profile. Its time passes only while its block controls.

    A fault or Manual therefore pauses it. `switch_off` is called with the reason, and with whether
    that is a fault.
    """

    state: State = retained(State.IDLE)
    origin: float | None = retained(None)  # the setpoint from which it began, or None before that
    elapsed: float = retained_periodically(0.0)
    waited: float = retained_periodically(0.0)  # the length of the present holdback
    segment: int = carried(0)
    remaining: float = carried(0.0)
    held_back: bool = carried(False)

    def __init__(
        self, settings: ProfileSettings, pv: Measurement, switch_off: Callable[[str, bool], None]
    ) -> None:
        super().__init__()
        self._settings, self._pv, self._switch_off = settings, pv, switch_off
        self.state = State.RUNNING if settings.autostart else State.IDLE

    @property
    def is_under_way(self) -> bool:
        return self.state not in AT_REST

    def advance(self, sp: float, dt: float) -> float:
        """Advance the profile by `dt`, and return the setpoint for this scan."""
        if self.state is not State.RUNNING:
            return sp
        settings, pv = self._settings, self._pv
        if self.origin is None:
            self.origin = pv.value if settings.start_from == "pv" else sp
        else:
            holdback = settings.holdback
            self.held_back = holdback is not None and abs(pv.difference(sp, pv.value)) > holdback
            self.elapsed += 0.0 if self.held_back else dt
            self.waited = self.waited + dt if self.held_back else 0.0
        if settings.holdback_limit and self.waited > settings.holdback_limit:
            self.state, self.held_back = State.ABORTED, False
            waited = f"PV did not reach {sp:.6g} within the holdback_limit"
            self._switch_off(f"the profile was aborted: {waited}", True)
            return sp
        sp = self._locate(self.origin)
        if self.state is not State.RUNNING and settings.on_end == "off":
            self._switch_off("the profile has ended", False)
        return sp

    def corners(self) -> Iterator[tuple[float, float]]:
        """Yield the end of each segment that is still to come: how soon, and at what setpoint.

        With `holdback` there is only the present one, since a law that left it early would be held.
        """
        if self.state is State.RUNNING and self.origin is not None and not self.held_back:
            level, time = self.origin, -self.elapsed
            for segment in self._settings.segments:
                level, time = segment.end(level), time + segment.duration(level)
                if time > 0:
                    yield time, level
                    if self._settings.holdback:
                        return

    def hold(self) -> None:
        if self.state is State.RUNNING:
            self.state, self.held_back = State.HELD, False

    def start(self) -> None:
        self.state, self.origin, self.elapsed, self.waited = State.RUNNING, None, 0.0, 0.0

    def resume(self) -> None:
        self.state, self.waited = State.RUNNING, 0.0

    def abort(self) -> None:
        if self.state not in AT_REST:
            self.state, self.held_back = State.ABORTED, False
            if self._settings.on_abort == "off":
                self._switch_off("the profile was aborted", False)

    def points(self) -> Iterator[Point]:
        yield from procedure_points("profile", self)
        yield attribute(Tag("Segment", Kind.INT, "Present segment, from 1"), self, "segment")
        yield attribute(Tag("Elapsed", Kind.DOUBLE, "Profile time so far", "s"), self, "elapsed")
        yield attribute(Tag("Remaining", Kind.DOUBLE, "Profile time to go", "s"), self, "remaining")
        yield attribute(Tag("HeldBack", Kind.BOOLEAN, "Waiting for PV"), self, "held_back")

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
