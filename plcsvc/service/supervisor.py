"""The service's end of the scan process: mirrors its tags, passes it commands, restarts it."""

import asyncio
import logging
import pickle
import time
from collections import deque
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from plcsvc.config.plc import PlcFile
from plcsvc.core.directory import TagDirectory
from plcsvc.core.errors import BadInput, Failure
from plcsvc.core.quality import NO_COMMUNICATION
from plcsvc.core.tags import Refusal, User, Why
from plcsvc.engine.context import perform
from plcsvc.engine.definition import BlockDefinition
from plcsvc.host import users_code
from plcsvc.host.stopping import how_it_ended
from plcsvc.scan import messages as m
from plcsvc.scan.law_timer import TICK
from plcsvc.service.mirror import Mirror
from plcsvc.service.scan_child import ScanChild
from plcsvc.service.state_writer import StateWriter
from plcsvc.storage.health import Health
from plcsvc.ua.source import Stamped, Write

WRITES_AT_ONCE = 100  # A longer request is applied in pieces, and scans run between them.
_PIECE = 40
_TRIES = 3  # to finish a reload that the death of the scan process has cut short
_LOAD_TIMEOUT = 120.0
_TIME_TO_EXIT = 1.0  # in which a scan process that has stopped closes its sessions
_LONGEST_PAUSE = 10.0  # between restarts of a scan process that keeps dying

log = logging.getLogger(__name__)

Publish = Callable[[m.Snapshot], None]
# While a reload waits, this is told the obstacle in every tick, and says whether to wait on.
KeepWaiting = Callable[[str], Awaitable[bool]]


class PartlyRevised(BadInput):
    """A reload has ended with some blocks changed, and some not."""


