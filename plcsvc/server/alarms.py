"""The alarms as a list with times, made from the alarm tags so that the two cannot disagree."""

from collections.abc import Iterable, Iterator, Mapping

from plcsvc.core.tags import Tag
from plcsvc.runtime.messages import Snapshot
from plcsvc.ua.source import AlarmState, Stamped

_LEAVES = ("Active", "Acked", "Priority", "Limit")
_WORDS = {
    "HighHigh": "PV is very high",
    "High": "PV is high",
    "Low": "PV is low",
    "LowLow": "PV is very low",
    "Deviation": "PV is far from SP",
    "BadPV": "PV cannot be trusted",
}


class AlarmList:
    def __init__(self, values: Mapping[str, Stamped]) -> None:
        self._values = values
        self._tags: Mapping[str, Tag] = {}
        self._alarm_of: dict[str, str] = {}
        self.standing: dict[str, AlarmState] = {}  # active, or not yet acknowledged

    def declare(self, tags: Mapping[str, Tag], now: float) -> Iterator[AlarmState]:
        """Yields the alarms that were retained, and those that a reload has changed or removed."""
        self._tags = tags
        names = [name.removesuffix(".Acked") for name in tags if name.endswith(".Acked")]
        names = [name for name in names if name.split(".")[1:-1] == ["Alarms"]]
        self._alarm_of = {f"{name}.{leaf}": name for name in names for leaf in _LEAVES}
        for name in self.standing.keys() - names:
            yield self.standing.pop(name)._replace(active=False, acknowledged=True, time=now)
        yield from self._reconcile(names, now)

    def follow(self, snapshot: Snapshot) -> Iterator[AlarmState]:
        """Yields each change, even of an alarm that came and went between two snapshots."""
        now, alarm_of = snapshot.time, self._alarm_of
        raised = [name for name in snapshot.raised if f"{name}.Acked" in alarm_of]
        for name in raised:
            self.standing[name] = self._read(name, now, now)._replace(
                active=True, acknowledged=False
            )
            yield self.standing[name]
        touched = {alarm_of[tag] for tag in snapshot.readings.keys() & alarm_of.keys()}
        yield from self._reconcile({*raised, *touched}, now)

    def _reconcile(self, names: Iterable[str], now: float) -> Iterator[AlarmState]:
        for name in names:
            before = self.standing.get(name)
            after = self._read(name, *(before.since, before.time) if before else (now, now))
            stands = after.active or not after.acknowledged
            if after != before and (before or stands):
                self.standing[name] = after = after._replace(time=now)
                if not stands:
                    del self.standing[name]
                yield after

    def _read(self, name: str, since: float, time: float) -> AlarmState:
        loop, _, kind = name.split(".")
        active, acked, priority = (self._values[f"{name}.{leaf}"] for leaf in _LEAVES[:3])
        text, limit = f"{loop}: {_WORDS[kind]}", None
        if tag := self._tags.get(f"{name}.Limit"):
            limit = float(self._values[tag.name].value)
            text += f" (limit {f'{limit:g} {tag.unit}'.rstrip()})"
        flags = bool(active.value), bool(acked.value)
        return AlarmState(
            name, *flags, int(priority.value), text, limit, active.quality, since, time
        )
