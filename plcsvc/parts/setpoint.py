"""The setpoint: the operator's target, and the working value that ramps toward it."""

from collections.abc import Callable, Iterator
from itertools import chain

from plcsvc.control.law import Corners
from plcsvc.core.settings import Range, Settings, Span, setting
from plcsvc.core.table import Point, attribute
from plcsvc.core.tags import Kind, Role, Tag, require_within
from plcsvc.engine.part import Part, State, carried, retained, retained_periodically
from plcsvc.parts.limiter import Limiter
from plcsvc.parts.measurement import Measurement
from plcsvc.parts.profile import Profile, ProfileSettings
from plcsvc.parts.signals import require_inside


class SetpointSettings(Settings):
    sp: float | None = setting(None, "The setpoint", otherwise="the first PV")
    sp_limits: Range | None = setting(
        None, "The setpoint stays within these", otherwise="the range of PV"
    )
    sp_rate: float = setting(
        0.0, "The fastest change of the working setpoint, per second. 0 is no limit", ge=0
    )
    sp_tracking: bool = setting(False, "SP follows PV in Manual")
    profile: ProfileSettings | None = setting(
        None, "A profile that moves SP through ramps and soaks"
    )

    def require_setpoints_within(self, span: Span, called: str) -> None:
        require_inside("sp_limits", self.sp_limits, span, called)
        limits = self.sp_limits or span, "sp_limits" if self.sp_limits else called
        require_inside("sp", self.sp, *limits)
        for number, segment in enumerate(self.profile.segments if self.profile else ()):
            require_inside(("profile", "segments", number, "to"), segment.to, *limits)


class Setpoint(Part):
    target: float = retained_periodically(0.0)
    given: bool = retained(False)  # While false, `target` only stands in for the first PV.
    working: float = carried(0.0)
    _takeover: float | None = carried(None)
    _profiled: bool = carried(False)

    def __init__(
        self, settings: SetpointSettings, pv: Measurement, switch_off: Callable[[str, bool], None]
    ) -> None:
        super().__init__()
        self._pv = pv
        self.limiter = Limiter(pv.settings.range, settings.sp_limits, settings.sp_rate)
        self.given = settings.sp is not None
        self.target = self.limiter.limits.low if settings.sp is None else settings.sp
        self.working = self.target
        self.profile = Profile(settings.profile, pv, switch_off) if settings.profile else None

    def parts(self) -> dict[str, Part | None]:
        return {"profile": self.profile}

    def load(self, state: State) -> None:
        from_file = self.target, self.given
        super().load(state)
        if not self.given:
            self.target, self.given = from_file
        self.target = self.limiter.limits.clamp(self.target)
        self.working = self.limiter.limits.clamp(state.get("working", self.target))

    def live_settings(self) -> dict[str, object]:
        limits, rate = self.limiter.limits, self.limiter.rate
        return {"sp": self.target, "sp_limits": list(limits), "sp_rate": rate}

    def points(self, write: Callable[[float], None]) -> Iterator[Point]:
        unit, span = self._pv.settings.unit, self._pv.settings.range
        tag = Tag("SP", Kind.DOUBLE, "Setpoint", unit, span, writer=Role.OPERATOR, history=True)
        yield Point(tag, lambda: self.target, write, check=self._check)
        tag = Tag("WorkingSP", Kind.DOUBLE, "Setpoint after its rate limit", unit, span)
        yield attribute(tag, self, "working")

    def _check(self, target: float) -> None:
        require_within(target, self.limiter.limits)

    def set(self, target: float, after_takeover: bool = False) -> None:
        """Set the target. Just after a takeover this is a step, even if no scan came between."""
        if after_takeover and self._takeover is None and not self.limiter.rate:
            self._takeover = self.target
        self.target, self.given = target, True
        if self.profile:
            self.profile.hold()  # The operator wins, and can still resume the profile.

    def follow(self, target: float) -> None:
        """Take the target from a primary or a ratio. It is clamped, since it cannot be refused."""
        self.target, self.given = self.limiter.limits.clamp(target), True

    def obey_limits(self, _before: Span) -> None:
        self.target = self.limiter.limits.clamp(self.target)

    def stand_by(self, track: bool) -> None:
        """Follow PV while no law controls. A ramp starts from PV, as does an SP never given."""
        if self._pv.problem:
            return
        self._takeover = None
        if self.profile:
            self.profile.held_back = False
        nearest = self.limiter.limits.clamp(self._pv.value)
        if track or not self.given:
            self.target, self.given = nearest, True
        self.working = nearest if self.limiter.rate else self.target

    def advance(self, dt: float, profiled: bool) -> None:
        limiter, self._profiled = self.limiter, profiled
        if self.profile and profiled:
            self.target = limiter.limits.clamp(self.profile.advance(self.target, dt))
        target = self.target if self._takeover is None else self._takeover
        self._takeover = None
        if not limiter.rate:
            self.working = limiter.limits.clamp(target)
        elif (circle := self._pv.circle) == limiter.limits:  # No limit bars the shorter way round.
            step, gap = limiter.rate * dt, self._pv.difference(target, self.working)
            move = Span(-step, step).clamp(gap)
            self.working = target if move == gap else circle.wrap(self.working + move)
        else:
            self.working = limiter.move(self.working, target, dt)

    def ahead(self, duration: float) -> Corners:
        """Return how the working value will change, for at least `duration`, if left alone."""
        rate, limits = self.limiter.rate, self.limiter.limits
        start = self.working if rate else self.target
        gap = self._pv.difference(self.target, start)
        corners = self.profile.corners() if self.profile and self._profiled else ()
        times, changes = [0.0], [0.0]
        for time, level in chain([(0.0, self.target)], corners):
            change = gap + limits.clamp(level) - self.target
            soonest = times[-1] + (abs(change - changes[-1]) / rate if rate else 0.0)
            times.append(max(time, soonest))
            changes.append(change)
            if times[-1] > duration:
                break
        return times, changes
