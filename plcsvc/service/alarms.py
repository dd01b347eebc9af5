"""The alarms that stand, with their times, as the scan reports them."""

from collections.abc import Iterable, Iterator
from typing import Any

from plcsvc.core.quality import GOOD
from plcsvc.engine.context import AlarmReport
from plcsvc.ua.source import AlarmState


class AlarmList:
    """Each method yields the alarms that it has changed."""

    def __init__(self) -> None:
        self.standing: dict[str, AlarmState] = {}  # active, or not yet acknowledged

    def follow(self, reports: Iterable[AlarmReport], now: float) -> Iterator[AlarmState]:
        for report in reports:
            before = self.standing.get(report.name)
            since = now if report.came or before is None else before.since
            message, changed = f"{report.source}: {report.message}", before.time if before else now
            fields: dict[str, Any] = report._asdict() | {"message": message}
            del fields["came"]
            after = AlarmState(**fields, quality=GOOD, since=since, time=changed)
            stands = after.active or not after.acknowledged
            if after != before and (before or stands):
                self.standing[after.name] = after = after._replace(time=now)
                if not stands:
                    del self.standing[after.name]
                yield after

    def doubt(self, quality: int, now: float, apart_from: str) -> Iterator[AlarmState]:
        """The scan is down, so nobody knows whether they still stand."""
        for name, alarm in self.standing.items():
            if alarm.source != apart_from:
                self.standing[name] = alarm._replace(quality=quality, time=now)
                yield self.standing[name]
