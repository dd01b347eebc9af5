"""The running PLC as a source of tags: the scan process's, and the service's own."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, groupby, zip_longest
from pathlib import Path
from typing import Any, Protocol

from plcsvc.config.build import load_plc
from plcsvc.config.own_laws import require_harmless
from plcsvc.config.plc import PlcFile
from plcsvc.core.alarm_state import Action, AlarmState
from plcsvc.core.directory import TagDirectory
from plcsvc.core.errors import BadInput
from plcsvc.core.quality import NO_COMMUNICATION
from plcsvc.core.speed import LOCKSTEP
from plcsvc.core.table import Point, TagTable, attribute, button, under
from plcsvc.core.tags import Kind, Refusal, Role, Tag, User, Why
from plcsvc.engine.block_tags import LAST_REFUSAL
from plcsvc.engine.context import Change
from plcsvc.files.document import Document
from plcsvc.scan.lockstep import Lockstep
from plcsvc.scan.messages import Snapshot
from plcsvc.scan.scanner import Scanner
from plcsvc.security.setup import ServerSecurity
from plcsvc.service import service_alarms
from plcsvc.service.alarms import AlarmList
from plcsvc.service.historian import Historian
from plcsvc.service.missed_scans import MissedScans
from plcsvc.service.service_alarms import ServiceAlarms
from plcsvc.service.state_writer import StateWriter
from plcsvc.service.supervisor import KeepWaiting, PartlyRevised, Supervisor
from plcsvc.storage.alarm_journal import Place
from plcsvc.storage.health import Health
from plcsvc.storage.store import Store
from plcsvc.ua.source import Stamped, Write

HAS_HISTORY = "service/has_history"  # retained, so that the loss of the file is noticed
_PAUSE = 0.1  # seconds

log = logging.getLogger(__name__)


class Outlet(Protocol):
    """Something that serves the tags to clients."""

    def notify(self, names: Iterable[str]) -> None: ...

    def announce(self, alarm: AlarmState) -> None: ...

    def redeclare(self) -> None: ...

    @property
    def has_clients(self) -> bool: ...


class Plc:
    """A TagSource and an AlarmSource.

    `read_file` reads the controller file anew, with the command's overrides.
    """

    def __init__(
        self,
        scan: Supervisor,
        state_writer: StateWriter,
        historian: Historian | None,
        read_file: Callable[[], Document],
        tasks: Health,
        security: ServerSecurity | None = None,
    ) -> None:
        self._scan, self._state, self._read_file = scan, state_writer, read_file
        self.historian, self._tasks = historian, tasks
        self.revision = 0  # counts the changes to the set of tags
        self._scanned = time.monotonic()
        self.alarms, self.missed_scans = AlarmList(), MissedScans()
        self._security = security
        healths = {
            "State": [state_writer.health, state_writer.content],
            "History": [historian.health] if historian else [],
            "Users": [security.authenticator.health] if security else [],
            "Certificate": [security.pki.health] if security else [],
            "Scan": [scan.health],
            "Task": [tasks],
        }
        self.service_alarms = ServiceAlarms(healths, state_writer.values.get(service_alarms.KEY))
        self.outlets: list[Outlet] = []
        scan.pause = self._pause
        self.last_reload = self.last_refusal = ""
        self.reload_failed = False
        self.reloaded: Document | None = None  # what the last successful reload took in
        self.outdated_files: list[Path] = []  # changed since the start, and no reload reads them
        self._reloading, self._reloads = asyncio.Lock(), 0
        self.own = TagTable(under("PLC", self._points()))
        self._own_values: dict[str, Stamped] = {}
        self.publish_own()
        self._redeclare()

    @property
    def tags(self) -> TagDirectory:
        return self.declared

    @property
    def settings(self) -> PlcFile:
        return self._scan.settings

    @property
    def retained(self) -> Mapping[str, Any]:
        return self._state.values

    @property
    def stall(self) -> str:
        """Why the scan is not running as it should, if it is not."""
        plc, silent = self.settings.plc, time.monotonic() - self._scanned
        if not self._scan.running:
            return "the scan process is not running"
        if plc.speed == LOCKSTEP:
            return ""  # it may wait for its plant for any length of time
        overdue = silent > 2 * plc.wall_period + 2 * self.settings.longest_timeout + plc.watchdog
        return f"no scan has run for {silent:.0f} s" if overdue else ""

    @property
    def ill_health(self) -> str:
        """Why the health check fails, if it does. The text is shown without a login."""
        if self._tasks.problem:
            return "a task has died; see the alarm PLC.Alarms.Task"
        if self._state.content.problem:
            return "a block's state cannot be stored; see the alarm PLC.Alarms.State"
        return self.stall

    @property
    def availability(self) -> float | None:
        """The share of the devices that are connected, or None if nothing is being scanned."""
        if self.stall:
            return None
        links = [self.sample(f"Devices.{name}.Connected").value for name in self.settings.device]
        return sum(map(bool, links)) / len(links) if links else 1.0

    @property
    def alarm_states(self) -> Mapping[str, AlarmState]:
        return self.alarms.all

    async def read_journal(
        self, first: Place, last: Place, most: int
    ) -> list[tuple[Place, AlarmState]]:
        return await self._state.read_journal(first, last, most)

    @property
    def records(self) -> StateWriter:
        return self._state

    def record(self, change: Change) -> None:
        """A change that did not pass through the scan."""
        self._state.take(Snapshot(time.time(), {}, {}, [change]))

    def refresh(self) -> None:
        """Snapshots arrive by themselves."""

    def sample(self, name: str) -> Stamped:
        scan = self._scan
        return self._own_values.get(name) or scan.with_source_times.get(name) or scan.values[name]

    def publish(self, snapshot: Snapshot) -> None:
        if "PLC.ScanCount" in snapshot.readings:
            self._scanned = time.monotonic()
        if self.historian:
            self.historian.follow(snapshot)
        for outlet in self.outlets:
            outlet.notify(chain(snapshot.readings, self._scan.values.moved()))
        if snapshot.scan_lost:
            self._announce(self.alarms.doubt(NO_COMMUNICATION, snapshot.time, apart_from="PLC"))
            self.publish_own()  # The alarm must come, however soon the scan is back.
        self.follow_alarms(snapshot.alarms)

    def follow_alarms(self, reports: Sequence[AlarmState]) -> None:
        if not reports:
            return
        changed = list(self.alarms.follow(reports))
        for alarm in changed:
            if alarm.action:
                self._state.journal(alarm)
        self._announce(
            alarm
            for alarm, following in zip_longest(changed, changed[1:])
            if not _is_comment_on(alarm, following)
        )

    def publish_own(self) -> None:
        if self._security:
            self._security.authenticator.look_at_users()
        self.follow_alarms(self.service_alarms.update())
        self._state.put(service_alarms.KEY, self.service_alarms.save())
        if self.historian:
            self._state.put(HAS_HISTORY, self.historian.exists or None)
        if "PLC.ScanCount" in self._scan.tags:
            values = self._scan.values
            scans, missed = (int(values[f"PLC.{n}"].value) for n in ("ScanCount", "MissedScans"))
            self.missed_scans.note(time.monotonic(), scans, missed)
        changed = self._own_changes()
        for outlet in self.outlets:
            outlet.notify(changed)

    async def write(self, writes: Sequence[Write], user: User) -> list[Refusal | None]:
        refusals: list[Refusal | None] = []
        for own, group in groupby(writes, lambda write: write[0] in self.own):
            if own:
                refusals += [await self._write_own(write, user) for write in group]
                self.publish_own()
                await self._state.saved()
            else:
                refusals += await self._scan.write(list(group), user)
                health = self._state.health
                if health.problem or health.losses or self._state.content.problem:
                    self.publish_own()  # A read that follows must show the alarm.
        return refusals

    async def reload(
        self,
        who: str,
        read_file: Callable[[], Document] | None = None,
        keep_waiting: KeepWaiting | None = None,
    ) -> str:
        """Read the controller file again, and apply it. Returns the reason if that was refused.

        With `keep_waiting` it waits for a batch or a relay test, but gives way to a newer reload.
        """
        self._reloads = number = self._reloads + 1

        async def wait_on(obstacle: str) -> bool:
            if self.last_reload != (text := f"waiting, since {obstacle}"):
                log.warning("reload: %s", text)
            self.last_reload, self.reload_failed = text, True
            return bool(keep_waiting and await keep_waiting(obstacle)) and number == self._reloads

        async with self._reloading:
            problem = ""
            try:
                await require_harmless(await asyncio.to_thread(Document.read, self._scan.path))
                document = await asyncio.to_thread(read_file or self._read_file)
                settings = await asyncio.to_thread(self._load, document)
                changed, removed = await self._scan.revise(settings, keep_waiting and wait_on)
            except BadInput as error:
                problem = "; ".join(str(error).splitlines())
                self.last_reload = f"nothing was changed: {problem}"
                if isinstance(error, PartlyRevised):
                    self.last_reload = f"only some blocks were changed: {problem}; reload again"
            else:
                self.reloaded = document
                done = [f"{name} loaded" for name in changed]
                done += [f"{name} removed" for name in removed]
                self.last_reload = ", ".join(done) or "the file has not changed"
                self.record(Change(who, "PLC.Reload", "", self.last_reload))
                self._redeclare()
            self.reload_failed = bool(problem)
            log.log(logging.ERROR if problem else logging.INFO, "reload: %s", self.last_reload)
            self.publish_own()
            return problem

    def _pause(self) -> float:
        """An OPC UA client may want every scan's values. The page and the history need fewer."""
        if any(outlet.has_clients for outlet in self.outlets):
            return 0.0
        return min(_PAUSE, self.settings.history.interval / 2)

    def _redeclare(self) -> None:
        scanned = self._scan.tags
        self.declared = TagDirectory([*scanned.loose.values(), *self.own.tags], scanned.blocks)
        self.revision += 1
        self.alarms.keep_only(self.declared)
        if self.historian:
            self.historian.declare({tag.name: tag for tag in scanned.where(lambda t: t.history)})
        self._scan.values.keep_only(scanned)
        for outlet in self.outlets:
            outlet.redeclare()

    def _announce(self, alarms: Iterable[AlarmState]) -> None:
        for alarm in alarms:
            for outlet in self.outlets:
                outlet.announce(alarm)

    def _load(self, document: Document) -> PlcFile:
        settings, _ = load_plc(document)
        for table in PlcFile.model_fields:
            if getattr(settings, table) != getattr(self._scan.settings, table):
                raise BadInput(
                    document.blame(table, "can change only at a restart; undo it, or restart")
                )
        return settings

    async def _write_own(self, write: Write, user: User) -> Refusal | None:
        name, value = write
        try:
            with self.service_alarms.on_behalf_of(user.name):
                before, accepted = self.own.read(name), self.own.write(name, value, user.role)
            if name != "PLC.Reload":
                if accepted != before:
                    self.record(Change(user.name, name, before, accepted))
            # Shielded, so that a client that hangs up cannot cut it short.
            elif accepted and (problem := await asyncio.shield(self.reload(user.name))):
                raise Refusal(Why.INVALID_STATE, problem)
        except Refusal as refusal:
            self.last_refusal = f"{name.partition('.')[2]}: {refusal}"
            return refusal
        return None

    def _own_changes(self) -> Iterable[str]:
        changes, now = self.own.changes(), time.time()
        self._own_values |= {name: Stamped(*reading, now) for name, reading in changes.items()}
        return changes

    def _points(self) -> Iterator[Point]:
        scan, reason = self._scan, self.service_alarms.reason
        yield attribute(Tag("Running", Kind.BOOLEAN, "The scan process is up"), scan, "running")
        yield attribute(Tag("Restarts", Kind.INT, "Times it has been restarted"), scan, "restarts")
        tag = Tag("StateAlarm", Kind.BOOLEAN, "The retained state is damaged, or cannot be saved")
        yield Point(tag, lambda: bool(reason("State")))
        tag = Tag("StateReason", Kind.STRING, "What is wrong with it")
        yield Point(tag, lambda: reason("State"))
        tag = Tag("HistoryReason", Kind.STRING, "What is wrong with the history")
        yield Point(tag, lambda: reason("History"))
        yield button("Reload", "read the controller file again", lambda: None, Role.ENGINEER)
        yield attribute(Tag("LastReload", Kind.STRING, "What that came to"), self, "last_reload")
        yield attribute(LAST_REFUSAL, self, "last_refusal")
        yield from self.service_alarms.points()


def _is_comment_on(alarm: AlarmState, following: AlarmState | None) -> bool:
    """An acknowledgement with a comment is two entries in the journal, but one event to clients."""
    if alarm.action is not Action.COMMENTED or following is None:
        return False
    return (following.name, following.action) == (alarm.name, Action.ACKNOWLEDGED)


def declared_tags(document: Document) -> list[Tag]:
    """Those that the service would serve, without starting anything."""
    settings, engine = load_plc(document)
    scanner = Lockstep if settings.plc.speed == LOCKSTEP else Scanner
    scanner(settings.plc, engine, {}, lambda: None)
    state_writer = StateWriter(Store(Path()))
    scan = Supervisor(settings, Path(), state_writer, {})
    plc = Plc(scan, state_writer, None, lambda: document, Health(""))
    return [*engine.tags.tags, *plc.own.tags]
