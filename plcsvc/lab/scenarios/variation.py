"""One scenario on many plants, to see how robust a controller is."""

import sys
from collections.abc import Callable
from contextlib import closing, redirect_stdout
from dataclasses import replace
from functools import partial
from random import Random

import numpy as np

from plcsvc.core.errors import BadInput, Failure, quote, suggest
from plcsvc.core.settings import Span, match_name
from plcsvc.drivers.emulator import load_plant
from plcsvc.lab.scenarios.parallel import workers
from plcsvc.lab.scenarios.scenario import PLANT, Scenario, VarySettings
from plcsvc.lab.scenarios.simulation import Progress, Run, Simulation, Spread
from plcsvc.lab.scenarios.trace import Series
from plcsvc.lab.scenarios.verdicts import Verdict

SEED = "seed"
_TABLES = "parameters", "initial", "sensors", "actuators", "link"  # These are a unit's.

Variant = dict[str, float]


def runner_for(
    scenario: Scenario, number: int | None, options: list[str]
) -> Callable[[Progress], Run]:
    """For all its runs, or for the one with that `number`. Raises BadInput."""
    vary, blame = scenario.settings.vary, scenario.document.blame
    if number and not (vary and number <= vary.count):
        has = f"only {vary.count} runs" if vary else "no `[vary]` table"
        raise BadInput(blame("", f"has {has}, so there is no --run {number}"))
    if vary is None:
        return Simulation(scenario).run
    require_valid_ranges(scenario)
    if number:
        return Simulation(_with(scenario, variants(vary)[number - 1])).run
    Simulation(scenario, only_checking=True)
    return partial(_run_all, scenario, variants(vary), options)


def variants(vary: VarySettings) -> list[Variant]:
    """A Latin hypercube: each range is cut into as many parts as there are runs, and each is used.

    They are the same every time, so that a run's number is enough to repeat it.
    """
    runs: list[Variant] = [{} for _ in range(vary.count)]
    for name, span in vary.ranges.items():
        chance = Random(name)
        for run, part in zip(runs, chance.sample(range(len(runs)), len(runs)), strict=True):
            value = span.low + span.width * (part + chance.random()) / len(runs)
            run[name] = span.clamp(float(f"{value:.10g}"))  # That is how it is printed.
    if vary.seeds:
        first, last = vary.seeds
        for number, run in enumerate(runs):
            run[SEED] = first + number % (last - first + 1)
    return runs


def require_valid_ranges(scenario: Scenario) -> None:
    """The plant must take both ends of each range, and what lies between. Raises BadInput."""
    vary = scenario.settings.vary
    if not (vary and vary.ranges):
        return
    signals, seen = _signals(scenario), set[str]()
    for name, span in vary.ranges.items():
        try:
            if name.casefold() in seen:
                raise BadInput("is given twice; remove one")
            seen.add(name.casefold())
            _require_range_fits(scenario, name, span, signals)
        except BadInput as error:
            key = f"vary.ranges.{quote(name)}"
            raise BadInput(scenario.document.blame(key, str(error))) from None


def _require_range_fits(scenario: Scenario, name: str, span: Span, signals: list[str]) -> None:
    """A range that changes nothing would pass every run, and so give false confidence."""
    low, high = (_with(scenario, {name: end}).plant.table for end in span)
    if low == high:
        raise BadInput(
            "goes inside a single value, or beyond the end of a list; "
            "name a number of the plant file, and count a list's items from 0"
        )
    for value in (*span, span.low + span.width / np.pi):
        try:
            added = set(_signals(_with(scenario, {name: value}))) - set(signals)
        except BadInput as error:
            what = f"{value:.10g}" if value in span else "a fraction between its ends"
            raise BadInput(f"{what} does not fit: {error}") from None
        for signal in added:
            raise BadInput(f"the plant has no {signal}; {suggest(signal, signals)}")


