"""A controlled variable: its measurement, its setpoint or its limits, and its alarms."""

import math

from plcsvc.blocks.mpc.curve import Curve
from plcsvc.blocks.mpc.settings import ControlledSettings
from plcsvc.engine.part import Part, State, carried
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.measurement import Measurement
from plcsvc.parts.setpoint import Setpoint
from plcsvc.parts.signal_alarms import SignalAlarms

_BREACH = 0.001  # PV has broken a limit when it is this share of its range beyond it.


class Controlled(Part):
    _is_fresh: bool = carried(False)  # The device has answered since the last sample.
    _recovering: int = carried(0)  # samples left in which PV returns from a broken limit

    def __init__(self, name: str, settings: ControlledSettings, wiring: Wiring) -> None:
        super().__init__()
        self.name, self.settings = name, settings
        self.pv = Measurement(settings, wiring)
        self.sp: Setpoint | None = None  # The block sets this, unless there are only limits.
        self.alarms = SignalAlarms(wiring, settings.alarms, settings, f"Controlled.{name}")
        self.weight, self.limits = settings.weight, settings.limits
        self.prediction, self.future_sp = Curve(), Curve()
        self.has_a_new_unit = False

    def parts(self) -> dict[str, Part | None]:
        return {"pv": self.pv, "sp": self.sp, "alarms": self.alarms}

    def save(self, for_reload: bool = False) -> State:
        return super().save(for_reload) | {"scale": self.pv.settings.scale}

    def load(self, state: State) -> None:
        self.has_a_new_unit = self.pv.settings.has_another_unit_than(state["scale"])
        super().load(state | {"sp": {}} if self.has_a_new_unit else state)

    def sense(self, dt: float) -> None:
        self.pv.update(dt)
        self._is_fresh |= not self.pv.device.late

    def take_sample(self) -> float:
        """Return PV, or NaN if it is bad or no newer than the last sample."""
        is_fresh, self._is_fresh = self._is_fresh, False
        is_usable = is_fresh and not (self.pv.problem or self.pv.device.stall)
        return self.pv.value if is_usable else math.nan

    def target(self, horizon: int) -> float | None:
        """Return the value at which the plan is to hold PV, if any. Call this once per sample.

        A variable with only limits has no target, except for one horizon after it has broken a
        limit. Otherwise nothing would take back the strong move that brought it inside again.
        """
        if self.sp:
            return self.sp.working
        assert self.limits
        nearest = self.limits.clamp(self.pv.value)
        is_outside = abs(self.pv.value - nearest) > _BREACH * self.settings.range.width
        self._recovering = horizon if is_outside else max(self._recovering - 1, 0)
        return nearest if self._recovering else None

    def update_alarms(self, controlling: bool, dt: float) -> None:
        deviation = self.pv.value - self.sp.working if self.sp and controlling else None
        self.alarms.update(self.pv, deviation, dt)
