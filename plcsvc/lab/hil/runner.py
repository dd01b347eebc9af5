"""A scenario on a test stand."""

import asyncio
import math
import re
from array import array
from contextlib import AbstractAsyncContextManager, AsyncExitStack, suppress
from typing import Any

from plcsvc.blocks.loop.definition import LoopDefinition
from plcsvc.config.build import load_plc
from plcsvc.core.errors import BadInput, Failure
from plcsvc.core.speed import LOCKSTEP
from plcsvc.core.table import under
from plcsvc.core.tags import Refusal, Tag, Why
from plcsvc.drivers.driver import DriverDefinition
from plcsvc.drivers.emulator import load_plant
from plcsvc.lab.hil.controller import Command, ControllerFailure
from plcsvc.lab.hil.stand import Stand, attached, started
from plcsvc.lab.hil.timing import Timing, require_agreement, timing_for
from plcsvc.lab.scenarios.plan import Plan, PlannedWrite, standard_columns
from plcsvc.lab.scenarios.scenario import PLANT, Scenario
from plcsvc.lab.scenarios.simulation import MOST_EVENTS, Progress, Run, conclude, wire
from plcsvc.scan.statistics import ScanStatistics
from plcsvc.security.setup import Credentials
from plcsvc.ua.status import status_name
from plcsvc.ua.values import Sample

_ABNORMAL = re.compile(r"\S+ \S+ (?:WARNING|ERROR) +(.*)")


