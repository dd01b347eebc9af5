"""The alarms that stand, with their times, as the scan reports them."""

from collections.abc import Container, Iterable, Iterator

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
            after = AlarmState(
                name=report.name,
                active=report.active,
                acknowledged=report.acknowledged,
                priority=report.priority,
                message=f"{report.source}: {report.message}",
                limit=report.limit,
                quality=GOOD,
                since=since,
                time=before.time if before else now,
                source=report.source,
                kind=report.kind,
                input=report.input,
                cause=report.cause,
            )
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

    def keep_only(self, tags: Container[str], now: float) -> Iterator[AlarmState]:
        """After a reload, which may have removed some."""
        for name in [name for name in self.standing if f"{name}.Acked" not in tags]:
            yield self.standing.pop(name)._replace(active=False, acknowledged=True, time=now)
