"""A scenario in one process, on a virtual clock, through the same engine as the live service."""

import math
from array import array
from collections.abc import Callable
from dataclasses import dataclass
from operator import call
from typing import Any, NamedTuple

import numpy as np

from plcsvc.blocks.loop.definition import LoopDefinition
from plcsvc.config.build import load_plc
from plcsvc.config.plc import PlcFile
from plcsvc.core.errors import BadInput
from plcsvc.core.quality import is_bad
from plcsvc.core.table import Point, TagTable, under
from plcsvc.core.tags import Kind, Refusal, Role, Tag, User, Why
from plcsvc.drivers.driver import Driver
from plcsvc.drivers.emulator import Plant, load_plant
from plcsvc.drivers.plant import scan_once, without_waiting
from plcsvc.engine.context import Context, perform
from plcsvc.engine.engine import Engine
from plcsvc.files.document import Document
from plcsvc.lab.scenarios.plan import Plan, PlannedWrite, standard_columns
from plcsvc.lab.scenarios.scenario import PLANT, Scenario
from plcsvc.lab.scenarios.trace import Series, Trace
from plcsvc.lab.scenarios.verdicts import Verdict, judge

Progress = Callable[[float], None]  # told the share that is done

_PROGRESS_EVERY = 1024  # scans
MOST_EVENTS = 1000
_SCENARIO = User("scenario", Role.ENGINEER)


class Spread(NamedTuple):
    """What all the runs of a scenario with a `[vary]` table came to."""

    runs: int
    passed: int
    worst: int  # Runs are numbered from 1.
    values: dict[str, float]  # These are the worst run's.
    options: list[str]  # Repeating a run needs these from the command line.
    envelope: dict[str, tuple[Series, Series]]  # Each column has its lowest and highest values.


@dataclass(frozen=True)
class Run:
    trace: Trace
    exported: list[str]
    verdicts: list[Verdict]
    events: list[tuple[float, str]]  # abnormal ones
    failures: list[str]  # of the run itself, such as a plant that diverged
    spread: Spread | None = None  # If the plant was varied, this run is the worst of many.

    @property
    def passed(self) -> bool:
        return not self.failures and all(verdict.passed for verdict in self.verdicts)


def wire(plc: Document, settings: PlcFile, engine: Engine, plant: Plant) -> list[Driver]:
    """Every device is the plant. Raises BadInput for a node that it does not have."""
    try:
        drivers = settings.drivers.items()
        return [d.build_for_plant(engine.devices[name], settings.plc, plant) for name, d in drivers]
    except BadInput as error:
        raise BadInput(plc.blame("", str(error))) from None


def conclude(
    plan: Plan,
    values: "array[float]",
    tags: dict[str, Tag],
    loops: list[str],
    texts: list[str],
    events: list[tuple[float, str]],
    failures: list[str],
) -> Run:
    """`values` has a row per scan: the time, then each recorded tag."""
    time, *series = np.frombuffer(values).reshape(plan.last + 1, -1).T
    trace = Trace(time, dict(zip(plan.recorded, series, strict=True)), tags, loops, texts)
    verdicts = [judge(expectation, trace) for expectation in plan.expectations]
    return Run(trace, plan.exported, verdicts, events, failures)


