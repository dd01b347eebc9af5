"""The controller service: an OPC UA server in front of the scan process."""

import asyncio
import logging
import signal
from collections.abc import Callable
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from plcsvc import startup
from plcsvc.config.build import blamed_on
from plcsvc.config.plc import PlcFile
from plcsvc.files.document import Document
from plcsvc.host.collector import collector_paused, settle_memory
from plcsvc.host.listen import require_free
from plcsvc.host.stopping import Jobs, supervised
from plcsvc.security.authenticator import Authenticator
from plcsvc.security.setup import server_security
from plcsvc.service.alive_file import keep_alive_file
from plcsvc.service.file_watch import RAN_WITH_END, FileWatch
from plcsvc.service.historian import Historian
from plcsvc.service.plc import HAS_HISTORY, Plc
from plcsvc.service.scan_child import ScanChild
from plcsvc.service.state_writer import StateWriter
from plcsvc.service.supervisor import Supervisor
from plcsvc.storage.health import Health
from plcsvc.storage.lock import scan_lock
from plcsvc.storage.store import Store

_PROBATION = 3.0  # seconds that a restarted task must survive to count as running

log = logging.getLogger(__name__)


class Page(Protocol):
    """The web server, which is built on this package."""

    def listen(self) -> None: ...

    async def serve(
        self, plc: Plc, authenticator: Authenticator, credentials: dict[str, Any]
    ) -> None: ...


class _TaskHealth(Health):
    """Has a problem from the death of a task until none has died for a while."""

    publish: Callable[[], None] | None = None  # set once there are alarms to raise
    _recovery: asyncio.TimerHandle | None = None

    def died(self, what: str) -> None:
        self.failing(what)
        if self._recovery:
            self._recovery.cancel()
        self._recovery = asyncio.get_running_loop().call_later(_PROBATION, self.working)
        if self.publish:
            self.publish()


async def serve(
    document: Document,
    settings: PlcFile,
    read_file: Callable[[], Document],
    cold: bool,
    paused: bool,
    page: Page | None,
    child: ScanChild,
    watch: FileWatch | None = None,
    alive_file: Path | None = None,
    trust_backup: bool = False,
) -> None:
    hang_up = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hang_up.set)
    if startup.hung_up:
        hang_up.set()
    endpoint = settings.opcua.endpoint
    remedy = f"change opcua.endpoint in {document.path}"
    require_free(endpoint, remedy)

    for warning in settings.warnings():
        log.warning("%s", document.blame("", warning))

    async with AsyncExitStack() as stack:
        # What can refuse the start comes first, since a cold start forgets the retained state.
        state = document.resolve(settings.plc.state_dir)
        if page:
            page.listen()
        security = server_security(document, settings.opcua, state, "plcsvc")
        credentials = {
            n: d.credentials(document, security.pki) for n, d in settings.drivers.items()
        }

        store = Store(state)
        stack.callback(store.close)
        store.open(cold, trust_backup)
        state_writer = StateWriter(store)
        tasks = _TaskHealth("every task is running again")
        keep_running = partial(supervised, report=tasks.died)
        await stack.enter_async_context(keep_running({"saves the state": state_writer.run}))
        stack.push_async_callback(state_writer.saved)

        if watch:
            watch.require_whole(document, state_writer.values)
        else:
            state_writer.put(RAN_WITH_END, None)

        locks = await stack.enter_async_context(scan_lock(state))
        scan = Supervisor(settings, document.path, state_writer, credentials, locks)
        historian = None
        if settings.history.enabled:
            had_history = bool(state_writer.values.get(HAS_HISTORY))
            historian = Historian(state, settings.history, scan.values, had_history)
            stack.push_async_callback(historian.close)
        stack.push_async_callback(scan.stop)
        await scan.spawn(paused, child)
        with collector_paused():
            from plcsvc.ua.server.server import TagServer  # It loads while the scan process does.

            with blamed_on(document):
                alarms = (await scan.load()).alarms
            plc = Plc(scan, state_writer, historian, read_file, tasks, security)
            plc.follow_alarms(alarms)
            del alarms  # This function lasts as long as the service does.
            server = TagServer("plcsvc", security, plc, historian, plc, lambda: plc.availability)
            settle_memory()
        plc.outlets.append(server)
        tasks.publish = plc.publish_own
        await stack.enter_async_context(server.serving(remedy, tasks.died))
        jobs: Jobs = {
            "watches the scan process": scan.run_watchdog,
            "reloads at SIGHUP": partial(_reload_on, hang_up, plc),
            "updates the service's tags": partial(_keep_current, plc),
            **(historian.jobs if historian else {}),
        }
        if page:
            jobs["serves the page"] = partial(page.serve, plc, security.authenticator, credentials)
        if watch:
            jobs["watches the files"] = partial(watch.run, plc, document)
        if alive_file:
            jobs["renews the alive file"] = partial(keep_alive_file, alive_file, plc)
        # This one cannot go on from the middle of a message. Ending sets the last outputs.
        vital: Jobs = {"follows the scan process": partial(scan.run, plc.publish)}
        async with keep_running(vital, restart=False), keep_running(jobs):
            await asyncio.Future()


async def _reload_on(event: asyncio.Event, plc: Plc) -> None:
    while True:
        await event.wait()
        event.clear()
        await plc.reload("SIGHUP")


async def _keep_current(plc: Plc) -> None:
    """Publish the service's own tags regularly, however slow the scan is."""
    while True:
        await asyncio.sleep(0.25)
        plc.publish_own()
