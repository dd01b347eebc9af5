"""The real-time scan: start every idle scan group at each deadline, and keep count."""

import asyncio
import time
from collections.abc import Callable, Iterator, Mapping
from operator import attrgetter

from plcsvc.core.quality import CONFIGURATION_ERROR
from plcsvc.core.speed import LOCKSTEP
from plcsvc.core.table import Point, attribute, under
from plcsvc.core.tags import Kind, Refusal, Role, Tag, Why
from plcsvc.drivers.driver import Driver
from plcsvc.engine.engine import Engine
from plcsvc.engine.image import CONNECTING, Output
from plcsvc.engine.plc_settings import PlcSettings
from plcsvc.host.deadline import wait_at_most
from plcsvc.host.stopping import Jobs, supervised
from plcsvc.scan.clock import Schedule, sleep_until
from plcsvc.scan.group import Exchange, ScanGroup, make_groups
from plcsvc.scan.statistics import ScanStatistics

_LAST_START = 0.8  # of its slot
_PATIENCE = 0.1  # seconds
_ASK_AGAIN = 0.05  # seconds, while a device has yet to take its last outputs
_WAIT_FOR_A_RETURN = 5.0  # seconds, for a device that drops out as the service stops
_is_busy = attrgetter("busy")


class Scanner:
    def __init__(
        self,
        settings: PlcSettings,
        engine: Engine,
        drivers: Mapping[str, Driver],
        after_scan: Callable[[], None],
        paused: bool = False,
    ) -> None:
        self._settings = settings
        self._engine = engine
        self._drivers = drivers
        self._after_scan = after_scan
        self._origin = time.monotonic()
        self._exchanges: dict[str, Exchange] = {}
        self._groups: list[ScanGroup] = []
        self._alterations: list[Callable[[], None]] = []
        self._wake, self._scanned = asyncio.Event(), asyncio.Event()
        self._stopped = False
        self.paused = paused
        self.real_time_refusal = ""
        self.statistics = ScanStatistics()
        engine.tags.add(under("PLC", [*self.statistics.points(), *self._points()]))

    async def run(self) -> None:
        """Scan until cancelled. Raises Failure if a driver's task dies."""
        jobs: Jobs = {
            f"connects to device {name}": each.run for name, each in self._drivers.items()
        }
        async with supervised(jobs, restart=False), asyncio.TaskGroup() as tasks:
            await self._keep_time(tasks)

    async def settle(self) -> None:
        """Wait until a command may be answered. In real time that is at once."""

    def _points(self) -> Iterator[Point]:
        settings, context = self._settings, self._engine.context
        yield attribute(
            Tag("Time", Kind.DOUBLE, "Process time of the last scan", "s"), context, "now"
        )
        yield attribute(Tag("ScanPeriod", Kind.DOUBLE, "In process time", "s"), settings, "scan")
        yield attribute(Tag("Speed", Kind.DOUBLE, "`plc.speed`; 0 in lockstep"), settings, "speed")
        about = "Which of `priority`, `cpus` and `lock_memory` was refused, and why"
        yield attribute(Tag("RealTimeReason", Kind.STRING, about), self, "real_time_refusal")
        if self.paused or settings.speed == LOCKSTEP:
            tag = Tag("Paused", Kind.BOOLEAN, "No scan runs", writer=Role.ENGINEER)
            yield Point(tag, lambda: self.paused, self._pause)

    def _pause(self, paused: bool) -> None:
        if paused and not self.paused and self._settings.speed != LOCKSTEP:
            raise Refusal(Why.INVALID_STATE, "a scan in real time cannot be paused")
        self.paused = paused
        self._wake.set()

    async def _keep_time(self, tasks: asyncio.TaskGroup) -> None:
        while self.paused:
            self._wake.clear()
            await self._wake.wait()
        self._period = self._settings.wall_period
        self._exchanges = {name: Exchange(driver, tasks) for name, driver in self._drivers.items()}
        self._groups = [] if self._stopped else make_groups(self._exchanges, self._engine)
        self._origin = time.monotonic()
        schedule = Schedule(self._origin, self._period)
        while True:
            await sleep_until(schedule.deadline)
            if self._groups and all(map(_is_busy, self._groups)):
                await self._await_a_free_group(schedule.deadline + self._period * _LAST_START)
            self._alter()
            self._begin(schedule, tasks)

    async def _await_a_free_group(self, until: float) -> None:
        """Wait for a group to finish, so that after one slow answer a scan is late, not missed."""
        self._wake.clear()
        await wait_at_most(until - time.monotonic(), self._wake.wait())

    async def between_scans(self, alteration: Callable[[], None]) -> None:
        """Change the engine's blocks: now if no scan is under way, or else as soon as none is.

        Raises what `alteration` does.
        """
        done = asyncio.get_running_loop().create_future()

        def alter() -> None:
            try:
                alteration()
                done.set_result(None)
            except Exception as error:
                done.set_exception(error)

        self._alterations.append(alter)
        self._alter_soon()
        await asyncio.shield(done)

    async def scanned(self, patience: float | None = None) -> None:
        """Wait until the next scan has ended, when the most time is left before another."""
        self._scanned.clear()
        await wait_at_most(patience, self._scanned.wait())

    async def let_scan_end(self) -> None:
        """Wait briefly for a scan that is under way, before some longer work."""
        if any(map(_is_busy, self._groups)):
            await self.scanned(_PATIENCE)

    def _alter_soon(self) -> None:
        if not any(map(_is_busy, self._groups)):
            self._alter()

    async def shut_down(self, clean: bool) -> None:
        """Scan no more, and send each block's last outputs."""
        self._stopped = True
        self._retire_groups()
        self._engine.shut_down(clean)
        await asyncio.gather(*map(self._send_last_outputs, self._drivers))

    def _begin(self, schedule: Schedule, tasks: asyncio.TaskGroup) -> None:
        now, statistics = time.monotonic(), self.statistics
        slot = schedule.begin(now)
        statistics.missed += slot.skipped
        if all(map(_is_busy, self._groups)):
            statistics.missed += 1
        else:
            statistics.count(slot.lateness, now)
        for group in self._groups:
            if group.busy:
                group.miss()
            else:
                group.busy = True
                group.stop_waiting()
                tasks.create_task(self._scan(group, now))

    async def _scan(self, group: ScanGroup, began: float) -> None:
        await group.scan(self._process_time, self._period)
        group.busy = False
        self._wake.set()
        self.statistics.scan_time = time.monotonic() - began
        # Clients hear of an output together with what the device made of it.
        group.when_written(self._end_scan)
        if self._alterations:
            self._alter_soon()
        if group.retired:
            group.stop_waiting()

    def _end_scan(self) -> None:
        self._after_scan()
        self._scanned.set()

    def _alter(self) -> None:
        if self._alterations and self._groups:
            self._retire_groups()
            while self._alterations:
                self._alterations.pop(0)()
            self._groups = make_groups(self._exchanges, self._engine)

    def _retire_groups(self) -> None:
        for group in self._groups:
            group.retire()
        self._groups = []

    def _process_time(self) -> float:
        return (time.monotonic() - self._origin) * self._settings.speed

    async def _send_last_outputs(self, device: str) -> None:
        """Send until the device takes or refuses them. A device that was lost is not awaited."""
        driver, image = self._drivers[device], self._engine.devices[device]
        was_there = image.connected or driver.is_returning
        if exchange := self._exchanges.get(device):  # No piece of an older write may follow these.
            await exchange.end_write()

        def may_yet_arrive(output: Output) -> bool:
            if output.refusal or output.quality == CONFIGURATION_ERROR:
                return False
            return output.final_value is not None

        await driver.write()
        # The wait is short, since a new service may soon have the device.
        give_up = time.monotonic() + _WAIT_FOR_A_RETURN * was_there
        while image.connected or image.problem == CONNECTING or time.monotonic() < give_up:
            if not any(map(may_yet_arrive, image.outputs)):
                return
            await asyncio.sleep(_ASK_AGAIN)
            await driver.read()
            await driver.write()
