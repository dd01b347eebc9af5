"""Read, compute, write: one scan of the devices that loops tie together.

Cells scan independently, so a slow device costs only the loops that use it. Within a cell of
several devices, the others wait for it once, briefly, and not again until it keeps up.
"""

import asyncio
from collections.abc import Callable, Mapping, Sequence

from plcsvc.drivers.driver import Driver
from plcsvc.loop.engine import Block


class _Exchange:
    """The requests in flight to one device."""

    def __init__(self, driver: Driver, tasks: asyncio.TaskGroup) -> None:
        self.driver = driver
        self._reading: asyncio.Task[None] | None = None
        self.prompt = True  # its last answer came in the scan that asked
        self._carried_over = False
        self._tasks = tasks
        self._writing: list[asyncio.Task[None]] = []

    def begin_read(self) -> asyncio.Task[None]:
        self._carried_over = self._reading is not None
        self._reading = self._reading or self._tasks.create_task(self._read())
        return self._reading

    def end_read(self) -> bool:
        """Whether the answer is in. If not, the request stays open for the next scan."""
        answered = self._reading is not None and self._reading.done()
        self.prompt = answered and not self._carried_over
        if answered:
            self._reading = None
        else:
            self.driver.image.missed_scans += 1
        return answered

    def begin_write(self) -> None:
        self._writing = [task for task in self._writing if not task.done()]
        self._writing.append(self._tasks.create_task(self.driver.write()))

    async def _read(self) -> None:
        for task in self._writing:  # the loops must learn what became of their last outputs
            await task
        await self.driver.read()


class Cell:
    def __init__(
        self, drivers: Sequence[Driver], blocks: Sequence[Block], tasks: asyncio.TaskGroup
    ) -> None:
        self._exchanges = {driver.image.name: _Exchange(driver, tasks) for driver in drivers}
        self._blocks = blocks
        # Blocks run once each of their devices has answered since they last ran.
        self._awaited = {block.devices: set(block.devices) for block in blocks}
        self.busy = False

    def miss(self) -> None:
        for exchange in self._exchanges.values():
            exchange.driver.image.missed_scans += 1

    async def scan(self, clock: Callable[[], float], patience: float) -> None:
        answered = await self._read(patience)
        due = set()
        for devices, awaited in self._awaited.items():
            awaited -= answered
            if not awaited:
                awaited |= devices
                due.add(devices)
        now = clock()
        for block in self._blocks:
            if block.devices in due:
                block.scan(now)
        for name in frozenset[str]().union(*due):
            self._exchanges[name].begin_write()
        await asyncio.sleep(0)  # the outputs leave before anything else is done

    async def _read(self, patience: float) -> set[str]:
        """The devices that answered in time. With no prompt one to serve, wait for any."""
        reads = {name: exchange.begin_read() for name, exchange in self._exchanges.items()}
        if len(reads) == 1:
            await next(iter(reads.values()))
        else:
            if prompt := [task for name, task in reads.items() if self._exchanges[name].prompt]:
                await asyncio.wait(prompt, timeout=patience)
            else:
                await asyncio.wait(reads.values(), return_when=asyncio.FIRST_COMPLETED)
        return {name for name, exchange in self._exchanges.items() if exchange.end_read()}


def make_cells(
    drivers: Mapping[str, Driver], blocks: Sequence[Block], tasks: asyncio.TaskGroup
) -> list[Cell]:
    groups = [frozenset({name}) for name in drivers]
    for tied in {block.devices for block in blocks}:
        merged = tied.union(*(group for group in groups if group & tied))
        groups = [group for group in groups if not group & tied] + [merged]
    return [
        Cell(
            [drivers[name] for name in sorted(group)],
            [block for block in blocks if block.devices <= group],
            tasks,
        )
        for group in groups
    ]
