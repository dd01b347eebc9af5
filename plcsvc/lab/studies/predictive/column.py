"""The column of Wood and Berry (1973), under a predictive block and under a pair of PI loops."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

from matplotlib.figure import Figure

from plcsvc.lab.scenarios.metrics import integral
from plcsvc.lab.scenarios.parallel import run_all
from plcsvc.lab.scenarios.plots import panels
from plcsvc.lab.scenarios.simulation import Progress, simulate
from plcsvc.lab.scenarios.trace import Series, Trace
from plcsvc.lab.studies.study import Check, Section, at_most, below, on_demo

_ENDS = "top", "bottom"
_PATHS = list(product(_ENDS, ("reflux", "steam")))
_CONTROLLERS = {
    "Predictive": [f"Column.Controlled.{end}" for end in _ENDS],
    "PI": ["AIC201", "AIC202"],
}
_STEP_AT = 60.0  # seconds
_OFF = 0.8, 1.2
# With these gains the determinant changes sign, which no law with integral action survives.
_REVERSED = 0.8, 1.2, 1.2, 0.8


class Case(NamedTuple):
    stepped: tuple[str, ...]
    gains: tuple[float, ...] = (1.0,) * len(_PATHS)  # The plant has these multiples of the model's.
    delays: float = 1.0
    minutes: float = 200


def step(case: Case) -> Trace:
    writes = {f"Column.Controlled.{end}.SP": 1 for end in case.stepped}
    scenario = on_demo("column", _STEP_AT + 60 * case.minutes, {_STEP_AT: writes})
    plant = scenario.plant
    for (end, by), factor in zip(_PATHS, case.gains, strict=True):
        path = plant.table["unit"]["C1"]["parameters"]["paths"][end][by]
        dead_time = 60 * float(path["dead_time"].removesuffix("min"))
        changed = path | {"gain": factor * path["gain"], "dead_time": case.delays * dead_time}
        plant = plant.override("unit", "C1", "parameters", "paths", end, by, value=changed)
    return simulate(replace(scenario, plant=plant)).trace


def offset(case: Case) -> float:
    """The worst error of the last half hour."""
    trace = step(case)
    last = trace.between(trace.time[-1] - 1800)
    return max(float(error[last].max()) for error in _errors(trace, "Predictive"))


def sections(progress: Progress) -> list[Section]:
    traces = {end: step(Case((end,))) for end in _ENDS}

    def total(controller: str) -> float:
        each = ((t.time, error) for t in traces.values() for error in _errors(t, controller))
        return sum(integral(time, error) for time, error in each) / 60

    corners = [gains for gains in product(_OFF, repeat=len(_PATHS)) if gains != _REVERSED]
    cases = [Case(_ENDS, gains, delays, 400) for gains in corners for delays in _OFF]
    name = f"Worst error after 370 min, of {len(cases)} plants with gains and delays 20 % off"
    checks = [
        Check("PI pair: total IAE, % min", total("PI")),
        at_most("Total IAE, % min", total("Predictive"), 11),
        below(name, max(run_all(offset, cases, progress)), 0.001),
    ]
    note = (
        "A unit step of each setpoint, and both errors for 200 min. The four gains are each off "
        "either way, except for the one mix that reverses the plant's determinant."
    )
    return [Section("Wood-Berry column", checks, note, [_plot(*each) for each in traces.items()])]


def _errors(trace: Trace, controller: str) -> list[Series]:
    return [abs(trace[f"{each}.SP"] - trace[f"{each}.PV"]) for each in _CONTROLLERS[controller]]


def _plot(stepped: str, trace: Trace) -> Figure:
    labels = [f"{end.capitalize()}, %" for end in _ENDS]
    figure, axes = panels(f"A step at the {stepped}", labels, "Time, min")
    for name, signals in _CONTROLLERS.items():
        for panel, signal in zip(axes, signals, strict=True):
            panel.plot(trace.time / 60, trace[f"{signal}.PV"], label=name)
    axes[0].legend()
    return figure
