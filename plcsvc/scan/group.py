"""The scan cycle: read, compute, write, for one group of devices and the blocks that tie them.

Groups scan independently, so a slow device costs only the blocks that use it. Within a group of
several devices, the others wait for it once, briefly, and not again until it keeps up. The blocks
run all the same, so that an interlock on a healthy device never waits for a frozen one.
"""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter

from plcsvc.drivers.driver import Driver
from plcsvc.engine.block import Block
from plcsvc.engine.engine import Engine
from plcsvc.engine.order import scan_groups
from plcsvc.host.deadline import Deadline

# A device is reported as slow after two scans, but not for a hiccup of the machine or the network.
_SHORTEST_STALL = 0.5  # seconds
_has_answered, _is_writing = attrgetter("has_answered"), attrgetter("is_writing")


class Exchange:
    """The requests in flight to one device."""

    def __init__(self, driver: Driver, tasks: asyncio.TaskGroup) -> None:
        self.driver, self._tasks = driver, tasks
        self.on_progress: Callable[[], None] = lambda: None  # A read or a write has ended.
        self.prompt = True  # its last answer came in the scan that asked
        self.has_answered = self.is_writing = False
        self._is_reading = self._carried_over = False
        self._writing: asyncio.Task[None] | None = None
        self._asked_at = 0.0

    def begin_read(self) -> None:
        self._carried_over = self._is_reading
        if not self._is_reading:
            self._is_reading, self.has_answered, self._asked_at = True, False, time.monotonic()
            self._tasks.create_task(self._read())

    def end_read(self, stall_after: float) -> bool:
        """Whether the answer is in. If not, the request stays open for the next scan."""
        answered, image = self.has_answered, self.driver.image
        self.prompt, self._is_reading = answered and not self._carried_over, not answered
        image.mark(answered, not answered and time.monotonic() - self._asked_at >= stall_after)
        if not answered:
            image.missed_scans += 1
        return answered

    def begin_write(self) -> None:
        self.is_writing, self._writing = True, self._tasks.create_task(self._write())

    async def end_write(self) -> None:
        if self._writing:
            await asyncio.shield(self._writing)

    async def _read(self) -> None:
        if self._writing:  # The blocks must learn what became of their last outputs.
            await self._writing
        await self.driver.read()
        self.has_answered = True
        self.on_progress()

    async def _write(self) -> None:
        await self.driver.write()
        self.is_writing = False
        self.on_progress()


class ScanGroup:
    def __init__(self, blocks: list[Block], exchanges: Mapping[str, Exchange], engine: Engine):
        devices = {name for block in blocks for name in block.wiring.devices}
        self._exchanges = [exchanges[name] for name in sorted(devices)]
        self._blocks, self._engine = blocks, engine
        self.retired = False  # Its blocks have been replaced, or have stopped.
        self.busy = False
        self._awaited: Sequence[Exchange] = ()  # It waits for all of these to answer, or for any.
        self._waiter: asyncio.Future[None] | None = None
        self._patience = Deadline(self._wake)
        self._written: Sequence[Exchange] = ()
        self._then: Callable[[], None] | None = None
        for exchange in self._exchanges:
            exchange.on_progress = self._note_progress

    def retire(self) -> None:
        self.retired = True
        self._wake()
        self.stop_waiting()

    def miss(self) -> None:
        for exchange in self._exchanges:
            exchange.driver.image.missed_scans += 1

    async def scan(self, clock: Callable[[], float], period: float) -> None:
        """Returns once its writes have begun. `period` is on the wall clock."""
        stall_after = max(2 * period, _SHORTEST_STALL)
        await self._read(period / 2, stall_after)
        if self.retired:
            return
        self._written = answered = [each for each in self._exchanges if each.end_read(stall_after)]
        self._engine.scan(clock(), self._blocks)
        for exchange in self._exchanges:
            if exchange in answered:
                exchange.begin_write()
            else:  # Nothing may wait in a queue, to arrive when it is stale.
                exchange.driver.image.drop_demands()
        await asyncio.sleep(0)  # The outputs leave before anything else is done.

    def when_written(self, then: Callable[[], None]) -> None:
        """Call that once the devices have answered this scan's writes, or at `stop_waiting`."""
        self._then = then
        self._note_progress()

    def stop_waiting(self) -> None:
        then, self._then = self._then, None
        if then:
            then()

    async def _read(self, patience: float, stall_after: float) -> None:
        """With no prompt device to serve, wait for any, until there is a stall to report."""
        exchanges = self._exchanges
        for exchange in exchanges:
            exchange.begin_read()
        if len(exchanges) > 1 and (prompt := [each for each in exchanges if each.prompt]):
            await self._wait(prompt, patience)
        if exchanges and not self.retired:
            await self._wait((), stall_after)

    async def _wait(self, for_all_of: Sequence[Exchange], seconds: float) -> None:
        self._awaited = for_all_of
        if not self._has_answers():
            loop = asyncio.get_running_loop()
            self._waiter = loop.create_future()
            self._patience.set(loop.time() + seconds)
            await self._waiter

    def _has_answers(self) -> bool:
        if self._awaited:
            return all(map(_has_answered, self._awaited))
        return any(map(_has_answered, self._exchanges))

    def _note_progress(self) -> None:
        if self._waiter and self._has_answers():
            self._wake()
        if self._then and not any(map(_is_writing, self._written)):
            self.stop_waiting()

    def _wake(self) -> None:
        waiter, self._waiter = self._waiter, None
        self._patience.clear()
        if waiter and not waiter.done():
            waiter.set_result(None)


def make_groups(exchanges: Mapping[str, Exchange], engine: Engine) -> list[ScanGroup]:
    return [ScanGroup(blocks, exchanges, engine) for blocks in scan_groups(engine.blocks)]
