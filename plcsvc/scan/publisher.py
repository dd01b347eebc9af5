"""Tells the service what has changed: tags, alarms, retained state and the log."""

import logging
import time

from plcsvc.core.quality import GOOD
from plcsvc.core.table import Reading
from plcsvc.engine.engine import Engine
from plcsvc.scan import messages as m
from plcsvc.scan.pipe import Pipe

_LOG_BACKLOG = 2**22  # bytes
_MOST_BLOCKS = 250  # When a device is lost, to look at all its loops at once would cost many scans.


class LogForwarder(logging.Handler):
    """Hands log lines to the service, so that the scan never waits for a terminal or a disk."""

    def __init__(self, pipe: Pipe) -> None:
        super().__init__()
        self._pipe = pipe
        self._dropped = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.send([(record.levelno, record.name, self.format(record))])

    def send(self, lines: list[m.Line]) -> None:
        if self._pipe.backlog > _LOG_BACKLOG:
            self._dropped += len(lines)
            return
        if self._dropped:
            text = f"{self._dropped} log lines were lost while the service was not reading"
            lines, self._dropped = [(logging.WARNING, __name__, text), *lines], 0
        self._pipe.send(m.Log(lines))


class Publisher:
    """A snapshot goes only when the last has been taken. Until then, changes coalesce."""

    def __init__(self, engine: Engine, pipe: Pipe, log: LogForwarder, source_times: bool) -> None:
        """`source_times` says that a device's own timestamps are passed on."""
        self._engine, self._pipe, self._log = engine, pipe, log
        self._has_source_times = source_times
        self._is_taken = True
        self._pause = 0.0
        self.published_at = 0.0
        self._held: dict[str, Reading] = {}
        self._gauges_named = 0
        self._not_good: set[str] = set()

    def taken(self, pause: float) -> None:
        self._is_taken, self._pause = True, pause

    def publish(self, next_chance: float = float("inf")) -> None:
        """What is not news may wait, if another chance comes in that many seconds."""
        if not self._is_taken:
            return
        now = time.monotonic()
        if now + next_chance < self.published_at + self._pause and not self._has_news():
            return
        self._is_taken, self.published_at = False, now
        self._pipe.send(self.snapshot(whole=False))

    def snapshot(self, after_writes: bool = False, whole: bool = True) -> m.Snapshot:
        """One that is not `whole` may leave the steady tags of some blocks for the next."""
        engine, context = self._engine, self._engine.context
        self._gather(after_writes)
        while whole and context.steady_tags_stale:
            self._pipe.send(m.Alive())
            self._gather(after_writes)
        readings, self._held = self._held | engine.tags.loose.changes(), {}
        changes, context.audit_log = context.audit_log, []
        unsaved, alarms, gauges = engine.take_unsaved(), context.take_alarms(), context.gauges
        names = list(gauges.places) if len(gauges.places) > self._gauges_named else ()
        self._gauges_named, stamps = len(gauges.places), {}
        if self._has_source_times:
            stamps = engine.tags.source_times([*gauges.places, *readings])
        latched, context.has_latched = context.has_latched, False
        news = readings, unsaved, changes, alarms
        return m.Snapshot(time.time(), *news, False, stamps, gauges.values[:], names, latched)

    def forward_journal(self) -> None:
        if journal := self._engine.journal:
            self._log.send(
                [
                    (logging.WARNING if abnormal else logging.INFO, source, f"{source}: {message}")
                    for source, message, abnormal in journal
                ]
            )
            journal.clear()

    def _has_news(self) -> bool:
        """News is anything but another value of an analogue tag."""
        context = self._engine.context
        return (
            bool(context.steady_tags_stale or context.alarms or context.audit_log) or self._gather()
        )

    def _gather(self, after_writes: bool = False) -> bool:
        """Says whether it found news."""
        found, news = self._engine.changes(after_writes, _MOST_BLOCKS), False
        for name, (value, quality) in found.items():
            if quality != GOOD:
                news = True
                self._not_good.add(name)
            elif name in self._not_good:
                news = True
                self._not_good.remove(name)
            news = news or type(value) is not float
        self._held |= found
        return news
