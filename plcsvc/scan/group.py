"""The scan cycle: read, compute, write, for one group of devices and the blocks that tie them.

Groups scan independently, so a slow device costs only the blocks that use it. Within a group of
several devices, the others wait for it once, briefly, and not again until it keeps up. The blocks
run all the same, so that an interlock on a healthy device never waits for a frozen one.
"""

import asyncio
import time
from collections.abc import Callable, Mapping

from plcsvc.drivers.driver import Driver
from plcsvc.engine.block import Block
from plcsvc.engine.engine import Engine
from plcsvc.engine.order import scan_groups

# A device is reported as slow after two scans, but not for a hiccup of the machine or the network.
_SHORTEST_STALL = 0.5  # seconds


class Exchange:
    """The requests in flight to one device."""

    def __init__(self, driver: Driver, tasks: asyncio.TaskGroup) -> None:
        self.driver = driver
        self._reading: asyncio.Task[None] | None = None
        self.prompt = True  # its last answer came in the scan that asked
        self._carried_over = False
        self._tasks = tasks
        self._writing: asyncio.Task[None] | None = None
        self._asked_at = 0.0

    def begin_read(self) -> asyncio.Task[None]:
        self._carried_over = self._reading is not None
        if self._reading is None:
            self._reading, self._asked_at = self._tasks.create_task(self._read()), time.monotonic()
        return self._reading

    def end_read(self, stall_after: float) -> bool:
        """Whether the answer is in. If not, the request stays open for the next scan."""
        answered = self._reading is not None and self._reading.done()
        self.prompt = answered and not self._carried_over
        image = self.driver.image
        image.mark(answered, not answered and time.monotonic() - self._asked_at >= stall_after)
        if answered:
            self._reading = None
        else:
            image.missed_scans += 1
        return answered

    def begin_write(self) -> asyncio.Task[None]:
        self._writing = self._tasks.create_task(self.driver.write())
        return self._writing

    async def end_write(self) -> None:
        if self._writing:
            await asyncio.shield(self._writing)

    async def _read(self) -> None:
        if self._writing:  # The blocks must learn what became of their last outputs.
            await self._writing
        await self.driver.read()


class ScanGroup:
    def __init__(self, blocks: list[Block], exchanges: Mapping[str, Exchange], engine: Engine):
        devices = {name for block in blocks for name in block.wiring.devices}
        self._exchanges = [exchanges[name] for name in sorted(devices)]
        self._blocks, self._engine = blocks, engine
        self.retired = False  # Its blocks have been replaced, or have stopped.
        self.busy = False

    def miss(self) -> None:
        for exchange in self._exchanges:
            exchange.driver.image.missed_scans += 1

    async def scan(self, clock: Callable[[], float], period: float) -> list[asyncio.Task[None]]:
        """Returns the writes that it has begun. `period` is on the wall clock."""
        stall_after = max(2 * period, _SHORTEST_STALL)
        await self._read(period / 2, stall_after)
        if self.retired:
            return []
        answered = [each for each in self._exchanges if each.end_read(stall_after)]
        self._engine.scan(clock(), self._blocks)
        for exchange in self._exchanges:
            if exchange not in answered:  # Nothing may wait in a queue, to arrive when it is stale.
                exchange.driver.image.drop_demands()
        writes = [exchange.begin_write() for exchange in answered]
        await asyncio.sleep(0)  # The outputs leave before anything else is done.
        return writes

    async def _read(self, patience: float, stall_after: float) -> None:
        """With no prompt device to serve, wait for any, until there is a stall to report."""
        reads = {exchange: exchange.begin_read() for exchange in self._exchanges}
        prompt = [task for exchange, task in reads.items() if exchange.prompt]
        if prompt and len(reads) > 1:
            await asyncio.wait(prompt, timeout=patience)
        if reads and not any(task.done() for task in reads.values()):
            first = asyncio.FIRST_COMPLETED
            await asyncio.wait(reads.values(), timeout=stall_after, return_when=first)


def make_groups(exchanges: Mapping[str, Exchange], engine: Engine) -> list[ScanGroup]:
    return [ScanGroup(blocks, exchanges, engine) for blocks in scan_groups(engine.blocks)]
