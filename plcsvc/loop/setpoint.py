"""The setpoint: the operator's target, and the working value that ramps toward it."""

from plcsvc.core.tags import require_within
from plcsvc.loop.limiter import Limiter
from plcsvc.loop.profile import Profile
from plcsvc.loop.settings import LoopSettings


class Setpoint:
    def __init__(self, settings: LoopSettings) -> None:
        self.limiter = Limiter(settings.pv.range, settings.sp_limits, settings.sp_rate)
        self.given = settings.sp is not None
        self.target = self.limiter.limits.low if settings.sp is None else settings.sp
        self.working = self.target
        self._takeover: float | None = None
        self.profile = Profile(settings.profile) if settings.profile else None

    def set(self, target: float, after_takeover: bool = False) -> None:
        """A write that follows a takeover is a step, even if no scan came between the two."""
        require_within(target, self.limiter.limits)
        if after_takeover and self._takeover is None and not self.limiter.rate:
            self._takeover = self.target
        self.target, self.given = target, True
        if self.profile:
            self.profile.hold()  # the operator wins, and can still resume

    def follow(self, target: float) -> None:
        """From a primary or a ratio, which cannot be refused."""
        self.target, self.given = self.limiter.limits.clamp(target), True

    def obey_limits(self) -> None:
        self.target = self.limiter.limits.clamp(self.target)

    def stand_by(self, pv: float, track: bool) -> None:
        """While no law controls. A ramp will start from PV, and so does an SP never given."""
        self._takeover = None
        if self.profile:
            self.profile.held_back = False
        nearest = self.limiter.limits.clamp(pv)
        if track or not self.given:
            self.target, self.given = nearest, True
        self.working = nearest if self.limiter.rate else self.target

    def advance(self, pv: float, dt: float, profiled: bool) -> float:
        if self.profile and profiled:
            self.target = self.limiter.limits.clamp(self.profile.advance(self.target, pv, dt))
        target = self.target if self._takeover is None else self._takeover
        self.working, self._takeover = self.limiter.move(self.working, target, dt), None
        return self.working
