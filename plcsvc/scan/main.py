"""The scan's own process, which no client of the service can make late.

When its pipe closes, the process sets its last outputs and stops, so it cannot outlive the service.
"""

import asyncio
import logging
import math
import os
import signal
import socket
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from plcsvc.config.build import make_context, make_engine, require_fit
from plcsvc.core.errors import BadInput, Failure
from plcsvc.core.speed import LOCKSTEP
from plcsvc.drivers.driver import DriverDefinition
from plcsvc.engine.context import Job
from plcsvc.engine.revision import Revision
from plcsvc.host import users_code
from plcsvc.host.collector import collector_paused, keep_collections_short, settle_memory
from plcsvc.host.deadline import wait_at_most
from plcsvc.host.logs import quieten_libraries
from plcsvc.host.stopping import Jobs, die_with_parent, supervised
from plcsvc.scan import downtime, real_time
from plcsvc.scan import messages as m
from plcsvc.scan.event_loop import scan_event_loop
from plcsvc.scan.law_timer import TICK, RunningLaw, TimedLawGuard
from plcsvc.scan.lockstep import Lockstep
from plcsvc.scan.messages import Load
from plcsvc.scan.pipe import OUR_OWN_FAULT, Pipe
from plcsvc.scan.publisher import LogForwarder, Publisher
from plcsvc.scan.scanner import Scanner
from plcsvc.scan.unpickling import unpickle

_MOST_LOCKS = 4
_FEW_WRITES = 10  # Up to this many writes are applied without waiting for the scan to end.
_STAMP_EVERY = 1.0  # seconds
_BLOCKS_A_SECOND = 120  # A reload replaces so many, which takes about a third of the time.
_FEWEST_BLOCKS = 4  # in one step of a reload


