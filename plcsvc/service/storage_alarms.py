"""The service's own alarms: one for each kind of stored data."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from plcsvc.core.table import Point
from plcsvc.engine.alarms import Alarm, AlarmSettings, alarm_points
from plcsvc.engine.context import AlarmReport, Context
from plcsvc.engine.image import Problem
from plcsvc.storage.health import Health

KEY = "service/alarms"
KINDS = "State", "History", "Users", "Certificate"
_MOST_LOSSES = 3


class StorageAlarms:
    """Each is active while its storage fails, and after a loss until someone acknowledges that."""

    def __init__(self, healths: Mapping[str, Health], stored: Any) -> None:
        self._healths, self._context = healths, Context(0.0)
        self.all = {
            kind: Alarm("PLC", kind, AlarmSettings(), "high", self._context) for kind in KINDS
        }
        self._losses: dict[str, list[str]] = {kind: [] for kind in KINDS}
        for kind, alarm in self.all.items():
            alarm.can_be_a_consequence, alarm.input = False, "Running"
            with suppress(LookupError, TypeError, ValueError):
                alarm.restore(stored[kind]["alarm"])
                self._losses[kind] = [*map(str, stored[kind]["losses"])]
            self._context.report(alarm.report())

    def reason(self, kind: str) -> str:
        health = self._healths.get(kind)
        return "; ".join(filter(None, [health.problem if health else "", *self._losses[kind]]))

    def stands(self, kind: str) -> bool:
        return self.all[kind].active or not self.all[kind].acknowledged

    def update(self) -> list[AlarmReport]:
        for kind, alarm in self.all.items():
            health, losses = self._healths.get(kind), self._losses[kind]
            if alarm.acknowledged:
                losses.clear()
            while health and health.losses:
                losses[:] = [*losses, health.losses.popleft()][-_MOST_LOSSES:]
            reason = self.reason(kind)
            anew = reason not in alarm.message  # It has something more to say.
            alarm.update(Problem(reason) if reason else None, 0.0, anew)
        self._context.journal.clear()  # Each storage has logged it in its own words.
        return self._context.take_alarms()

    def save(self) -> dict[str, Any] | None:
        standing = {
            kind: {"alarm": alarm.save(), "losses": list(self._losses[kind])}
            for kind, alarm in self.all.items()
            if self.stands(kind)
        }
        return standing or None

    def points(self) -> Iterator[Point]:
        return alarm_points(self.all.values())