class Simulation:
    """Making one checks the whole scenario; `run` may be called once."""

    def __init__(self, scenario: Scenario, only_checking: bool = False) -> None:
        self.plant, self._plc = load_plant(scenario.plant, only_checking), scenario.plc
        # Retaining state takes time, so it is done only if a restart will need it.
        self._stored: dict[str, Any] | None = None
        if any(step.kill for step in scenario.settings.step):
            self._stored = {}
        self._drivers: list[Driver] = []
        self._loops: list[str] = []
        signals: list[str] = []
        if scenario.plc is None:
            period = scenario.settings.scan or math.nan
            self.engine = Engine((), Context(period))
        else:
            settings, self.engine = load_plc(scenario.plc, self._stored)
            period, self._loops = settings.plc.scan, list(settings.of_kind(LoopDefinition))
            signals = standard_columns(settings)
            self._drivers = wire(scenario.plc, settings, self.engine, self.plant)
        self._take_up_engine()
        signals += [f"{PLANT}.{signal}" for signal in self.plant.signals]
        self.plan = Plan(scenario, period, {tag.name: tag for tag in self.tags.tags}, signals)
        self._texts: dict[str, int] = {}
        self._failures: list[str] = []

    def run(self, progress: Progress | None = None) -> Run:
        with self.plant.running():
            return without_waiting(self._run(progress))

    async def _run(self, progress: Progress | None) -> Run:
        plan, plant, engine, drivers = self.plan, self.plant, self.engine, self._drivers
        readers = [self._reader(self.tags[name]) for name in plan.recorded]
        values = array("d")
        events: list[tuple[float, str]] = []
        for scan in range(plan.last + 1):
            now = plan.time(scan)
            plant.advance(now)
            if scan in plan.kills:
                await self._kill_and_restart()
                engine, drivers = self.engine, self._drivers
                readers = [self._reader(self.tags[name]) for name in plan.recorded]
            for write in plan.writes.get(scan, ()):
                await self._apply(write, now)
            await scan_once(engine, drivers, now)
            for job in engine.context.jobs and engine.context.take_jobs():
                job.finish(perform(job.work))
            values.append(now)
            values.fromlist([*map(call, readers)])
            if engine.journal:
                abnormal = [entry for entry in engine.journal if entry.abnormal]
                events += [(now, f"{e.source}: {e.message}") for e in abnormal]
                del events[MOST_EVENTS:], engine.journal[:]
            if progress and scan % _PROGRESS_EVERY == 0:
                progress(scan / max(plan.last, 1))

        failures = self._failures + [f"{n}: {why}" for n, why in engine.context.failures.items()]
        failures += [f"{PLANT}.{name} {why}" for name, why in plant.failures.items()]
        tags = {name: self.tags[name].tag for name in plan.recorded}
        return conclude(plan, values, tags, self._loops, list(self._texts), events, failures)

    def _take_up_engine(self) -> None:
        self.engine.context.is_watched = False
        self.tags = TagTable([*self.engine.tags, *under(PLANT, self.plant.tags)])

    async def _kill_and_restart(self) -> None:
        """As after `kill -9`: the scan sets its last outputs, but nobody is left to store that."""
        assert self._plc
        stored = (self._stored or {}) | self.engine.take_unsaved()
        self._stored = {key: value for key, value in stored.items() if value is not None}
        self._failures += [f"{name}: {why}" for name, why in self.engine.context.failures.items()]
        self.engine.shut_down(clean=False)
        for driver in self._drivers:
            await driver.write()
        settings, self.engine = load_plc(self._plc, self._stored)
        self._drivers = wire(self._plc, settings, self.engine, self.plant)
        self._take_up_engine()

    async def _apply(self, write: PlannedWrite, now: float) -> None:
        refusal = self._write(write)
        if refusal and not now and refusal.why is Why.INVALID_STATE:
            # The blocks may only need to find their outputs first, in a scan that sends nothing.
            del self.engine.journal[-1:]
            for driver in self._drivers:
                await driver.read()
            self.engine.scan(-self.plan.period)
            refusal = self._write(write)
        if refusal:
            self._failures.append(write.refused(now, refusal))

    def _write(self, write: PlannedWrite) -> Refusal | None:
        """A write to the controller takes the same path as an HMI's."""
        if write.tag in self.engine.tags:
            return self.engine.write(write.tag, write.value, _SCENARIO)
        try:
            self.tags.write(write.tag, write.value)
        except Refusal as refusal:
            return refusal
        return None

    def _reader(self, point: Point) -> Callable[[], float]:
        read, quality, texts = point.read, point.quality, self._texts
        if point.tag.kind is Kind.STRING:
            return lambda: texts.setdefault(str(read()), len(texts))
        if quality is None:
            return read  # type: ignore[return-value]
        return lambda: math.nan if (code := quality()) and is_bad(code) else read()  # type: ignore[return-value]


def simulate(scenario: Scenario, progress: Progress | None = None) -> Run:
    return Simulation(scenario).run(progress)
