"""A test stand: a controller, a plant or both, reached over OPC UA by tag name."""

import asyncio
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from plcsvc.core.errors import BadInput, Failure
from plcsvc.core.quality import is_good
from plcsvc.core.speed import LOCKSTEP
from plcsvc.core.tags import Refusal, Value, Why
from plcsvc.drivers.catalogue import emulated_devices
from plcsvc.drivers.driver import DriverDefinition
from plcsvc.host.child import Child
from plcsvc.lab.hil.controller import Controller
from plcsvc.lab.scenarios.scenario import PLANT
from plcsvc.security.setup import Credentials
from plcsvc.ua.client import Connection
from plcsvc.ua.remote import RemoteTags
from plcsvc.ua.status import status_name
from plcsvc.ua.values import Sample

PATIENCE = 30.0  # seconds, for anything that should happen at once


class Stand:
    """The connections to a controller and a plant. The plant's tags have the prefix `plant.`"""

    def __init__(self, plc: Connection | None, plant: Connection | None) -> None:
        self.plc, self.plant = plc, plant
        self.controller: Controller | None = None  # another maker's, which the stand runs
        self.modbus = ""  # the host and port of the plant's Modbus face
        self.kill_and_restart: Callable[[], Awaitable[None]] | None = None  # for our own child

    async def read(self, names: Sequence[str]) -> list[Sample]:
        groups: dict[Connection, list[int]] = {}
        places = [self._locate(name) for name in names]
        for index, (connection, _) in enumerate(places):
            groups.setdefault(connection, []).append(index)
        answers = await asyncio.gather(
            *(RemoteTags(c).read([places[i][1] for i in group]) for c, group in groups.items())
        )
        samples: dict[int, Sample] = {}
        for group, answer in zip(groups.values(), answers, strict=True):
            samples.update(zip(group, answer, strict=True))
        return [samples[index] for index in range(len(names))]

    async def get(self, name: str) -> Any:
        """Return a tag's value, or None if it is Bad."""
        return (await self.read([name]))[0].value

    async def parse(self, name: str, text: str) -> Value:
        connection, own_name = self._locate(name)
        tags = await RemoteTags(connection).describe([own_name])
        return tags[0].parse(text) if tags else text

    async def set(self, name: str, value: Value) -> None:
        """Write a tag. Raises Refusal."""
        connection, own_name = self._locate(name)
        (code,) = await RemoteTags(connection).write([(own_name, value)])
        if not is_good(code):
            status, why = status_name(code), await RemoteTags(connection).why_refused(own_name)
            known = {each.value: each for each in Why}.get(status, Why.NOT_SUPPORTED)
            raise Refusal(known, why or status)

    async def wait_for(
        self, name: str, holds: Callable[[Any], object], complaint: str, patience: float = PATIENCE
    ) -> Any:
        """Read a tag until `holds` is true of its value, and return that value."""
        give_up, pause = asyncio.get_running_loop().time() + patience, 0.0
        while not holds(value := await self.get(name)):
            if self.controller:
                await self.controller.require_running()
            if asyncio.get_running_loop().time() > give_up:
                raise self.controller.failure(complaint) if self.controller else Failure(complaint)
            await asyncio.sleep(pause)
            pause = min(pause + 0.0005, 0.01)
        return value

    async def step_to(self, time: float, period: float, names: Sequence[str] = ()) -> list[Sample]:
        """Have a paused controller scan up to `time`, and then read `names`."""
        clock, last = asyncio.get_running_loop().time, None
        while True:
            await self.set("PLC.StepTo", time)
            now, scans, *samples = await self.read(["PLC.Time", "PLC.ScanCount", *names])
            if scans.value and now.value >= time - period / 2:
                return samples
            if last is None or last[0] != scans.value:
                last = scans.value, clock()
            elif clock() > last[1] + PATIENCE:
                raise Failure(f"the controller has stopped at {now.value} s; is the plant paused?")

    def _locate(self, name: str) -> tuple[Connection, str]:
        own_name = name.removeprefix(f"{PLANT}.")
        if (connection := self.plc if own_name == name else self.plant) is None:
            raise Refusal(Why.UNKNOWN_TAG, f"nothing here serves {name}")
        return connection, own_name


@asynccontextmanager
async def attached(
    plc_url: str | None, plant_url: str | None, credentials: Credentials | None = None
) -> AsyncIterator[Stand]:
    async with AsyncExitStack() as stack:
        plc, plant = [
            await stack.enter_async_context(Connection(url, PATIENCE, credentials)) if url else None
            for url in (plc_url, plant_url)
        ]
        yield Stand(plc, plant)


@asynccontextmanager
async def started(
    plc: Path | None,
    devices: Mapping[str, DriverDefinition[Any]],
    plant: Path,
    speed: float,
    echo: Callable[[str], None],
    plant_at: str = "",
    modbus_at: str = "",
) -> AsyncIterator[Stand]:
    """Start both on loopback, at free ports unless others are given, with the scan paused.

    Every device is the new emulator, whatever the file says, so no real hardware can move.
    """
    plc_at, *spare = _free_addresses()
    plant_at, modbus_at = plant_at or spare[0], modbus_at or spare[1]
    plc_url, plant_url = f"opc.tcp://{plc_at}", f"opc.tcp://{plant_at}"
    pace = f"--speed={'lockstep' if speed == LOCKSTEP else speed}"
    async with AsyncExitStack() as stack:
        commands: list[tuple[str, ...]] = [
            ("plant_emulator", str(plant), f"--endpoint={plant_url}", f"--modbus={modbus_at}")
        ]
        if plc:
            state = stack.enter_context(TemporaryDirectory(prefix="plcsvc-hil-"))
            wiring = emulated_devices(devices, plant_url, modbus_at)
            options = f"--endpoint={plc_url}", f"--state-dir={state}", *wiring
            commands.append(("plcsvc", str(plc), *options))
        children = [
            await stack.enter_async_context(Child(*command, pace, "--on-trial", echo=echo))
            for command in commands
        ]
        for child in children:
            await child.serving()
        stand = await stack.enter_async_context(attached(plc_url if plc else None, plant_url))

        async def meet_the_plant() -> None:
            for name in devices:
                complaint = "the controller did not connect to the emulator"
                await stand.wait_for(f"Devices.{name}.Connected", bool, complaint)
                warning = speed == LOCKSTEP and await stand.get(f"Devices.{name}.SpeedWarning")
                if warning:
                    raise BadInput(f"{plc}: device.{name}: {warning}")

        async def kill_and_restart() -> None:
            await children[-1].kill_and_restart()
            stand.plc = await stack.enter_async_context(Connection(plc_url, PATIENCE, None))
            await meet_the_plant()

        await meet_the_plant()
        stand.kill_and_restart, stand.modbus = kill_and_restart, modbus_at
        yield stand


def _free_addresses() -> list[str]:
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        return [f"127.0.0.1:{each.getsockname()[1]}" for each in sockets]
