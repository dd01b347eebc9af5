"""Read, compute, write: one scan of the devices that loops tie together.

Cells scan independently, so a slow device costs only the loops that use it. Within a cell of
several devices, the others wait for it once, briefly, and not again until it keeps up.
"""

import asyncio
from collections.abc import Callable, Mapping

from plcsvc.drivers.driver import Driver
from plcsvc.loop.engine import Engine


class Exchange:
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
    def __init__(self, exchanges: Mapping[str, Exchange], engine: Engine) -> None:
        self._exchanges = exchanges
        self._engine = engine
        self._blocks = blocks = [
            block for block in engine.blocks if block.devices <= set(exchanges)
        ]
        self.retired = False  # its blocks have been replaced, or have stopped
        # Blocks run once each of their devices has answered since they last ran.
        self._awaited = {block.devices: set(block.devices) for block in blocks}
        self.busy = False

    def miss(self) -> None:
        for exchange in self._exchanges.values():
            exchange.driver.image.missed_scans += 1

    async def scan(self, clock: Callable[[], float], patience: float) -> None:
        answered = await self._read(patience)
        if self.retired:
            return
        due = set()
        for devices, awaited in self._awaited.items():
            awaited -= answered
            if not awaited:
                awaited |= devices
                due.add(devices)
        self._engine.scan(clock(), [block for block in self._blocks if block.devices in due])
        for name in answered.union(*due):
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
        return {
            name
            for name, exchange in self._exchanges.items()
            if not self.retired and exchange.end_read()
        }


def make_cells(exchanges: Mapping[str, Exchange], engine: Engine) -> list[Cell]:
    """Blocks that feed one another share a cell too, so that they run in order."""
    devices_of = {block.name: block.devices for block in engine.blocks}
    groups = [frozenset({name}) for name in exchanges]
    for tied in {b.devices | devices_of[b.feeds or b.name] for b in engine.blocks}:
        merged = tied.union(*(group for group in groups if group & tied))
        groups = [group for group in groups if not group & tied] + [merged]
    return [Cell({name: exchanges[name] for name in sorted(group)}, engine) for group in groups]
