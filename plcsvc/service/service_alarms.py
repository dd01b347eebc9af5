"""The service's own alarms: about each kind of stored data, and about its processes."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from plcsvc.core.alarm_state import AlarmState
from plcsvc.core.table import Point
from plcsvc.engine.alarms import Alarm, AlarmSettings, alarm_points
from plcsvc.engine.context import NOBODY, Context
from plcsvc.engine.image import Problem
from plcsvc.engine.wiring import Wiring
from plcsvc.scan import downtime
from plcsvc.storage.health import Health

KEY = "service/alarms"
STORAGE = "State", "History", "Users", "Certificate"
PROCESSES = "Scan", "Task"
KINDS = *STORAGE, *PROCESSES
_MOST_LOSSES = 3


class ServiceAlarms:
    """One alarm for each kind: active during a problem, and after a loss until acknowledged."""

    def __init__(self, healths: Mapping[str, Sequence[Health]], stored: Any) -> None:
        self._healths, self._context = healths, Context(0.0, wall_time=time.time)
        wiring = Wiring("PLC", KEY, {}, self._context)
        self.all = {kind: Alarm(wiring, kind, AlarmSettings(), "high") for kind in KINDS}
        self._losses: dict[str, list[str]] = {kind: [] for kind in KINDS}
        self._supervised_at, self._stamp = time.monotonic(), downtime.stamp()
        for kind, alarm in self.all.items():
            alarm.can_be_a_consequence, alarm.input = False, "Running"
            with suppress(LookupError, TypeError, ValueError):
                alarm.load(stored[kind]["alarm"])
                self._losses[kind] = [*map(str, stored[kind]["losses"])]
                alarm.count_outage(downtime.since(stored[kind]["shelved_at"]))
            self._context.report(alarm.report())

    def reason(self, kind: str) -> str:
        problems = (health.problem for health in self._healths[kind])
        return "; ".join(filter(None, [*problems, *self._losses[kind]]))

    def stands(self, kind: str) -> bool:
        return self.all[kind].active or not self.all[kind].acknowledged

    @contextmanager
    def on_behalf_of(self, user: str) -> Iterator[None]:
        """Record the writes to the alarms' tags within the block as that user's."""
        self._context.user = NOBODY._replace(name=user)
        try:
            yield
        finally:
            self._context.user = NOBODY

    def update(self) -> list[AlarmState]:
        # Time passes in whole seconds, so that a shelving is not saved more often than that.
        if seconds := int(time.monotonic() - self._supervised_at):
            self._supervised_at, self._stamp = self._supervised_at + seconds, downtime.stamp()
            for alarm in self.all.values():
                alarm.supervise(seconds)
        for kind, alarm in self.all.items():
            losses = self._losses[kind]
            if alarm.acknowledged and not alarm.shelved_for:
                losses.clear()
            for health in self._healths[kind]:
                while health.losses:
                    losses[:] = [*losses, health.losses.popleft()][-_MOST_LOSSES:]
            reason = self.reason(kind)
            has_more_to_say = reason not in alarm.message
            alarm.update(Problem(reason) if reason else None, 0.0, has_more_to_say)
        self._context.journal.clear()  # Each Health has logged its own line.
        return self._context.take_alarms()

    def save(self) -> dict[str, Any] | None:
        standing = {
            kind: {
                "alarm": alarm.save(),
                "losses": list(self._losses[kind]),
                "shelved_at": self._stamp if alarm.shelved_for else None,
            }
            for kind, alarm in self.all.items()
            if self.stands(kind) or alarm.shelved_for
        }
        return standing or None

    def points(self) -> Iterator[Point]:
        return alarm_points(self.all.values())