class ScanProcess:
    def __init__(self, pipe: Pipe, load: Load, guard: TimedLawGuard) -> None:
        self._pipe, self._guard = pipe, guard
        self._log = LogForwarder(pipe)
        logging.basicConfig(level=load.log_level, handlers=[self._log], format="%(message)s")
        quieten_libraries()
        self._plc = plc = load.plc
        context = make_context(plc, load.stored)
        context.law_guard, context.wall_time = self._guard, time.time
        down_for = downtime.since(load.stored.get(downtime.KEY))
        context.outage = down_for * plc.speed if plc.speed != LOCKSTEP else 0.0
        self._engine = engine = make_engine(plc, load.blocks, context)
        if load.unproved:
            require_fit(load.blocks, engine)
        self._stamped = 0.0
        devices = [each for each in load.blocks if isinstance(each, DriverDefinition)]
        source_times = any(each.settings.timestamps == "device" for each in devices)
        self._publisher = Publisher(engine, pipe, self._log, source_times)
        drivers = {
            each.name: each.build_driver(
                engine.devices[each.name], plc, load.credentials[each.name]
            )
            for each in devices
        }
        # This is long enough to meet a device that is not yet connected, and send its last outputs.
        self._time_to_stop = 2 + 2 * max((each.settings.timeout for each in devices), default=0)
        scanner = Lockstep if plc.speed == LOCKSTEP else Scanner
        self._scanner = scanner(plc, self._engine, drivers, self._after_scan, load.paused)
        self._period = math.inf if plc.speed == LOCKSTEP else plc.wall_period
        self._revisions: asyncio.Queue[m.Revise] = asyncio.Queue()
        self._reload_may_wait = False
        self._jobs: dict[int, Job] = {}

    def declare_tags(self) -> None:
        self._publisher.forward_journal()
        tags = self._engine.tags
        blocks = tags.declarations()
        self._engine.context.steady_tags_stale.clear()
        self._pipe.send(m.Loaded(tags.loose.tags, blocks, self._publisher.snapshot()))

    async def run(self) -> None:
        if isinstance(await self._pipe.receive(), m.Go):
            die_with_parent(False)  # From now on there are last outputs to set.
            if self._plc.speed != LOCKSTEP:  # that never sleeps, and has no deadline
                self._scanner.real_time_refusal = real_time.claim(self._plc)
            jobs: Jobs = {
                "scans": self._scanner.run,
                "gives signs of life": partial(self._guard.keep_watch, self._on_tick),
                "applies reloads": self._revise,
            }
            async with supervised(jobs, restart=False):
                await self._obey()

    async def _obey(self) -> None:
        pipe, engine, publisher = self._pipe, self._engine, self._publisher
        clean = False
        async for message in pipe:
            match message:
                case m.Taken(pause):
                    publisher.taken(pause)
                case m.Done(job, result):
                    self._jobs.pop(job).finish(result)
                case m.Command(writes, user):
                    if len(writes) > _FEW_WRITES:
                        await self._scanner.let_scan_end()
                    refusals = [engine.write(name, value, user) for name, value in writes]
                    await self._scanner.settle()
                    snapshot = publisher.snapshot(after_writes=True, whole=self._scanner.paused)
                    pipe.send(m.Answer(refusals, snapshot))
                    publisher.forward_journal()
                case m.Code(modules):
                    users_code.replay(modules)
                case m.Revise():
                    self._reload_may_wait = message.may_wait
                    self._revisions.put_nowait(message)
                case m.StopWaiting():
                    self._reload_may_wait = False
                case m.Stop():
                    clean = True
                    break
        await self._stop(clean)

    async def _stop(self, clean: bool) -> None:
        allowed = self._time_to_stop
        # Nothing may keep this process alive without its service: not a driver, a law or a thread.
        deadline = threading.Timer(allowed + self._plc.watchdog, os._exit, [OUR_OWN_FAULT])
        deadline.daemon = True
        deadline.start()
        await wait_at_most(allowed, self._scanner.shut_down(clean))
        for device in self._engine.devices.values():
            for output in device.outputs:
                if output.final_value is not None:
                    text = output.describe(
                        f"did not get its last value, {output.final_value:g}"
                    ).text
                    self._log.send([(logging.ERROR, output.address.place, text)])
        self._stamp()
        snapshot = self._publisher.snapshot()
        self._publisher.forward_journal()
        self._pipe.send(m.Stopped(snapshot))

    async def _revise(self) -> None:
        """Carries out each reload, a little at a time, so that the scan goes on."""
        scanner = self._scanner
        while True:
            changed, removed, _ = await self._revisions.get()
            revision, refusal = Revision(self._engine, removed), ""
            try:
                for pickled in changed:
                    unloadable: dict[str, str] = {}
                    definition = unpickle(pickled, unloadable)
                    if unloadable:
                        raise BadInput(_first_cause(unloadable))
                    revision.prepare(definition)
                    await asyncio.sleep(0)
                await self._wait_for_obstacles(revision)
                await scanner.between_scans(partial(self._begin, revision))
                while not revision.done:
                    await scanner.scanned()
                    if (
                        self._engine.context.steady_tags_stale
                    ):  # The service is busy; nothing may pile up.
                        self._pipe.send(self._publisher.snapshot(whole=False))
                    await scanner.between_scans(partial(self._step, revision))
            except BadInput as error:
                await scanner.between_scans(revision.abandon)
                refusal = str(error)
            self._pipe.send(m.Revised(self._publisher.snapshot(), refusal))

    async def _wait_for_obstacles(self, revision: Revision) -> None:
        """Look after every scan, since the next batch may follow the last almost at once."""
        if self._reload_may_wait and (obstacle := revision.obstacle()):
            self._pipe.send(m.Waiting(obstacle))
        while self._reload_may_wait and revision.obstacle():
            await self._scanner.scanned(TICK)

    def _begin(self, revision: Revision) -> None:
        revision.plan(max(_BLOCKS_A_SECOND * self._period, _FEWEST_BLOCKS))
        self._step(revision)

    def _step(self, revision: Revision) -> None:
        installed, removed = revision.step()
        layouts = {name: self._engine.tags.layout(name) for name in installed}
        self._pipe.send(m.Stepped(layouts, removed, revision.done))

    def _after_scan(self) -> None:
        self._publisher.forward_journal()
        for job in self._engine.context.take_jobs():
            self._jobs[id(job)] = job
            self._pipe.send(m.Work(id(job), job.work))
        if not self._scanner.paused:  # or else the answer to StepTo carries the news
            self._publisher.publish(next_chance=self._period)

    def _on_tick(self) -> None:
        self._pipe.send(m.Alive())
        if time.monotonic() - self._stamped >= _STAMP_EVERY:
            self._stamp()
        # A slow or paused scan hides no change.
        if time.monotonic() - self._publisher.published_at > TICK:
            self._publisher.publish()

    def _stamp(self) -> None:
        """Retain the time if a loop or a shelved alarm needs it. That costs a disk write."""
        self._stamped = time.monotonic()
        context = self._engine.context
        needed = context.measures_outages or context.shelving
        context.retained.put(downtime.KEY, downtime.stamp() if needed else None)


