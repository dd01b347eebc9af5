"""The ways in which a runner keeps in step with a stand. Times are the scenario's."""

import asyncio
import time as wall
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress

from plcsvc.core.errors import BadInput
from plcsvc.core.speed import LOCKSTEP, speed_text
from plcsvc.lab.hil.controller import Controller, ControllerFinished
from plcsvc.lab.hil.stand import PATIENCE, Stand
from plcsvc.ua.values import Sample


class Timing(ABC):
    """For each scan: `reach` if there are steps to apply, then the steps, then `sample`."""

    late = 0  # rows that repeat another because the runner fell behind

    def __init__(self, stand: Stand, period: float) -> None:
        self._stand, self._period = stand, period

    async def begin(self, fresh: bool) -> None:  # noqa: B027
        """Before the plant is reset. A `fresh` stand has not run yet."""

    async def start_the_controller(self, controller: Controller) -> None:
        """Someone else's. The plant stands still until that is there."""
        before, patience = await self._stand.get("plant.Sim.Accesses"), controller.patience
        await controller.start()
        complaint = f"the controller did not read or write the plant within {patience:g} s"
        await self._stand.wait_for("plant.Sim.Accesses", before.__ne__, complaint, patience)

    @abstractmethod
    async def reach(self, time: float) -> None: ...

    @abstractmethod
    async def sample(self, time: float, names: Sequence[str]) -> list[Sample]: ...

    async def make_contact(self) -> None:  # noqa: B027
        """Let the loops find their outputs, so that OUT can be set at time 0."""

    async def kill_and_restart(self, time: float) -> None:
        """The plant stands still meanwhile, so that the restart takes no process time."""
        assert self._stand.kill_and_restart
        await self._stand.kill_and_restart()

    async def end(self) -> None:  # noqa: B027
        """Let a stand that was running before run on."""


class Stepping(Timing):
    """Our controller in lockstep, one scan at a time."""

    _origin = _plant_origin = 0.0

    async def begin(self, fresh: bool) -> None:
        stand = self._stand
        if not fresh:
            await stand.set("PLC.Paused", True)
            # Two scans on, so that one which was under way has surely ended.
            paused_at = await stand.get("PLC.Time") + 2 * self._period
            await stand.step_to(paused_at, self._period)
            self._origin = paused_at + self._period
            if stand.plant:
                self._plant_origin = await stand.get("plant.Sim.AdvanceTo") + self._period
                await self.reach(0.0)

    async def reach(self, time: float) -> None:
        if self._stand.plant:
            await self._stand.set("plant.Sim.AdvanceTo", self._plant_origin + time)

    async def sample(self, time: float, names: Sequence[str]) -> list[Sample]:
        return await self._stand.step_to(self._origin + time, self._period, names)

    async def make_contact(self) -> None:
        await self.sample(-self._period, ())

    async def kill_and_restart(self, time: float) -> None:
        await super().kill_and_restart(time)
        self._origin = -time  # The new controller counts from 0.

    async def end(self) -> None:
        await self._stand.set("PLC.Paused", False)


class OpenLoop(Timing):
    """A plant in lockstep with no controller."""

    async def reach(self, time: float) -> None:
        await self._stand.set("plant.Sim.AdvanceTo", time)

    async def sample(self, time: float, names: Sequence[str]) -> list[Sample]:
        await self.reach(time)
        return await self._stand.read(names)


