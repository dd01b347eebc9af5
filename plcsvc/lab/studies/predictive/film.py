"""The film cell's ramp under one predictive block, with the paper's rule for its two heaters."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from plcsvc.lab.scenarios.parallel import run_all
from plcsvc.lab.scenarios.plots import panels
from plcsvc.lab.scenarios.simulation import Progress, simulate
from plcsvc.lab.scenarios.trace import Series, Trace
from plcsvc.lab.studies import film as paper
from plcsvc.lab.studies.study import Check, Section, at_least, at_most, on_demo

_SINKS = "nitrogen", "water"
_ALLOWED = 0.5  # °C, with noise


class Case(NamedTuple):
    seed: int | None = None  # None is without noise.
    gains: tuple[float, float] = 1.0, 1.0  # The model has these multiples of the true ones.


class Outcome(NamedTuple):
    error: float  # This is the worst of the whole run.
    keeps_the_rule: bool
    saturated: bool  # The heater was at 100 % at the worst error.


def ramp(case: Case) -> Trace:
    writes = {} if case.seed else {"plant.R1.Parameters.noise": 0}
    record = [f"Film.Manipulated.{sink}.Reason" for sink in _SINKS]
    scenario = on_demo("film", 635 * 60, {0: writes}, plc="predictive/plc.toml", record=record)
    plc = scenario.plc
    assert plc
    for sink, factor in zip(_SINKS, case.gains, strict=True):
        gain = plc.table["mpc"]["Film"]["model"]["temperature"][sink]["gain"]
        plc = plc.override("mpc", "Film", "model", "temperature", sink, "gain", value=factor * gain)
    return simulate(replace(scenario, plc=plc).seeded(case.seed or 0)).trace


def outcome(case: Case) -> Outcome:
    trace = ramp(case)
    error = abs(_error(trace))
    nitrogen, water = (trace[f"plant.R1.power_{sink}"] for sink in _SINKS)
    handovers = np.count_nonzero(np.diff(trace["Film.Manipulated.water.Reason"]))
    worst = trace.time[error.argmax()]
    return Outcome(
        float(error.max()),
        bool(handovers == 1 and not (nitrogen * water).any()),
        bool(nitrogen[trace.between(worst - 60, worst + 60)].max() == 100),
    )


def sections(progress: Progress) -> list[Section]:
    wrong = {"low": (0.8, 0.8), "high": (1.2, 1.2)}
    opposed = {"low and water's high": (0.8, 1.2), "high and water's low": (1.2, 0.8)}
    cases = [Case(), *(Case(gains=each) for each in (wrong | opposed).values())]
    cases += map(Case, paper.SEEDS)
    found = dict(zip(cases, run_all(outcome, cases, progress), strict=True))

    def error(*gains: float) -> float | None:
        each = found[Case(gains=(gains[0], gains[1]))]
        return each.error if each.keeps_the_rule else None

    quiet = [
        Check(
            "The paper's method: worst error, °C", paper.outcome(paper.Case(None)).errors["during"]
        ),
        at_most("Worst error, °C", error(1, 1), 0.15),
        *(at_most(f"Model's gains 20 % {way}, °C", error(*g), 0.3) for way, g in wrong.items()),
        *(Check(f"Nitrogen's gain 20 % {way}, °C", error(*g)) for way, g in opposed.items()),
    ]
    noisy = {seed: found[Case(seed)] for seed in paper.SEEDS}
    failing = {s: o for s, o in noisy.items() if o.error > _ALLOWED or not o.keeps_the_rule}
    name = f"Seeds of {len(noisy)} within ±{_ALLOWED} °C throughout"
    checks = [
        at_least(name, len(noisy) - len(failing), 95),
        Check("Median of the worst error, °C", float(np.median([o.error for o in noisy.values()]))),
    ]
    for seed, each in failing.items():
        why = " (heater at 100 %)" * each.saturated + " on the rule" * (not each.keeps_the_rule)
        checks.append(Check(f"Seed {seed} fails{why}, °C", each.error))
    note = "One heater at a time, changed once at 30 °C. A run that breaks that rule fails."
    return [
        Section("Film cell, without noise", quiet, note, [_plot()]),
        Section("Film cell, with the random walk", checks),
    ]


def _error(trace: Trace) -> Series:
    return trace["Film.Controlled.temperature.SP"] - trace["Film.Controlled.temperature.PV"]


def _plot() -> Figure:
    ours, theirs = ramp(Case()), paper.ramp(paper.Case(None))
    figure, (error, power) = panels("The ramp", ["SP − PV, °C", "Power, %"], "Time, min")
    error.plot(theirs.time / 60, theirs["TIC101.SP"] - theirs["TIC101.PV"], label="The paper's")
    error.plot(ours.time / 60, _error(ours), label="Predictive")
    for sink in _SINKS:
        power.plot(ours.time / 60, ours[f"plant.R1.power_{sink}"], label=sink.capitalize())
    error.legend()
    power.legend()
    return figure