class Supervisor:
    def __init__(
        self,
        settings: PlcFile,
        path: Path,
        state_writer: StateWriter,
        credentials: dict[str, Any],
        locks: Sequence[int] = (),
    ) -> None:
        self.settings = settings
        # The blocks that run. During a reload, some are already those of the new file.
        self._blocks = dict(settings.blocks)
        self._wanted: Mapping[str, BlockDefinition[Any]] = {}
        self.tags = TagDirectory()
        self.values = Mirror()
        # Clients see these instead. The history keeps to our clock, since a device's may be wrong.
        self.with_source_times: dict[str, Stamped] = {}
        self.pause: Callable[[], float] = float  # how long analogue values may wait
        self.restarts = 0
        self.running = False
        self.health = Health("the scan is running again")
        self.path, self._state, self._credentials = path, state_writer, credentials
        self._locks = locks
        self._child: ScanChild | None = None
        self._publish: Publish | None = None  # None until scanning has begun
        self._set_aside: dict[str, str] = {}
        self._unanswered: deque[asyncio.Future[Any]] = deque()
        self._revising: asyncio.Future[m.Revised | None] | None = None
        self._obstacle = ""  # why that reload is waiting
        self._working: set[asyncio.Task[None]] = set()

    async def spawn(self, paused: bool = False, started: ScanChild | None = None) -> None:
        child = started or ScanChild(self.path)
        await child.connect(self._locks)
        self._child = child
        level, stored = logging.getLogger().level, self._state.values
        plc, blocks = self.settings.plc, list(self._blocks.values())
        load = m.Load(plc, blocks, stored, self._credentials, level, paused, self._set_aside)
        self._send(m.Code(users_code.recorded()))
        self._send(load._replace(unproved=self._publish is None))

    async def load(self) -> m.Snapshot:
        """Wait until the scan process has built its blocks and declared their tags.

        At the start, raises BadInput if that shows a mistake in the file.
        """
        assert self._child
        with suppress(TimeoutError):
            async with asyncio.timeout(_LOAD_TIMEOUT):
                async for message in self._child.pipe:
                    if isinstance(message, m.Loaded):
                        return self._take_tags(message)
                    if isinstance(message, m.Failed):
                        raise (Failure if self._publish else BadInput)(message.why)
                    self._handle(message)
        known = len(self._set_aside)
        how = await self._end_child()
        if len(self._set_aside) == known:
            raise Failure(f"the scan process did not start: it {how}")
        self._report_restart(how)
        await self.spawn()
        return await self.load()

    def _take_tags(self, loaded: m.Loaded) -> m.Snapshot:
        layouts = {name: each.layout for name, each in loaded.blocks.items()}
        devices = [name for name in layouts if "." in name]
        of_devices = [t.renamed(f"{n}.{t.name}") for n in devices for t in layouts.pop(n).tags]
        self.tags = TagDirectory([*loaded.own_tags, *of_devices], layouts)
        self.values.begin(loaded.blocks, loaded.snapshot.time)
        return self._absorb(loaded.snapshot)

    def _as_if_all_changed(self, snapshot: m.Snapshot, quality: int | None = None) -> m.Snapshot:
        every = ((name, self.values[name]) for name in self.tags)
        readings = {name: (last.value, quality or last.quality) for name, last in every}
        return snapshot._replace(readings=readings)

    def _report_restart(self, why: str) -> None:
        """Raise the scan's alarm, and make every tag of the scan Bad."""
        self.health.failing(f"the scan process {why}; it is started again")
        lost = m.Snapshot(time.time(), {}, {}, [], scan_lost=True)
        self._pass_on(self._as_if_all_changed(lost, NO_COMMUNICATION))

    async def run(self, publish: Publish) -> None:
        """Scan until cancelled. `publish` is told what changes."""
        self._publish, pause = publish, 0.0
        while True:
            began = time.monotonic()
            await self._follow_child()
            how = await self._end_child()
            self.restarts += 1
            self._report_restart(how)
            pause = min(2 * pause + 0.5, _LONGEST_PAUSE) if time.monotonic() - began < 30 else 0.0
            while True:
                await asyncio.sleep(pause if self.restarts > 1 else 0)
                try:
                    await self.spawn()
                    publish(self._as_if_all_changed(await self.load()))
                    break
                except (Failure, OSError) as error:
                    log.error("%s; trying again", error)
                    pause, self.restarts = _LONGEST_PAUSE, self.restarts + 1

    async def stop(self) -> None:
        """Let the scan process set its last outputs, and take its last state.

        If it is dead or hung, another is started for that alone. Raises Failure if that fails too.
        """
        if self._child is None:
            return
        stopped = self.running and await self._stop_child()
        await self._end_child()
        if self._publish and not stopped:
            self._report_restart("did not stop with its last outputs set")
            try:
                await self.spawn(paused=True)
                await self.load()
                self._send(m.Go())
                if not await self._stop_child():
                    raise Failure("the scan process did not confirm them")
            except (Failure, OSError) as error:
                raise Failure(f"the last outputs were not set: {error}; check the plant") from None
            finally:
                await self._end_child()

    async def _stop_child(self) -> bool:
        """Stop the scan, and say whether it confirmed. It gives signs of life until then."""
        assert self._child
        self._send(m.Stop())
        with suppress(TimeoutError):
            pipe, limit = self._child.pipe, self.settings.plc.watchdog
            while (message := await asyncio.wait_for(pipe.receive(), limit)) is not None:
                self._handle(message)
                if isinstance(message, m.Stopped):
                    await self._child.wait(_TIME_TO_EXIT)
                    return True
        return False

    async def _end_child(self) -> str:
        """End the scan process, set aside any law that is to blame, and say how it ended."""
        assert self._child
        status = await self._child.end()
        culprits = {self._child.last_law: "stopped"} if self._child.last_law else {}
        if not culprits and self._child.crashed:  # as from a thread that a law has started
            blocks = self._blocks.values()
            culprits = {law: "may have stopped" for each in blocks for law in each.users_classes()}
        for law in culprits.keys() - self._set_aside.keys():
            why = f"{law} {culprits[law]} the scan, and is set aside until the service is restarted"
            self._set_aside[law] = why
            log.error("%s", why)
        return self._child.why_ended or how_it_ended(status)

    async def write(self, writes: Sequence[Write], user: User) -> list[Refusal | None]:
        """Apply the writes, and return once their effect is on disk."""
        refusals: list[Refusal | None] = []
        most = WRITES_AT_ONCE if len(writes) <= WRITES_AT_ONCE else _PIECE
        while self.running and (piece := writes[len(refusals) :][:most]):
            # Bounded: a connection may have only a few requests waiting.
            self._unanswered.append(waiter := asyncio.get_running_loop().create_future())
            self._send(m.Command(piece, user))
            if (answer := await waiter) is None:
                break
            refusals += answer
        await self._state.saved()
        down = Refusal(Why.NO_COMMUNICATION, "the scan process is restarting")
        return refusals + [down] * (len(writes) - len(refusals))

    async def revise(
        self, settings: PlcFile, keep_waiting: KeepWaiting | None
    ) -> tuple[list[str], list[str]]:
        """Swap the blocks that differ, or raise BadInput. Returns the changed and the removed."""
        if not self.running:
            raise BadInput("the scan process is restarting; try again")
        at_first, self._wanted, refusal = dict(self._blocks), settings.blocks, ""
        changed, removed = self._differences()
        for _ in range(_TRIES):
            refusal = await self._revise_the_rest(keep_waiting)
            is_untouched = all(self._blocks.get(n) is at_first.get(n) for n in (*changed, *removed))
            if not refusal:
                self.settings = settings
                return changed, removed
            if is_untouched:
                raise BadInput(refusal)
            while not self.running:  # noqa: ASYNC110 (It restarts with the blocks that it had.)
                await asyncio.sleep(TICK)
        raise PartlyRevised(refusal)

    def _differences(self) -> tuple[list[str], list[str]]:
        changed = [name for name, each in self._wanted.items() if self._blocks.get(name) != each]
        return changed, [name for name in self._blocks if name not in self._wanted]

    async def _revise_the_rest(self, keep_waiting: KeepWaiting | None) -> str:
        """Send the blocks that still differ. Returns the reason if they were refused."""
        changed, removed = self._differences()
        if not (changed or removed):
            return ""
        self._revising, self._obstacle = asyncio.get_running_loop().create_future(), ""
        pickled = [pickle.dumps(self._wanted[name]) for name in changed]
        self._send(m.Code(users_code.recorded()))
        self._send(m.Revise(pickled, removed, may_wait=bool(keep_waiting)))
        while keep_waiting and not self._revising.done():
            if self._obstacle and not await keep_waiting(self._obstacle):
                self._send(m.StopWaiting())
            await asyncio.wait([self._revising], timeout=TICK)
        revised = await self._revising
        return revised.refusal if revised else "the scan process died"

    def _follow_step(self, step: m.Stepped) -> None:
        before = self.tags
        kept = {name: each for name, each in before.blocks.items() if name not in step.removed}
        self.tags = TagDirectory(before.loose.values(), kept | step.layouts)
        self._blocks |= {name: self._wanted[name] for name in step.layouts}
        for name in step.removed:
            del self._blocks[name]
        if not step.is_last:  # Clients see the old tags until then, and those must not stay Good.
            theirs = (tag for name in (*step.layouts, *step.removed) for tag in before.under(name))
            gone = {
                n: (self.values[n].value, NO_COMMUNICATION) for n in theirs if n not in self.tags
            }
            self._pass_on(m.Snapshot(time.time(), gone, {}, []))

    async def _follow_child(self) -> None:
        """Start the scan, and handle its messages until it dies or the watchdog kills it."""
        assert self._child
        self._send(m.Go())
        self.running = True
        self.health.working()
        async for message in self._child.pipe:
            self._handle(message)
        self.running = False
        while self._unanswered:
            _settle(self._unanswered.popleft(), None)
        if self._revising:
            _settle(self._revising, None)

    async def run_watchdog(self) -> None:
        """Kill a scan process that has gone silent.

        The silence is counted in ticks, so that a stall of the service is not blamed on the scan.
        """
        silence = 0.0
        while child := self._child:
            pieces, limit = child.pipe.pieces, self.settings.plc.watchdog
            await asyncio.sleep(TICK)
            is_silent = self.running and child is self._child and child.pipe.pieces == pieces
            silence = silence + TICK if is_silent else 0.0
            if silence >= limit:
                child.why_ended = f"was silent for {limit:g} s"
                child.kill()

    def _handle(self, message: object) -> None:
        match message:
            case m.Snapshot():
                self._pass_on(message)
                self._send(m.Taken(self.pause()))
            case m.Answer(refusals, snapshot):
                self._pass_on(snapshot)
                _settle(self._unanswered.popleft(), refusals)
            case m.Waiting(obstacle):
                self._obstacle = obstacle
            case m.Stepped():
                self._follow_step(message)
            case m.Revised(snapshot) if self._revising:
                self._pass_on(snapshot)
                _settle(self._revising, message)
            case m.Stopped(snapshot):
                self._pass_on(snapshot)
            case m.Work():
                self._working.add(task := asyncio.create_task(self._work(message)))
                task.add_done_callback(self._working.discard)
            case m.Failed(why) if self._child:
                self._child.why_ended = f"ended because {why}"
            case m.Log(lines):
                for level, source, text in lines:
                    log.log(level, "%s", text, extra={"source": source})

    def _pass_on(self, snapshot: m.Snapshot) -> None:
        if self._publish:
            self._publish(self._absorb(snapshot))

    def _absorb(self, snapshot: m.Snapshot) -> m.Snapshot:
        self._state.take(snapshot)
        self.values.follow(snapshot)
        if self.with_source_times or snapshot.source_times:
            for name in (*snapshot.readings, *self.values.moved()):
                self.with_source_times.pop(name, None)
            for name in snapshot.source_times.keys() - self.with_source_times.keys():
                stamp = snapshot.source_times[name]
                self.with_source_times[name] = self.values[name]._replace(time=stamp)
        return snapshot

    async def _work(self, work: m.Work) -> None:
        child = self._child
        result = await asyncio.to_thread(perform, work.work)
        if child is self._child:
            self._send(m.Done(work.job, result))

    def _send(self, message: object) -> None:
        assert self._child
        self._child.pipe.send(message)


def _settle(waiter: asyncio.Future[Any], result: object) -> None:
    if not waiter.done():  # its client may have gone
        waiter.set_result(result)