def _signals(scenario: Scenario) -> list[str]:
    with closing(load_plant(scenario.plant, only_checking=True)) as plant:
        return plant.signals


def _with(scenario: Scenario, variant: Variant) -> Scenario:
    """The values go into the plant file, so that the plant starts from them."""
    plant = scenario.plant
    for name, value in variant.items():
        plant = plant.override(*_key_of(name, scenario), value=value)
    return replace(scenario, plant=plant)


def _key_of(name: str, scenario: Scenario) -> tuple[str, ...]:
    if name == SEED:
        return "emulator", SEED
    units = scenario.plant.table.get(match_name("unit", scenario.plant.table) or "", {})
    match name.split("."):
        case [prefix, unit, branch, *rest] if prefix == PLANT and unit in units and rest:
            if (table := match_name(branch, _TABLES)) in ("sensors", "actuators"):
                rest = [".".join(rest[:-1]), rest[-1]]  # An FMU's signals may have dots.
            if table:
                return "unit", unit, table, *rest
    unit = next(iter(units), "R1")
    raise BadInput(f"name a unit's setting, like {PLANT}.{unit}.Parameters.gain")


def _run_one(job: tuple[Scenario, Variant]) -> Run:
    with redirect_stdout(sys.stderr):
        return Simulation(_with(*job)).run()


def _run_all(
    scenario: Scenario, runs: list[Variant], options: list[str], progress: Progress
) -> Run:
    tally = _Tally()
    with workers() as pool:
        try:
            for run in pool.imap(_run_one, ((scenario, variant) for variant in runs)):
                tally.add(run)
                progress(tally.count / len(runs))
        except Failure as error:
            number = tally.count + 1
            values = ", ".join(f"{name} = {value}" for name, value in runs[tally.count].items())
            problem = f"run {number}, with {values}: {error}. Repeat it with --run {number}"
            raise type(error)(scenario.document.blame("vary", problem)) from None
    return tally.conclusion(runs, options)


class _Tally:
    """It keeps only the worst run, so that ten thousand need no more memory than two."""

    def __init__(self) -> None:
        self.count = self._passed = 0
        self._worst: tuple[int, Run] | None = None
        self._verdicts: dict[int, tuple[int, Verdict]] = {}  # Each expectation has its own worst.
        self._failed: dict[int, int] = {}
        self._envelope: dict[str, tuple[Series, Series]] = {}

    def add(self, run: Run) -> None:
        self.count += 1
        self._passed += run.passed
        if self._worst is None or _badness_of_run(run) > _badness_of_run(self._worst[1]):
            self._worst = self.count, run
        for place, verdict in enumerate(run.verdicts):
            self._failed[place] = self._failed.get(place, 0) + (not verdict.passed)
            if place not in self._verdicts or _badness(verdict) > _badness(
                self._verdicts[place][1]
            ):
                self._verdicts[place] = self.count, verdict
        for name, values in run.trace.columns.items():
            low, high = self._envelope.get(name, (values, values))
            self._envelope[name] = np.fmin(low, values), np.fmax(high, values)

    def conclusion(self, runs: list[Variant], options: list[str]) -> Run:
        assert self._worst
        number, worst = self._worst
        verdicts = []
        for place, (its_number, verdict) in self._verdicts.items():
            failed = self._failed[place]
            share = f"fails in {failed} of {self.count} runs" if failed else "holds in every run"
            message = f"{share}. At worst, in run {its_number}: {verdict.message}"
            verdicts.append(replace(verdict, message=message))
        spread = Spread(self.count, self._passed, number, runs[number - 1], options, self._envelope)
        return replace(worst, verdicts=verdicts, spread=spread)


def _badness(verdict: Verdict) -> tuple[bool, float]:
    return not verdict.passed, verdict.excess


def _badness_of_run(run: Run) -> tuple[bool, tuple[bool, float]]:
    return bool(run.failures), max(map(_badness, run.verdicts), default=(False, 0.0))
