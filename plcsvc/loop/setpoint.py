"""The setpoint: the operator's target, and the working value that ramps toward it."""

from plcsvc.core.tags import require_within
from plcsvc.loop.limiter import Limiter
from plcsvc.loop.settings import LoopSettings


class Setpoint:
    def __init__(self, settings: LoopSettings) -> None:
        self.limiter = Limiter(settings.pv.range, settings.sp_limits, settings.sp_rate)
        self._given = settings.sp is not None
        self.target = self.limiter.limits.low if settings.sp is None else settings.sp
        self.working = self.target

    def set(self, target: float) -> None:
        require_within(target, self.limiter.limits)
        self.target, self._given = target, True

    def obey_limits(self) -> None:
        self.target = self.limiter.limits.clamp(self.target)

    def stand_by(self, pv: float, track: bool) -> None:
        """While no law controls. A ramp will start from PV, and so does an SP never given."""
        nearest = self.limiter.limits.clamp(pv)
        if track or not self._given:
            self.set(nearest)
        self.working = nearest if self.limiter.rate else self.target

    def advance(self, dt: float) -> float:
        self.working = self.limiter.move(self.working, self.target, dt)
        return self.working
