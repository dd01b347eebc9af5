"""The alarms as a list with times, made from the alarm tags so that the two cannot disagree."""

from collections.abc import Iterator, Mapping

from plcsvc.core.quality import is_good
from plcsvc.core.tags import Tag
from plcsvc.runtime.messages import Snapshot
from plcsvc.ua.source import AlarmState, Stamped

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
        """Yields the end of each alarm that a reload has removed."""
        self._tags = tags
        names = [name.removesuffix(".Acked") for name in tags if name.endswith(".Acked")]
        names = [name for name in names if name.split(".")[1:-1] == ["Alarms"]]
        self._alarm_of = {f"{n}.{leaf}": n for n in names for leaf in ("Active", "Acked")}
        for name in self.standing.keys() - names:
            yield self.standing.pop(name)._replace(active=False, acknowledged=True, time=now)

    def follow(self, snapshot: Snapshot) -> Iterator[AlarmState]:
        """Yields each change, even of an alarm that came and went between two snapshots."""
        now, values, alarm_of = snapshot.time, self._values, self._alarm_of
        raised = [name for name in snapshot.raised if f"{name}.Acked" in alarm_of]
        for name in raised:
            priority = int(values[f"{name}.Priority"].value)
            self.standing[name] = AlarmState(
                name, True, False, priority, self._text(name), now, now
            )
            yield self.standing[name]
        touched = [alarm_of[tag] for tag in snapshot.readings.keys() & alarm_of.keys()]
        for name in self.standing.keys() & {*raised, *touched}:
            active, acked = values[f"{name}.Active"], values[f"{name}.Acked"]
            before = self.standing[name]
            after = before._replace(active=bool(active.value), acknowledged=bool(acked.value))
            if after != before and is_good(active.quality):
                self.standing[name] = after = after._replace(time=now)
                if after.acknowledged and not after.active:
                    del self.standing[name]
                yield after

    def _text(self, name: str) -> str:
        loop, _, kind = name.split(".")
        text = f"{loop}: {_WORDS[kind]}"
        if limit := self._tags.get(f"{name}.Limit"):
            text += f" (limit {f'{self._values[limit.name].value:g} {limit.unit}'.rstrip()})"
        return text
