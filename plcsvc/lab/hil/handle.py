"""A test stand for plain, synchronous tests."""

import asyncio
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AsyncExitStack, contextmanager
from pathlib import Path
from threading import Thread
from typing import Any

from plcsvc.config.build import load_plc
from plcsvc.core.duration import parse_duration
from plcsvc.core.speed import LOCKSTEP
from plcsvc.core.tags import Refusal, Value, Why
from plcsvc.drivers.emulator import load_plant
from plcsvc.files.document import Document
from plcsvc.lab.hil.stand import Stand, started
from plcsvc.lab.scenarios.simulation import wire
from plcsvc.ua.status import status_name

Call = Callable[[Coroutine[Any, Any, Any]], Any]


class Handle:
    """Time passes only in `run`. The plant's tags have the prefix `plant.`"""

    def __init__(self, stand: Stand, period: float, call: Call) -> None:
        assert stand.plc
        assert stand.plant
        self.plc_url, self.plant_url = stand.plc.endpoint, stand.plant.endpoint
        self.time = 0.0
        self._stand, self._period, self._call = stand, period, call
        self.run(0)

    def run(self, duration: float | str) -> None:
        self.time += parse_duration(duration)
        last_scan = int(self.time / self._period + 1e-6) * self._period
        self._call(self._stand.step_to(last_scan, self._period))

    def __getitem__(self, name: str) -> Value | None:
        """None if its quality is Bad."""
        (sample,) = self._call(self._stand.read([name]))
        if status_name(sample.quality) == Why.UNKNOWN_TAG.value:
            raise KeyError(name)
        value: Value | None = sample.value
        return value

    def __setitem__(self, name: str, value: Value) -> None:
        """Raises ValueError if it is refused."""
        try:
            if isinstance(value, str):
                value = self._call(self._stand.parse(name, value))
            self._call(self._stand.set(name, value))
        except Refusal as refusal:
            raise ValueError(f"{name}: {refusal}") from None


@contextmanager
def running(plc: Path, plant: Path) -> Iterator[Handle]:
    """The connections live in a thread of their own, so a test may have its own event loop."""
    settings, engine = load_plc(document := Document.read(plc))
    wire(document, settings, engine, load_plant(Document.read(plant), only_checking=True))
    loop, stack = asyncio.new_event_loop(), AsyncExitStack()
    thread = Thread(target=loop.run_forever, daemon=True)
    thread.start()

    def call(work: Coroutine[Any, Any, Any]) -> Any:
        return asyncio.run_coroutine_threadsafe(work, loop).result()

    try:
        stand = started(plc, settings.drivers, plant, LOCKSTEP, print)
        yield Handle(call(stack.enter_async_context(stand)), settings.plc.scan, call)
    finally:
        call(stack.aclose())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