def _first_cause(unloadable: dict[str, str]) -> str:
    return next(iter(unloadable.values()))


async def _scan(pipe: Pipe, load: Load, guard: TimedLawGuard) -> None:
    die_with_parent()
    try:
        with collector_paused():
            process = ScanProcess(pipe, load, guard)
            process.declare_tags()
            settle_memory()
        keep_collections_short()
        await process.run()
    except Failure as error:
        pipe.send(m.Failed(str(error)))
    finally:
        await pipe.flush()


@contextmanager
def _exit_on_error() -> Iterator[None]:
    """End the process with a status that puts no blame on a user's law."""
    try:
        yield
    except BaseException:
        traceback.print_exc()
        os._exit(OUR_OWN_FAULT)


@_exit_on_error()
def _main(law_folder: str, descriptor: str, *note: str) -> None:
    # A service manager signals every process at once, but the service decides when the scan stops.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: None)  # A program's children would inherit SIG_IGN.
        os.register_at_fork(after_in_child=partial(signal.signal, number, signal.SIG_DFL))
    die_with_parent()  # A law may hang as it is imported or made.
    sys.path.append(law_folder)
    connection = socket.socket(fileno=int(descriptor))
    with suppress(ConnectionError):
        socket.recv_fds(connection, 1, _MOST_LOCKS)  # They stay open until this process ends.
    with asyncio.Runner(loop_factory=scan_event_loop) as runner:
        pipe = runner.run(Pipe.over(connection))
        if isinstance(code := runner.run(pipe.receive()), m.Code):
            users_code.replay(code.modules)
        # This imports users' modules, on the thread that will run their code.
        unloadable: dict[str, str] = {}
        load = runner.run(pipe.receive(partial(unpickle, unloadable=unloadable)))
        if isinstance(load, Load) and load.unproved and unloadable:
            pipe.send(m.Failed(_first_cause(unloadable)))
            runner.run(pipe.flush())
        elif isinstance(load, Load):
            for name, why in unloadable.items():
                if name.endswith(".Parameters"):
                    continue  # Its law or program is reported.
                load.set_aside[name] = f"{why}; mend that, and restart the service"
                pipe.send(m.Log([(logging.ERROR, "PLC", load.set_aside[name])]))
            die_with_parent(False)  # It holds for one thread, and the scan's will ask anew.
            period = 0.0 if load.plc.speed == LOCKSTEP else load.plc.wall_period
            running, alive = RunningLaw(*map(int, note)), partial(pipe.send, m.Alive())
            guard = TimedLawGuard(load.plc.watchdog / 2, period, load.set_aside, running, alive)
            guard.run_beside(_exit_on_error()(partial(runner.run, _scan(pipe, load, guard))))


if __name__ == "__main__":
    _main(*sys.argv[1:])
