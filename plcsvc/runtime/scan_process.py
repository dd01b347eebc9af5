"""The scan's own process, which no client of the service can make late.

It stops when its link closes, so it cannot outlive the service.
"""

import asyncio
import gc
import logging
import signal
import socket
import sys
import time

from plcsvc.config.plc import load_plc
from plcsvc.drivers.opcua import OpcUaDriver
from plcsvc.loop.context import Job
from plcsvc.runtime.link import Link
from plcsvc.runtime.logs import quieten_libraries
from plcsvc.runtime.messages import (
    Answer,
    Command,
    Done,
    Go,
    Load,
    Loaded,
    Log,
    Snapshot,
    Taken,
    Work,
)
from plcsvc.runtime.scanner import Scanner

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
        settings, self._engine = load_plc(load.document, load.stored)
        drivers = {
            name: OpcUaDriver(device, self._engine.devices[name])
            for name, device in settings.device.items()
        }
        self._scanner = Scanner(settings.plc, self._engine, drivers, self._after_scan)
        self._may_publish = True
        self._jobs: dict[int, Job] = {}

    async def run(self) -> None:
        link, engine = self._link, self._engine
        link.send(Loaded(engine.tags.tags, self._snapshot()))
        gc.collect()
        gc.freeze()  # a full collection of what start-up made would cost several scans
        async with asyncio.TaskGroup() as tasks:
            scanning = None
            async for message in link:
                match message:
                    case Go():
                        scanning = tasks.create_task(self._scanner.run())
                    case Taken():
                        self._may_publish = True
                    case Done(job, result):
                        self._jobs.pop(job).finish(result)
                    case Command(writes, user):
                        refusals = [engine.write(name, value, user) for name, value in writes]
                        link.send(Answer(refusals, self._snapshot()))
                        self._forward_journal()
            if scanning:
                scanning.cancel()

    def _after_scan(self) -> None:
        self._forward_journal()
        for job in self._engine.context.take_jobs():
            self._jobs[id(job)] = job
            self._link.send(Work(id(job), job.work))
        if self._may_publish:
            self._may_publish = False
            self._link.send(self._snapshot())

    def _snapshot(self) -> Snapshot:
        return Snapshot(
            time.time(), self._engine.tags.changes(), self._engine.context.retained.take_unsaved()
        )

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
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    asyncio.run(_main(int(sys.argv[1])))
