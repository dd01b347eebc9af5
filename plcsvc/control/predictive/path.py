"""The keys that give the model of one path. They are the ones that `identify` prints."""

from typing import TYPE_CHECKING, Self

from pydantic import model_validator

from plcsvc.core.duration import Duration
from plcsvc.core.parameters import ParameterModel, parameter
from plcsvc.core.settings import reject

if TYPE_CHECKING:
    from plcsvc.control.process import Process

_SLIGHTEST = 1e-9  # A lag that is shorter than this many seconds is none.
_LONGEST = 1e9


class PathParameters(ParameterModel):
    gain: float = parameter(0.0, "Steady gain", "{pv}/{out}")
    gain_per_second: float = parameter(0.0, "Instead, if the process integrates", "{pv}/({out}·s)")
    time_constant: Duration = parameter(0.0, "Time constant", le=_LONGEST)
    second_time_constant: Duration = parameter(0.0, "A second one, if it has two", le=_LONGEST)
    damping: float = parameter(1.0, "Under 1 if it oscillates", ge=0.01, le=1)
    dead_time: Duration = parameter(0.0, "Dead time")

    @model_validator(mode="after")
    def _is_one_kind_of_process(self) -> Self:
        if self.gain and self.gain_per_second:
            reject("gain_per_second", "takes the place of `gain`; keep one of them")
        if not (self.gain or self.gain_per_second):
            reject("gain", "is required, and not 0; give it, or `gain_per_second` for a level")
        if self.second_time_constant and (self.gain_per_second or self.damping < 1):
            reject("second_time_constant", "is only for a process that settles without swinging")
        if self.damping < 1 and (self.gain_per_second or self.time_constant < _SLIGHTEST):
            reject("damping", "goes with `gain` and `time_constant`; give those, or remove it")
        return self

    def process(self) -> "Process":
        from plcsvc.control.process import Process  # It needs numpy, which is slow to load.

        second = self.time_constant if self.damping < 1 else self.second_time_constant
        lags = sorted(lag for lag in (self.time_constant, second) if lag >= _SLIGHTEST)
        gain, integrates = self.gain or self.gain_per_second, not self.gain
        return Process(gain, tuple(lags[::-1]), self.dead_time, self.damping, integrates)