class Trial:
    """Making one checks the scenario. With neither URL, `run` starts both processes."""

    def __init__(
        self,
        scenario: Scenario,
        plc_url: str | None,
        plant_url: str | None,
        speed: float | None,
        credentials: Credentials | None,
        command: Command | None = None,
    ) -> None:
        """`command` starts someone else's controller, in place of the scenario's own."""
        self._scenario, self._urls = scenario, (plc_url, plant_url)
        self._credentials, self._command = credentials, command
        self._fresh = not (plc_url or plant_url)
        self._starts_plc = self._fresh and not command
        self._plant = plant = load_plant(scenario.plant, only_checking=True)
        self._loops: list[str] = []
        self._devices: dict[str, DriverDefinition[Any]] = {}
        tags: list[Tag] = []
        signals: list[str] = []
        period, speeds = scenario.settings.scan or math.nan, [plant.speed]
        if scenario.plc:
            settings, engine = load_plc(scenario.plc)
            period, speeds = settings.plc.scan, [settings.plc.speed, plant.speed]
            speeds = speeds[1:] if command else speeds
            if plc_url or self._starts_plc:
                engine.tags.add(under("PLC", ScanStatistics().points()))
                tags, signals = engine.tags.tags, standard_columns(settings)
                self._loops = list(settings.of_kind(LoopDefinition))
                self._devices = settings.drivers
            if self._starts_plc:
                wire(scenario.plc, settings, engine, plant)
        elif plc_url:
            raise BadInput(scenario.document.blame("plc", "is required with --plc; add it"))
        if plant_url or self._fresh:
            tags += [point.tag for point in under(PLANT, plant.tags)]
            signals += [f"{PLANT}.{signal}" for signal in plant.signals]
        try:
            self._plan = Plan(scenario, period, {tag.name: tag for tag in tags}, signals)
        except BadInput as error:
            if "no such tag" in str(error) and command:
                raise BadInput(
                    f"{error} (another controller is judged by the plant's tags)"
                ) from None
            if "no such tag" in str(error) and bool(plc_url) != bool(plant_url):
                other = "plant's tags need --plant" if plc_url else "controller's tags need --plc"
                raise BadInput(f"{error} (the {other})") from None
            raise
        if self._plan.kills and not self._starts_plc:
            problem = "can kill only a plcsvc that it has started; give no URL and no command"
            raise BadInput(scenario.document.blame("step", problem))
        if self._fresh and speed is None:
            require_agreement(*speeds)
        self._speed = plant.speed if speed is None else speed
        if command and self._speed == LOCKSTEP:
            command.require_lockstep_is_possible(plant)
        self._tags = {tag.name: tag for tag in tags}
        self._now = 0.0
        self._events: list[tuple[float, str]] = []
        self._failures: list[str] = []

    def run(self, progress: Progress) -> Run:
        return asyncio.run(self._run(progress))

    def _stand(self) -> AbstractAsyncContextManager[Stand]:
        if not self._fresh:
            return attached(*self._urls, self._credentials)
        plc, plant = self._scenario.plc, self._scenario.plant
        if self._command:
            addresses = self._command.fixed_addresses(self._plant)
            return started(None, {}, plant.path, self._speed, self._note, *addresses)
        return started(
            plc.path if plc else None, self._devices, plant.path, self._speed, self._note
        )

    async def _run(self, progress: Progress) -> Run:
        async with self._stand() as stand, AsyncExitStack() as stack:
            if self._command:
                assert stand.plant
                url = stand.plant.endpoint
                stand.controller = self._command.controller_at(url, stand.modbus, self._plant)
                stack.push_async_callback(stand.controller.stop)
            timing = await timing_for(stand, self._plan.period, self._fresh)
            await self._require_tags(stand)
            self._events.clear()  # those of the start-up
            try:
                await timing.begin(self._fresh)
                if stand.plant:
                    await stand.set(f"{PLANT}.Sim.Seed", self._plant.seed)
                    await stand.set(f"{PLANT}.Sim.Reset", True)
                return await self._play(stand, timing, progress)
            except Refusal as refusal:
                raise Failure(
                    f"the test could not be run: a write was refused: {refusal}"
                ) from None
            finally:
                if not self._fresh:
                    await stack.aclose()  # The controller must not run away with the plant.
                    with suppress(Failure, Refusal):
                        await timing.end()

    async def _require_tags(self, stand: Stand) -> None:
        """Before anything is written: what is running may not be what the files describe."""
        written = [write.tag for writes in self._plan.writes.values() for write in writes]
        names = list(dict.fromkeys([*self._plan.recorded, *written]))
        for name, sample in zip(names, await stand.read(names), strict=True):
            if status_name(sample.quality) == Why.UNKNOWN_TAG.value:
                problem = f"nothing serves {name}; start the processes from this scenario's files"
                raise BadInput(self._scenario.document.blame("", problem))

    async def _play(self, stand: Stand, timing: Timing, progress: Progress) -> Run:
        plan, values = self._plan, array("d")
        texts: dict[str, int] = {}
        width = 1 + len(plan.recorded)
        try:
            for scan in range(plan.last + 1):
                row = await self._row(stand, timing, scan)
                values.append(self._now)
                for value, *_ in row:
                    number = (
                        texts.setdefault(value, len(texts)) if isinstance(value, str) else value
                    )
                    values.append(math.nan if number is None else number)
                progress(scan / max(plan.last, 1))
        except ControllerFailure as failure:
            self._failures.append(f"at {self._now:g} s {failure}")
            for scan in range(len(values) // width, plan.last + 1):
                values.extend([plan.time(scan), *[math.nan] * (width - 1)])

        if timing.late > plan.last / 20:
            late = f"{timing.late} rows repeat another: the runner could not keep up at this speed"
            self._events.insert(0, (self._now, late))
        if stand.plant:
            await self._check_plant(stand, ran_to_its_end=not self._failures)
        events = list(self._events)
        return conclude(plan, values, self._tags, self._loops, list(texts), events, self._failures)

    async def _row(self, stand: Stand, timing: Timing, scan: int) -> list[Sample]:
        plan, controller = self._plan, stand.controller
        self._now = now = plan.time(scan)
        if scan in plan.kills:
            await timing.reach(now)
            await timing.kill_and_restart(now)
        if writes := plan.writes.get(scan):
            await timing.reach(now)
            for write in writes:
                await self._apply(stand, timing, write)
        if controller and not scan:  # It finds the plant as the steps of time 0 have left it.
            await timing.start_the_controller(controller)
        elif controller and scan < plan.last:
            await controller.require_running()
        return await timing.sample(now, plan.recorded)

    async def _check_plant(self, stand: Stand, ran_to_its_end: bool) -> None:
        for unit in self._plant.units:
            if why := await stand.get(f"{PLANT}.{unit}.Reason"):
                self._failures.append(f"{PLANT}.{unit} {why}")
        reached = await stand.get(f"{PLANT}.Sim.Time")
        if ran_to_its_end and reached < 0.95 * self._now:
            self._failures.append(f"the plant reached only {reached:g} s; it was paused or reset")

    async def _apply(self, stand: Stand, timing: Timing, write: PlannedWrite) -> None:
        try:
            try:
                await stand.set(write.tag, write.value)
            except Refusal as refusal:
                if self._now or refusal.why is not Why.INVALID_STATE:
                    raise
                await timing.make_contact()
                await stand.set(write.tag, write.value)
        except Refusal as refusal:
            self._failures.append(write.refused(self._now, refusal))

    def _note(self, line: str) -> None:
        if (match := _ABNORMAL.fullmatch(line)) and len(self._events) < MOST_EVENTS:
            self._events.append((self._now, match[1]))
