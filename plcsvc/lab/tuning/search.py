"""Searching for a law's parameters, by running a scenario for each candidate."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from plcsvc.blocks.loop.definition import LoopDefinition
from plcsvc.config.plc import read_plc
from plcsvc.core.errors import BadInput, quote, suggest
from plcsvc.core.settings import Span, match_name
from plcsvc.lab.scenarios.metrics import loop_metrics
from plcsvc.lab.scenarios.parallel import workers
from plcsvc.lab.scenarios.scenario import PLANT, Scenario
from plcsvc.lab.scenarios.simulation import Progress, Run, Simulation, simulate
from plcsvc.lab.scenarios.trace import Series
from plcsvc.lab.tuning import genetic

_INFEASIBLE = 1e100
_AROUND = 5  # with no bounds given, from a fifth of the file's value to five times it


class Score(NamedTuple):
    cost: float
    violation: float = 0.0  # of the limits and the expectations
    overshoot: float | None = None
    travel: float | None = None

    @property
    def rank(self) -> float:
        """Any candidate that keeps the limits beats any that does not."""
        return _INFEASIBLE * (1 + self.violation) if self.violation else self.cost


@dataclass(frozen=True)
class Task:
    """Plain data, so it can go to another process."""

    scenario: Scenario
    loop: str
    controller: str
    bounds: dict[str, Span]
    present: dict[str, Any]  # the controller's table in the file

    @classmethod
    def of(cls, scenario: Scenario) -> "Task":
        wanted, blame = scenario.settings.tune, scenario.document.blame
        if scenario.plc is None:
            raise BadInput(blame("plc", "is required for tuning; add it"))
        Simulation(scenario)  # its faults are the user's, not a candidate's
        loops = read_plc(scenario.plc).of_kind(LoopDefinition)
        name = wanted.loop or (next(iter(loops)) if len(loops) == 1 else "")
        if wanted.loop and name not in loops:
            raise BadInput(blame("tune.loop", f"is unknown; {suggest(name, loops)}"))
        if name not in loops:
            raise BadInput(blame("tune.loop", f"give it here or as --loop; {suggest(name, loops)}"))
        laws = loops[name].controllers
        controller = wanted.controller or loops[name].controller or next(iter(laws))
        if controller not in laws:
            raise BadInput(blame("tune.controller", f"is unknown; {suggest(controller, laws)}"))
        parameters = laws[controller].parameters
        every = parameters.model_dump(by_alias=True)
        tunable = [key for key, value in every.items() if isinstance(value, float)]
        given = parameters.model_dump(by_alias=True, exclude_unset=True)
        bounds = {}
        for written, span in wanted.vary.items():
            if (key := match_name(written, tunable)) is None:
                remedy = suggest(written, tunable)
                raise BadInput(
                    blame("tune.vary", f"{quote(written)} is no number of this law; {remedy}")
                )
            bounds[key] = span
        bounds = bounds or {
            key: Span(given[key] / _AROUND, given[key] * _AROUND)
            for key in tunable
            if given.get(key, 0) > 0
        }
        if not bounds:
            raise BadInput(blame("tune.vary", "is required; or give --vary NAME=LOW:HIGH"))
        table = scenario.plc.table
        for key in ("loop", name, "controllers", controller):
            table = table[match_name(key, table) or key]
        return cls(scenario, name, controller, bounds, table)

    @property
    def has_load(self) -> bool:
        tags = (tag for step in self.scenario.settings.step if step.at for tag in step.set)
        return any(tag.lower().startswith(f"{PLANT}.") for tag in tags)

    def values(self, genes: Series) -> dict[str, float]:
        """Just inside a low bound, which many parameters may not touch, and as they are printed."""
        pairs = zip(self.bounds.items(), np.maximum(genes, 1e-6), strict=True)
        return {k: span.clamp(float(f"{span.low + g * span.width:.5g}")) for (k, span), g in pairs}

    def run(self, values: dict[str, float]) -> Run:
        assert self.scenario.plc
        plc = self.scenario.plc.override("loop", self.loop, "controller", value=self.controller)
        for key, value in values.items():
            plc = plc.override("loop", self.loop, "controllers", self.controller, key, value=value)
        return simulate(replace(self.scenario, plc=plc))

    def score(self, values: dict[str, float]) -> Score:
        try:
            run = self.run(values)
        except BadInput:  # values that the law does not take
            return Score(math.inf, 1e6)
        wanted, metrics = self.scenario.settings.tune, loop_metrics(run.trace, self.loop)
        # A PV that runs out of range is Bad, and Bad scans add nothing to an integral.
        escaped = any(" reads outside " in text for _, text in run.events)
        violation = 1e3 * (len(run.failures) + escaped)
        violation += sum(not verdict.passed for verdict in run.verdicts)
        for value, limit in (
            (metrics.overshoot, wanted.max_overshoot),
            (metrics.output_travel, wanted.max_travel),
        ):
            if limit is not None and value is not None and value > limit:
                violation += 1 - limit / value if limit else value
        return Score(
            getattr(metrics, wanted.objective), violation, metrics.overshoot, metrics.output_travel
        )


class Found(NamedTuple):
    values: dict[str, float]
    score: Score
    runs: int
    interrupted: bool


def search(task: Task, seed: int, progress: Progress) -> Found:
    """Ctrl-C ends it with the best so far."""
    wanted = task.scenario.settings.tune
    scores: dict[tuple[float, ...], Score] = {}
    done, interrupted = 0, False

    def evaluate(population: Series) -> Series:
        nonlocal done
        keys = [tuple(task.values(genes).values()) for genes in population]
        new = list(dict.fromkeys(key for key in keys if key not in scores))
        candidates = [dict(zip(task.bounds, key, strict=True)) for key in new]
        for key, score in zip(new, pool.imap(task.score, candidates), strict=True):
            scores[key] = score
        progress((done := done + 1) / wanted.generations)
        return np.array([scores[key].rank for key in keys])

    method = genetic.evolve if wanted.method == "ga" else genetic.evolve_differentially
    try:
        with workers() as pool:
            method(evaluate, len(task.bounds), wanted.generations, seed)
    except KeyboardInterrupt:
        if not scores:
            raise
        interrupted = True
    best = min(scores, key=lambda key: scores[key].rank)
    if math.isinf(scores[best].cost):
        task.run(dict(zip(task.bounds, best, strict=True)))  # raises, saying what is wrong
    return Found(dict(zip(task.bounds, best, strict=True)), scores[best], len(scores), interrupted)
