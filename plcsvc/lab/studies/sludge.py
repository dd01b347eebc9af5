"""Novosad and Macků (2011): pole placement on a chromium sludge reactor."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from matplotlib.figure import Figure

from plcsvc.lab.scenarios.parallel import run_all
from plcsvc.lab.scenarios.plots import panels
from plcsvc.lab.scenarios.scenario import Scenario
from plcsvc.lab.scenarios.simulation import Progress, simulate
from plcsvc.lab.scenarios.trace import Trace
from plcsvc.lab.studies.study import Check, Section, Study, at_most, below, on_demo

LAWS = {"Fixed PID": "fixed", "Adaptive PID": "adaptive", "Pole placement": "pole_placement"}
LIMIT = 373.15
_DURATION = 4500
_TEMPERATURE = "plant.R1.True.temperature"
_DAMPINGS = (10, 25, 45)


class Case(NamedTuple):
    law: str | None = None  # None is the shipped default
    transfer: float = 200.0
    seed: int | None = None  # None is without noise
    damping: float = 45.0


_CONDITIONS = {
    "nominal": [Case()],
    "heat transfer −20 %": [Case(transfer=160)],
    "heat transfer +20 %": [Case(transfer=240)],
    "0.05 K noise, worst of 15": [
        Case(transfer=transfer, seed=seed) for transfer in (160, 200, 240) for seed in range(1, 6)
    ],
}


def scenario(case: Case, duration: float = _DURATION) -> Scenario:
    writes: dict[str, object] = {
        "plant.R1.Parameters.K": case.transfer,
        "plant.R1.Sensors.temperature.noise": 0.05 if case.seed else 0,
        "TIC101.Controllers.pole_placement.damping": case.damping,
    }
    writes |= {"TIC101.Controller": case.law} if case.law else {}
    return on_demo("sludge", duration, {0: writes}, record=[_TEMPERATURE]).seeded(case.seed or 0)


def batch(case: Case) -> Trace:
    return simulate(scenario(case)).trace


def peak(trace: Trace) -> float:
    return float(trace[_TEMPERATURE].max())


def full_at(trace: Trace) -> float | None:
    full = trace.time[trace["plant.R1.mass"] >= 2450 - 1e-6]
    return float(full[0]) if len(full) else None


def run(progress: Progress) -> Study:
    dampings = {f"ξ = {xi}": Case("pole_placement", damping=xi) for xi in _DAMPINGS}
    trials = {
        f"{name}, {condition}": [case._replace(law=law) for case in cases]
        for name, law in LAWS.items()
        for condition, cases in _CONDITIONS.items()
    }
    cases = list(
        {Case(), *dampings.values(), *(case for group in trials.values() for case in group)}
    )
    traces = dict(zip(cases, run_all(batch, cases, progress), strict=True))

    peaks = {name: peak(traces[case]) for name, case in dampings.items()}
    falling = [Check(f"{next(iter(peaks))}: peak, K", next(iter(peaks.values())))]
    falling += [below(f"{b}: peak, K", peaks[b], peaks[a]) for a, b in pairwise(peaks)]
    damping_plot = plot("Pole placement", {name: traces[case] for name, case in dampings.items()})

    robust = []
    for name, group in trials.items():
        times = [full_at(traces[case]) for case in group]
        slowest = None if None in times else max(time or 0 for time in times)
        robust += [
            below(f"{name}: peak, K", max(peak(traces[case]) for case in group), LIMIT),
            at_most(f"{name}: full at, s", slowest, _DURATION),
        ]
    law_plot = plot("Three laws", {name: traces[Case(law)] for name, law in LAWS.items()})

    default = traces[Case()]
    shipped = [
        at_most("Peak, K", peak(default), 371),
        at_most("Full at, s", full_at(default), 3200),
    ]
    note = "The paper gives plots but no figures, so its claim is what is checked."
    return Study(
        "sludge",
        "Pole placement on a sludge reactor (Novosad and Macků, 2011)",
        [
            Section("Overshoot falls as ξ rises", falling, note, [damping_plot]),
            Section("Three laws", robust, "Peaks are of the true temperature.", [law_plot]),
            Section("The shipped default", shipped),
        ],
    )


def plot(title: str, traces: Mapping[str, Trace]) -> Figure:
    labels = ["Temperature, K", "Detail, K", "Feed, kg/s", "Mass, kg"]
    figure, (whole, detail, feed, mass) = panels(title, labels, "Time, s")
    for name, trace in traces.items():
        whole.plot(trace.time, trace[_TEMPERATURE], label=name)
        detail.plot(trace.time, trace[_TEMPERATURE])
        feeding = trace.between(0, full_at(trace) or _DURATION)
        feed.plot(trace.time[feeding], trace["TIC101.OUT"][feeding], drawstyle="steps-post")
        mass.plot(trace.time, trace["plant.R1.mass"])
    for panel in (whole, detail):
        panel.axhline(370, color="k", linestyle="--", linewidth=1, label="Setpoint")
        panel.axhline(LIMIT, color="tab:red", linestyle=":", label="Limit")
    detail.set_ylim(366, 375)
    whole.legend()
    return figure
