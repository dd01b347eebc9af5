"""The real-time scan: start every idle cell at each deadline, and keep count."""

import asyncio
import time
from collections.abc import Callable, Mapping

from plcsvc.config.plc import PlcSettings
from plcsvc.core.table import under
from plcsvc.drivers.driver import Driver
from plcsvc.loop.engine import Engine
from plcsvc.runtime.cell import Cell, make_cells
from plcsvc.runtime.clock import Schedule, sleep_until
from plcsvc.runtime.statistics import ScanStatistics


class Scanner:
    def __init__(
        self,
        settings: PlcSettings,
        engine: Engine,
        drivers: Mapping[str, Driver],
        after_scan: Callable[[], None],
    ) -> None:
        self._settings = settings
        self._engine = engine
        self._drivers = drivers
        self._after_scan = after_scan
        self._origin = time.monotonic()
        self.statistics = ScanStatistics()
        engine.tags.add(under("PLC", self.statistics.points()))

    async def run(self) -> None:
        statistics = self.statistics
        async with asyncio.TaskGroup() as tasks:
            for driver in self._drivers.values():
                tasks.create_task(driver.run())
            cells = make_cells(self._drivers, self._engine.blocks, tasks)
            schedule = Schedule(time.monotonic(), self._settings.wall_period)
            while True:
                await sleep_until(schedule.deadline)
                now = time.monotonic()
                slot = schedule.begin(now)
                statistics.missed += slot.skipped
                if all(cell.busy for cell in cells):
                    statistics.missed += 1
                else:
                    statistics.count(slot.lateness, now)
                for cell in cells:
                    if cell.busy:
                        cell.miss()
                    else:
                        cell.busy = True
                        tasks.create_task(self._scan(cell, now))

    async def _scan(self, cell: Cell, began: float) -> None:
        await cell.scan(self._process_time, patience=self._settings.wall_period / 2)
        cell.busy = False
        self.statistics.scan_time = time.monotonic() - began
        self._after_scan()

    def _process_time(self) -> float:
        return (time.monotonic() - self._origin) * self._settings.speed
