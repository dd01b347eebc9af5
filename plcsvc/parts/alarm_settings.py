"""The `alarms` tables of blocks that have interlocks, and of their signals."""

from itertools import pairwise
from typing import Any, Self

from pydantic import field_validator, model_validator

from plcsvc.core.settings import Settings, Span, reject, setting
from plcsvc.engine.alarms import AlarmSettings, FaultAlarmTable
from plcsvc.parts.signals import require_inside

_LADDER = ("low_low", "low", "high", "high_high")


class LimitAlarmSettings(AlarmSettings):
    limit: float = setting(..., "The limit, in the unit of PV")
    deadband: float = setting(
        0.0, "The alarm goes once PV is back inside the limit by this much", ge=0
    )


class SignalAlarmTable(Settings):
    high_high: LimitAlarmSettings | None = setting(
        None, "PV is far too high. Default priority: high"
    )
    high: LimitAlarmSettings | None = setting(None, "PV is too high. Default priority: medium")
    low: LimitAlarmSettings | None = setting(None, "PV is too low. Default priority: medium")
    low_low: LimitAlarmSettings | None = setting(None, "PV is far too low. Default priority: high")
    deviation: LimitAlarmSettings | None = setting(
        None,
        "A law controls, and PV is further than the limit from the working setpoint. Default "
        "priority: low",
    )
    bad_pv: AlarmSettings = setting(AlarmSettings, "PV cannot be trusted. Default priority: high")

    @field_validator(*_LADDER, "deviation", mode="before")
    @classmethod
    def _a_number_is_the_limit(cls, value: Any) -> Any:
        return {"limit": value} if isinstance(value, int | float | str) else value

    @model_validator(mode="after")
    def _are_in_order(self) -> Self:
        given = [(key, alarm.limit) for key in _LADDER if (alarm := getattr(self, key))]
        for (lower, below), (key, limit) in pairwise(given):
            if limit <= below:
                reject(key, f"{limit:g} must be above {lower}, {below:g}")
        if self.deviation and self.deviation.limit <= self.deviation.deadband:
            reject("deviation", "its limit must be above 0 and above its deadband")
        return self

    def require_within(self, span: Span, called: str) -> None:
        """Reject a limit outside the span. The caller validates the table that has `alarms`."""
        for key in _LADDER:
            alarm = getattr(self, key)
            require_inside(("alarms", key), alarm and alarm.limit, span, called)


class BlockAlarmTable(FaultAlarmTable):
    interlock: AlarmSettings = setting(
        AlarmSettings, "An interlock is tripped. Default priority: high"
    )


class LoopAlarmTable(SignalAlarmTable, BlockAlarmTable):
    pass
