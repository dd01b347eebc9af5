"""The scan's own process, which no client of the service can make late.

When its link closes it sets its last outputs and stops, so it cannot outlive the service.
"""

import asyncio
import gc
import logging
import signal
import socket
import sys
import time
from functools import partial

from plcsvc.config.build import make_engine, revise
from plcsvc.core.errors import BadInput
from plcsvc.core.speed import LOCKSTEP
from plcsvc.drivers.opcua import OpcUaDriver
from plcsvc.loop.context import Job
from plcsvc.runtime import messages as m
from plcsvc.runtime import real_time
from plcsvc.runtime.law_timer import TICK, keep_watch
from plcsvc.runtime.link import Link
from plcsvc.runtime.lockstep import Lockstep
from plcsvc.runtime.logs import quieten_libraries
from plcsvc.runtime.messages import Load, Log
from plcsvc.runtime.scanner import Scanner
from plcsvc.runtime.stopping import first_to_end

_LOG_BACKLOG = 2**22  # bytes


class _Forwarder(logging.Handler):
    """Hands log lines to the service, so that the scan never waits for a terminal or a disk."""

    def __init__(self, link: Link) -> None:
        super().__init__()
        self._link = link
        self._dropped = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.send(Log(record.levelno, record.name, self.format(record)))

    def send(self, line: Log) -> None:
        if self._link.backlog > _LOG_BACKLOG:
            self._dropped += 1
            return
        if self._dropped:
            text = f"{self._dropped} log lines were lost while the service was not reading"
            self._link.send(Log(logging.WARNING, __name__, text))
            self._dropped = 0
        self._link.send(line)


class ScanProcess:
    def __init__(self, link: Link, load: Load) -> None:
        self._link = link
        self._log = _Forwarder(link)
        logging.basicConfig(level=load.log_level, handlers=[self._log], format="%(message)s")
        quieten_libraries()
        self._settings = settings = load.settings
        self._engine = make_engine(settings, load.blueprints, load.stored)
        drivers = {
            name: OpcUaDriver(
                device, self._engine.devices[name], settings.plc, load.credentials.get(name)
            )
            for name, device in settings.device.items()
        }
        scanner = Lockstep if settings.plc.speed == LOCKSTEP else Scanner
        self._scanner = scanner(settings.plc, self._engine, drivers, self._after_scan, load.paused)
        self._may_publish, self._published = True, 0.0
        self._jobs: dict[int, Job] = {}

    async def run(self) -> None:
        link = self._link
        self._forward_journal()
        link.send(m.Declared(self._engine.tags.tags, self._snapshot()))
        gc.collect()
        gc.freeze()  # a full collection of what start-up made would cost several scans
        if isinstance(await link.receive(), m.Go):
            if self._settings.plc.speed != LOCKSTEP:  # that never sleeps, and has no deadline
                self._scanner.real_time_refusal = real_time.claim(self._settings.plc)
            watch = keep_watch(self._settings.plc.watchdog / 2, self._on_tick)
            await first_to_end(self._scanner.run(), watch, self._obey())

    async def _obey(self) -> None:
        link, engine = self._link, self._engine
        clean = False
        async for message in link:
            match message:
                case m.Taken():
                    self._may_publish = True
                case m.Done(job, result):
                    self._jobs.pop(job).finish(result)
                case m.Command(writes, user):
                    refusals = [engine.write(name, value, user) for name, value in writes]
                    await self._scanner.settle()
                    link.send(m.Answer(refusals, self._snapshot()))
                    self._forward_journal()
                case m.Revise():
                    self._scanner.between_scans(partial(self._revise, message))
                case m.Stop():
                    clean = True
                    break
        await self._scanner.shut_down(clean)
        self._forward_journal()
        link.send(self._snapshot())
        await link.flush()

    def _revise(self, revision: m.Revise) -> None:
        try:
            revise(self._engine, *revision)
        except BadInput as error:
            self._link.send(m.Declared([], self._snapshot(), str(error)))
        else:
            tags = [tag for plan in revision.changed for tag in self._engine.tags_of(plan.name)]
            self._link.send(m.Declared(tags, self._snapshot()))

    def _after_scan(self) -> None:
        self._forward_journal()
        for job in self._engine.context.take_jobs():
            self._jobs[id(job)] = job
            self._link.send(m.Work(id(job), job.work))
        if not self._scanner.paused:  # or else the answer to StepTo carries the news
            self._publish()

    def _on_tick(self) -> None:
        self._link.send(m.Alive())
        if time.monotonic() - self._published > TICK:  # a slow or paused scan hides no change
            self._publish()

    def _publish(self) -> None:
        if self._may_publish:
            self._may_publish, self._published = False, time.monotonic()
            self._link.send(self._snapshot())

    def _snapshot(self) -> m.Snapshot:
        context = self._engine.context
        changes, context.changes = context.changes, []
        raised, context.raised = list(context.raised), {}
        readings = self._engine.changes()
        return m.Snapshot(time.time(), readings, context.retained.take_unsaved(), changes, raised)

    def _forward_journal(self) -> None:
        for source, message, abnormal in self._engine.journal:
            level = logging.WARNING if abnormal else logging.INFO
            self._log.send(Log(level, source, f"{source}: {message}"))
        self._engine.journal.clear()


async def _main(descriptor: int) -> None:
    link = await Link.over(socket.socket(fileno=descriptor))
    try:
        if isinstance(load := await link.receive(), Load):
            await ScanProcess(link, load).run()
    finally:
        link.close()


if __name__ == "__main__":
    # A service manager signals every process at once; the service decides when the scan stops.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    sys.path.append(sys.argv[2])
    asyncio.run(_main(int(sys.argv[1])))
