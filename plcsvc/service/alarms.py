"""Every alarm's last state, with its times, as the scan reports them."""

import secrets
from collections.abc import Container, Iterable, Iterator
from typing import Any

from plcsvc.core.alarm_state import Action, AlarmState

# These differ between two reports even if the alarm has not changed.
_OF_ONE_REPORT: dict[str, Any] = dict.fromkeys(
    ("action", "user", "time", "since", "event_id", "shelved_for")
)


class AlarmList:
    """`follow` and `doubt` yield the states that clients must be told of."""

    def __init__(self) -> None:
        self.all: dict[str, AlarmState] = {}
        self.standing: dict[str, AlarmState] = {}

    def follow(self, reports: Iterable[AlarmState]) -> Iterator[AlarmState]:
        for report in reports:
            before = self.all.get(report.name)
            if before and not report.action:
                if _is_as_before(report, before):
                    continue
                if report.active != before.active:  # A reload or a restart has changed it.
                    action = Action.CAME if report.active else Action.RETURNED
                    report = report._replace(action=action)
            elif not report.action:  # It has outlived a restart, and is no younger for that.
                report = report._replace(time=report.since or report.time)
            since = report.since or (before.since if before else report.time)
            after = self._enter(report._replace(since=since))
            if after.action or after.stands or (before and before.stands):
                yield after

    def doubt(self, quality: int, now: float, apart_from: str) -> Iterator[AlarmState]:
        """The scan is down, so nobody knows whether they are as they were."""
        for alarm in [each for each in self.all.values() if each.source != apart_from]:
            after = self._enter(
                alarm._replace(quality=quality, time=now, action=Action.NONE, user="")
            )
            if after.stands:
                yield after

    def keep_only(self, tags: Container[str]) -> None:
        """Forget the alarms that a reload has removed."""
        self.all = {name: alarm for name, alarm in self.all.items() if f"{name}.Acked" in tags}

    def _enter(self, alarm: AlarmState) -> AlarmState:
        self.all[alarm.name] = alarm = alarm._replace(event_id=secrets.token_hex(16))
        if alarm.stands:
            self.standing[alarm.name] = alarm
        else:
            self.standing.pop(alarm.name, None)
        return alarm


def _is_as_before(report: AlarmState, before: AlarmState) -> bool:
    same = report._replace(**_OF_ONE_REPORT) == before._replace(**_OF_ONE_REPORT)
    return same and bool(report.shelved_for) == bool(before.shelved_for)
