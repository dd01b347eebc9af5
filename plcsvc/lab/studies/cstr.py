"""Lee (2015): three nonlinear controllers on an exothermic stirred tank."""

import timeit
from collections.abc import Iterator, Mapping
from dataclasses import replace

from matplotlib.figure import Figure

from plcsvc.blocks.loop.loop import Loop
from plcsvc.lab.scenarios.metrics import StepResponse, loop_metrics, upset
from plcsvc.lab.scenarios.plots import panels
from plcsvc.lab.scenarios.scenario import Scenario
from plcsvc.lab.scenarios.simulation import Progress, Simulation, simulate
from plcsvc.lab.scenarios.trace import Trace
from plcsvc.lab.studies.study import Check, Section, Study, below, near, on_demo

LAWS = {"Proposed": "main", "Korkmaz": "korkmaz", "Chen": "chen"}
COLD, UNSTABLE, HOT = 0.886, 2.75, 4.705
_CONVERSION = {COLD: 0.144, UNSTABLE: 0.447, HOT: 0.765}

# Per law, in the order of LAWS: rise time, peak time, overshoot, settling time, IAE.
STEPS = {
    (COLD, UNSTABLE): [
        (0.89, 1.50, 4.47, 2.08, 1.19),
        (0.89, 1.43, 9.96, 2.39, 1.27),
        (0.93, 1.61, 13.19, 3.39, 1.38),
    ],
    (UNSTABLE, HOT): [
        (0.54, 0.95, 6.04, 1.35, 0.85),
        (0.52, 0.97, 14.60, 1.40, 0.92),
        (0.53, 1.03, 32.80, 2.32, 1.22),
    ],
    (HOT, UNSTABLE): [
        (0.68, 1.32, 4.48, 2.02, 0.99),
        (0.67, 1.24, 8.38, 2.40, 1.06),
        (0.70, 1.33, 9.38, 2.98, 1.10),
    ],
    (UNSTABLE, COLD): [
        (0.76, 1.46, 4.77, 2.51, 1.05),
        (0.76, 1.44, 8.69, 3.06, 1.14),
        (0.83, 1.60, 4.13, 2.32, 1.05),
    ],
}
# The table, the change, and per law: peak time, peak, recovery time, IAE.
_UPSETS = [
    (
        "5.4",
        {"d1": 0.2, "d2": 0.2},
        [(1.07, 0.02, 5.39, 0.03), (1.00, 0.02, 4.65, 0.04), (1.21, 0.08, 5.86, 0.16)],
    ),
    (
        "5.4",
        {"d1": -0.2, "d2": 0.2},
        [(0.77, 0.03, 4.98, 0.05), (0.71, 0.05, 4.28, 0.07), (1.29, 0.22, 6.35, 0.48)],
    ),
    (
        "5.5",
        {"Da": 0.09},
        [(0.30, 0.03, 1.79, 0.03), (0.30, 0.06, 2.28, 0.04), (0.51, 0.20, 3.68, 0.20)],
    ),
    (
        "5.5",
        {"Da": 0.09, "H": 9},
        [(0.32, 0.06, 2.86, 0.06), (0.32, 0.10, 1.91, 0.08), (1.71, 0.97, 6.64, 2.36)],
    ),
    (
        "5.6",
        {"Da": 0.05},
        [(0.33, 0.04, 2.43, 0.04), (0.32, 0.07, 1.86, 0.06), (0.59, 0.23, 2.58, 0.31)],
    ),
    (
        "5.6",
        {"Da": 0.05, "H": 7},
        [(0.35, 0.06, 3.15, 0.06), (0.34, 0.09, 2.45, 0.09), (0.80, 0.33, 7.69, 0.81)],
    ),
]
_MILLISECONDS = {"Proposed": 0.3463, "Korkmaz": 34.4842}


def run(progress: Progress) -> Study:
    sections = [_tracking("5.2", COLD, HOT), _tracking("5.3", HOT, COLD)]
    for done, (table, change, published) in enumerate(_UPSETS, start=2):
        progress(done / (len(_UPSETS) + 3))
        sections.append(_rejection(table, change, published))
    sections += [_anti_windup(), _tuned(), _cost()]
    return Study("cstr", "Nonlinear PID on a stirred tank reactor (Lee, 2015)", sections)


def from_rest(
    at: float, first: Mapping[str, object], later: Mapping[float, Mapping[str, float]], **keys: str
) -> Scenario:
    """From an equilibrium, until 10 s after the last of `later`."""
    scenario = on_demo("cstr", max(later) + 10, {0: {"TIC101.SP": at, **first}, **later}, **keys)
    initial = {"temperature": at, "conversion": _CONVERSION[at]}
    return replace(scenario, plant=scenario.plant.override("unit", "R1", "initial", value=initial))


def two_steps(start: float, end: float, first: Mapping[str, object], **keys: str) -> Trace:
    steps = {0.01: {"TIC101.SP": UNSTABLE}, 10.01: {"TIC101.SP": end}}
    return simulate(from_rest(start, first, steps, **keys)).trace


def four_steps(first: Mapping[str, object], **keys: str) -> list[StepResponse]:
    traces = two_steps(COLD, HOT, first, **keys), two_steps(HOT, COLD, first, **keys)
    return [step for trace in traces for step in loop_metrics(trace, "TIC101").steps]


