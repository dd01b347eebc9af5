"""Chung and Braatz: split range with two IMC-based PIDs on a polymer film cell."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from plcsvc.lab.scenarios.metrics import loop_metrics
from plcsvc.lab.scenarios.parallel import run_all
from plcsvc.lab.scenarios.plots import panels
from plcsvc.lab.scenarios.simulation import Progress, simulate
from plcsvc.lab.scenarios.trace import Trace
from plcsvc.lab.studies.study import Check, Section, Study, at_least, at_most, on_demo

SEEDS = range(1, 101)
_LEAST_PASSING = 93
_LAMBDAS = (0.1, 0.25, 0.5, 1, 2, 4, 8)  # minutes
# From and to in minutes, and the error allowed. The ramp runs from 100 to 575.
_WINDOWS = {"before": (30, 100, 0.5), "during": (100, 575, 1.5), "after": (575, 635, 0.5)}


class Case(NamedTuple):
    seed: int | None  # None is without noise
    closed_loop: float = 1.0


class Outcome(NamedTuple):
    errors: dict[str, float]
    handovers: int
    travel: float
    saturated: bool  # before the ramp, at its worst error

    @property
    def passed(self) -> bool:
        return self.handovers == 1 and all(self.errors[w] <= _WINDOWS[w][2] for w in _WINDOWS)


def ramp(case: Case) -> Trace:
    writes = {
        f"TIC101.Controllers.{b}.lambda": 60 * case.closed_loop for b in ("nitrogen", "water")
    }
    writes |= {} if case.seed else {"plant.R1.Parameters.noise": 0}
    scenario = on_demo("film", 635 * 60, {0: writes}, record=["TIC101.Branch"])
    return simulate(scenario.seeded(case.seed or 0)).trace


def outcome(case: Case) -> Outcome:
    trace = ramp(case)
    error = abs(trace["TIC101.PV"] - trace["TIC101.SP"])
    rows = {name: trace.between(60 * start, 60 * end) for name, (start, end, _) in _WINDOWS.items()}
    worst = trace.time[rows["before"]][error[rows["before"]].argmax()]
    return Outcome(
        {name: float(error[window].max()) for name, window in rows.items()},
        int(np.count_nonzero(np.diff(trace["TIC101.Branch"]))),
        loop_metrics(trace, "TIC101").output_travel,
        bool(trace["TIC101.OUT"][trace.between(worst - 60, worst + 60)].max() == 100),
    )


def run(progress: Progress) -> Study:
    cases = [Case(None), *map(Case, SEEDS), *(Case(1, minutes) for minutes in _LAMBDAS)]
    quiet, *outcomes = run_all(outcome, cases, progress)
    noisy = dict(zip(SEEDS, outcomes, strict=False))
    sections = [_without_noise(quiet), _with_noise(noisy), _sweep(outcomes[len(SEEDS) :])]
    return Study("film", "Split range on a polymer film cell (Chung and Braatz)", sections)


def _without_noise(quiet: Outcome) -> Section:
    checks = [
        at_most(f"Worst error {name} the ramp, °C", quiet.errors[name], allowed)
        for name, (_, _, allowed) in _WINDOWS.items()
    ]
    checks.append(Check("Handovers", quiet.handovers, 1, "1", quiet.handovers == 1))
    return Section("Without noise", checks, "The targets are the paper's specification.")


def _with_noise(outcomes: dict[int, Outcome]) -> Section:
    failing = {seed: outcome for seed, outcome in outcomes.items() if not outcome.passed}
    passing = len(outcomes) - len(failing)
    checks = [at_least(f"Seeds of {len(outcomes)} in specification", passing, _LEAST_PASSING)]
    for name in _WINDOWS:
        median = float(np.median([outcome.errors[name] for outcome in outcomes.values()]))
        checks.append(Check(f"Median of the worst error {name} the ramp, °C", median))
    for seed, outcome in failing.items():
        for name, (_, _, allowed) in _WINDOWS.items():
            if outcome.errors[name] > allowed:
                why = " (heater at 100 %)" if name == "before" and outcome.saturated else ""
                checks.append(
                    Check(f"Seed {seed} fails {name} the ramp{why}, °C", outcome.errors[name])
                )
        if outcome.handovers != 1:
            checks.append(Check(f"Seed {seed} fails on handovers", outcome.handovers))
    note = "Holding 120 °C takes 99 % power, so no law can correct a disturbance below −1 °C."
    return Section("With the random walk", checks, note, [_plot(ramp(Case(1)))])


def _sweep(outcomes: list[Outcome]) -> Section:
    checks = []
    for minutes, outcome in zip(_LAMBDAS, outcomes, strict=True):
        checks += [
            Check(
                f"λ = {minutes:g} min: worst error during the ramp, °C", outcome.errors["during"]
            ),
            Check(f"λ = {minutes:g} min: output travel, %", outcome.travel),
        ]
    title = "The trade-off in λ"
    figure, (error, travel) = panels(title, ["Worst ramp error, °C", "Output travel, %"], "λ, min")
    error.plot(_LAMBDAS, [outcome.errors["during"] for outcome in outcomes], "o-")
    error.axhline(_WINDOWS["during"][2], color="k", linestyle="--", linewidth=1)
    travel.plot(_LAMBDAS, [outcome.travel for outcome in outcomes], "o-")
    travel.set_xscale("log")
    travel.set_xticks(_LAMBDAS, [f"{minutes:g}" for minutes in _LAMBDAS])
    note = "A short λ tracks the ramp more closely, and works the heater harder. Seed 1."
    return Section(title, checks, note, [figure])


def _plot(trace: Trace) -> Figure:
    labels = ["Temperature, °C", "Power, %", "SP − PV, °C"]
    figure, (pv, power, error) = panels("The ramp, with seed 1", labels, "Time, min")
    minutes = trace.time / 60
    pv.plot(minutes, trace["TIC101.PV"], label="Temperature")
    pv.plot(minutes, trace["TIC101.SP"], "k--", linewidth=1, label="Setpoint")
    pv.axhline(30, color="grey", linestyle=":", label="Change of heat sink")
    for sink in ("nitrogen", "water"):
        power.plot(minutes, trace[f"plant.R1.power_{sink}"], label=sink.capitalize())
    error.plot(minutes, trace["TIC101.SP"] - trace["TIC101.PV"])
    for start, end, allowed in _WINDOWS.values():
        error.fill_between((start, end), -allowed, allowed, color="tab:green", alpha=0.15)
    pv.legend()
    power.legend()
    return figure
