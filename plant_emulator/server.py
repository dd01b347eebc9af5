"""The emulator as a process: its OPC UA server, and its Modbus face if it has one."""

import asyncio
import logging
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack

from plant_emulator.modbus import server as modbus
from plant_emulator.plant import Plant
from plcsvc.core.table import under
from plcsvc.core.tags import Refusal, User, Why
from plcsvc.files.document import Document
from plcsvc.host.listen import require_free
from plcsvc.scan.real_time import wake_promptly
from plcsvc.security.setup import server_security
from plcsvc.ua.server.server import TagServer
from plcsvc.ua.server.standard import standard
from plcsvc.ua.source import Stamped, Write

_TICK = 0.05  # how often subscribers are served; reads and writes never wait for it

log = logging.getLogger(__name__)


class LivePlant:
    """A TagSource that brings the plant up to the very instant of each read and write."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.pace = plant.pace
        plant.tags.add(under("Sim", self.pace.points()))
        self.tags = plant.tags.tags
        self._instant = time.time()

    def availability(self) -> float:
        """The share of the units whose models are running."""
        return 1 - len(self._plant.failures) / max(len(self._plant.units), 1)

    def refresh(self) -> None:
        self._instant = time.time()
        self.pace.catch_up()

    def before_modbus_request(self) -> None:
        self.pace.accesses += 1
        self.refresh()

    def sample(self, name: str) -> Stamped:
        self.pace.accesses += not name.startswith("Sim.")
        return Stamped(*self._plant.tags[name].reading(), self._instant)

    async def write(self, writes: Sequence[Write], user: User) -> list[Refusal | None]:
        self.refresh()
        return [self._write(name, value, user) for name, value in writes]

    def _write(self, name: str, value: object, user: User) -> Refusal | None:
        self.pace.accesses += not name.startswith("Sim.")
        try:
            self._plant.tags.write(name, value, user.role)
        except Refusal as refusal:
            if (name, refusal.why) != ("Sim.AdvanceTo", Why.INVALID_STATE):  # that one is routine
                log.warning("%s: refused %s: %s", name, user.name, refusal)
            return refusal
        return None


async def serve(plant: Plant, document: Document, paused: bool) -> None:
    # The timer must stop before the event loop closes the pipe to which signals are written.
    with plant.running():
        await _serve(plant, document, paused)


async def _serve(plant: Plant, document: Document, paused: bool) -> None:
    remedy = f"change emulator.endpoint in {document.path}"
    require_free(plant.endpoint, remedy)
    live = LivePlant(plant)
    live.pace.paused = paused
    security = server_security(
        document, plant.serving, document.resolve(plant.state_dir), "plant-emulator"
    )
    standard()  # If a client had it made later, the controller would find its plant stalled.
    server = TagServer("plant-emulator", security, live, availability=live.availability)
    async with AsyncExitStack() as stack:
        if plant.modbus:
            elsewhere = f"change modbus.listen in {document.path}"
            serving = modbus.serving(plant.modbus, live.before_modbus_request, elsewhere)
            await stack.enter_async_context(serving)
        await stack.enter_async_context(server.serving(remedy))
        wake_promptly()  # hardware would not have to wait for the controller's cores
        live.pace.anchor()
        reported: dict[str, str] = {}
        was_slow = False
        while True:
            await asyncio.sleep(_TICK)
            live.refresh()
            server.notify(server.watched())
            failures = plant.failures
            for name in failures.keys() - reported:
                log.error("%s: %s; write Sim.Reset to start again", name, failures[name])
            reported = failures
            if live.pace.lost and not was_slow:
                log.warning("the models cannot keep up; lower `speed`, or use lockstep")
            was_slow = bool(live.pace.lost)