def _bare(law: str) -> dict[str, object]:
    return {"TIC101.Controller": law, f"TIC101.Controllers.{law}.anti_windup": False}


def _tracking(table: str, start: float, end: float) -> Section:
    traces = {name: two_steps(start, end, _bare(law)) for name, law in LAWS.items()}
    checks = []
    for index, (name, trace) in enumerate(traces.items()):
        for step in loop_metrics(trace, "TIC101").steps:
            rise, peak, overshoot, settling, iae = STEPS[step.start, step.target][index]
            about = f"{name}, {step.start:g} → {step.target:g}:"
            checks += [
                near(f"{about} IAE", step.iae, iae, 0.01, 0.07),
                near(f"{about} overshoot, %", step.overshoot, overshoot, 3),
                Check(f"{about} rise time", step.rise_time, rise),
                Check(f"{about} peak time", step.peak_time, peak),
                Check(f"{about} settling time", step.settling_time, settling),
            ]
    title = f"Table {table}: setpoint from {start:g} to {end:g}"
    return Section(title, checks, "The bare laws, without anti-windup.", [plot(title, traces)])


def _rejection(
    table: str, change: Mapping[str, float], published: list[tuple[float, float, float, float]]
) -> Section:
    writes = {
        f"plant.R1.{key if key in ('d1', 'd2') else f'Parameters.{key}'}": value
        for key, value in change.items()
    }
    traces = {
        name: simulate(from_rest(UNSTABLE, _bare(law), {5: writes})).trace
        for name, law in LAWS.items()
    }
    checks = []
    for (name, trace), (peak_time, peak, recovery, iae) in zip(
        traces.items(), published, strict=True
    ):
        rows = trace.between(5)
        ours = upset(trace.time[rows], trace["TIC101.PV"][rows] - UNSTABLE)
        checks += [
            near(f"{name}: IAE", ours.iae, iae, 0.01, 0.07),
            near(f"{name}: peak", ours.peak, peak, 0.01),
            Check(f"{name}: peak time", ours.peak_time, peak_time),
            Check(f"{name}: recovery time", ours.recovery_time, recovery),
        ]
    title = f"Table {table}: {', '.join(f'{key} = {value:g}' for key, value in change.items())}"
    return Section(title, checks, plots=[plot(title, traces)])


def _anti_windup() -> Section:
    checks = []
    for step in four_steps({}):
        published = STEPS[step.start, step.target][0][2]
        name = f"Proposed, {step.start:g} → {step.target:g}: overshoot, %"
        checks.append(below(name, step.overshoot, published, published))
    return Section("With anti-windup, the default", checks)


def _tuned() -> Section:
    tuned = {"TIC101.Controller": "tuned"}
    steps = four_steps(tuned)
    total = round(sum(laws[0][4] for laws in STEPS.values()), 2)
    checks = [below("Total IAE of the four steps", sum(step.iae for step in steps), total, total)]
    for step in steps:
        published = STEPS[step.start, step.target][0][2]
        name = f"{step.start:g} → {step.target:g}: overshoot, %"
        checks.append(below(name, step.overshoot, published, published))
    load = {5.0: {"plant.R1.d1": -0.2, "plant.R1.d2": 0.2}}
    offset = simulate(from_rest(UNSTABLE, tuned, load)).trace["TIC101.PV"][-1] - UNSTABLE
    checks.append(below("Offset 10 s after the load of Table 5.4", abs(float(offset)), 0.001))
    title = "Tuned by the genetic algorithm"
    traces = {"Proposed": two_steps(COLD, HOT, _bare("main")), "Tuned": two_steps(COLD, HOT, tuned)}
    note = "The gains that `plcsvc tune` finds on the demo's tune.toml, with anti-windup."
    return Section(title, checks, note, [plot(title, traces)])


def _cost() -> Section:
    blocks = Simulation(on_demo("cstr", 1, {})).engine.blocks
    (loop,) = (block for block in blocks if isinstance(block, Loop))

    def checks() -> Iterator[Check]:
        for name, key in LAWS.items():
            law = loop.laws.all[key].law
            law.start(UNSTABLE, 2.5, 0.0)
            timer = timeit.Timer("compute(2.75, 2.5, 0.01)", globals={"compute": law.compute})
            milliseconds = min(timer.repeat(5, 10_000)) / 10
            yield Check(f"{name}: ms per step", milliseconds, _MILLISECONDS.get(name))

    note = (
        "Measured here, best of 5 runs of 10,000 steps. The thesis timed MATLAB and computed erf "
        "by quadrature; with a library's erf, Korkmaz's law is no dearer than the proposed one."
    )
    return Section("Table 5.7: cost of a step", list(checks()), note)


def plot(title: str, traces: Mapping[str, Trace]) -> Figure:
    figure, (pv, out) = panels(title, ["Temperature", "Coolant"], "Time")
    for name, trace in traces.items():
        pv.plot(trace.time, trace["TIC101.PV"], label=name)
        out.plot(trace.time, trace["TIC101.OUT"])
    pv.plot(trace.time, trace["TIC101.SP"], "k--", linewidth=1, label="Setpoint")
    pv.legend()
    return figure