class Gating(Timing):
    """Someone else's controller in lockstep, which is let through one scan at a time.

    Steps are applied and values are read only while it waits for its next scan. So it cannot race
    with either, and every run gives the same trace.
    """

    async def begin(self, fresh: bool) -> None:
        await self._stand.set("plant.Sim.Paused", True)
        if not self._stand.controller:  # It runs already, and no write of its may follow the reset.
            await self._awaited()

    async def start_the_controller(self, controller: Controller) -> None:
        await controller.start()
        remedy = "; if it keeps its own time, give --speed 1"
        await self._awaited("did not write Sim.AdvanceTo", remedy)

    async def reach(self, time: float) -> None:
        if time:
            while (awaited := await self._awaited()) < time - self._slack:
                await self._stand.set("plant.Sim.Step", True)
            await self._stand.set("plant.Sim.RunTo", min(time, awaited))

    async def sample(self, time: float, names: Sequence[str]) -> list[Sample]:
        await self.reach(time)
        if await self._awaited() <= time + self._slack:
            await self._stand.set("plant.Sim.Step", True)
            with suppress(ControllerFinished):  # That may have been the last scan that it wants.
                await self._awaited()
        return await self._stand.read(names)

    async def end(self) -> None:
        await self._stand.set("plant.Sim.Paused", False)

    @property
    def _slack(self) -> float:
        return self._period / 1000

    async def _awaited(
        self, what: str = "did not ask for its next scan", remedy: str = ""
    ) -> float:
        patience = self._stand.controller.patience if self._stand.controller else PATIENCE
        complaint = f"the controller {what} within {patience:g} s{remedy}"
        time: float = await self._stand.wait_for(
            "plant.Sim.Awaited", lambda time: time is not None and time >= 0, complaint, patience
        )
        return time


class Following(Timing):
    """By the wall clock. With our controller it acts between scans, where the tags are still."""

    def __init__(self, stand: Stand, period: float, speed: float) -> None:
        super().__init__(stand, period)
        self._speed = speed
        self._phase = period / 2 if stand.plc else 0.0
        self._origin: float | None = None
        self._began_at = 0.0  # The controller began to scan at this time of the scenario.
        self._last: tuple[float, list[Sample]] | None = None

    async def begin(self, fresh: bool) -> None:
        self._fresh = fresh
        if self._stand.controller:
            await self._stand.set("plant.Sim.Paused", True)

    async def end(self) -> None:
        if self._stand.controller:
            await self._stand.set("plant.Sim.Paused", False)

    async def reach(self, time: float) -> None:
        self._last = None
        if time:
            await self._wait_until(time - self._phase)

    async def sample(self, time: float, names: Sequence[str]) -> list[Sample]:
        if self._last and self._last[0] > time + self._phase + self._period / 2:
            self.late += 1
        else:
            self._last = await self._wait_until(time + self._phase), await self._stand.read(names)
        return self._last[1]

    async def make_contact(self) -> None:
        await self._wait_until(self._period)

    async def kill_and_restart(self, time: float) -> None:
        await self._stand.set("plant.Sim.Paused", True)
        await super().kill_and_restart(time)
        self._origin, self._began_at = None, time

    async def _wait_until(self, time: float) -> float:
        """Returns the time by then."""
        if self._origin is None:
            if self._stand.plant:
                await self._stand.set("plant.Sim.Paused", False)
            self._origin = wall.monotonic() - self._began_at / self._speed
            if self._stand.plc and self._fresh:
                await self._stand.set("PLC.Paused", False)
        await asyncio.sleep(self._origin + time / self._speed - wall.monotonic())
        return (wall.monotonic() - self._origin) * self._speed


async def timing_for(stand: Stand, period: float, fresh: bool) -> Timing:
    speeds = []
    if stand.plc:
        speed, scan = [s.value for s in await stand.read(["PLC.Speed", "PLC.ScanPeriod"])]
        if speed is None:
            raise BadInput(f"--plc: {stand.plc.endpoint} is not a running plcsvc")
        if scan != period:
            raise BadInput(
                f"--plc: it scans every {scan:g} s, and the scenario's file {period:g} s"
            )
        speeds.append(speed)
    if stand.plant:
        speed, lockstep = [
            s.value for s in await stand.read(["plant.Sim.Speed", "plant.Sim.Lockstep"])
        ]
        if speed is None or lockstep is None:
            raise BadInput(f"--plant: {stand.plant.endpoint} is not a plant-emulator")
        speeds.append(LOCKSTEP if lockstep else speed)
    require_agreement(*speeds)
    if speeds[0] != LOCKSTEP:
        return Following(stand, period, speeds[0])
    has_no_controller = fresh and not stand.controller
    return (Stepping if stand.plc else OpenLoop if has_no_controller else Gating)(stand, period)


def require_agreement(*speeds: float) -> None:
    """The controller's speed, then the plant's."""
    if speeds[0] != speeds[-1]:
        ours, theirs = map(speed_text, speeds)
        raise BadInput(f"the controller runs {ours} and the plant {theirs}; give both one `speed`")
