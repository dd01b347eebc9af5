"""Plots of runs, as stacked panels on one time axis."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from plcsvc.core.tags import Kind
from plcsvc.lab.scenarios.simulation import Run
from plcsvc.lab.scenarios.trace import Trace
from plcsvc.lab.scenarios.verdicts import Verdict

matplotlib.rcParams.update(
    {
        "text.parse_math": False,  # a unit may well hold a dollar sign
        "axes.formatter.useoffset": False,
        "axes.grid": True,
        "grid.alpha": 0.3,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "lines.linewidth": 1.3,
        "legend.fontsize": 9,
    }
)

_MOST_PANELS = 12
_WORTH_A_PANEL = re.compile(r"\.(PV|OUT|Predicted)$|\.(Actuators|Inputs)\.")


class TimeAxis(NamedTuple):
    unit: str
    seconds: float

    @classmethod
    def lasting(cls, duration: float) -> "TimeAxis":
        return cls("s", 1) if duration < 7200 else cls("min", 60)


def panels(title: str, labels: Sequence[str], x_label: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9, 1.2 + 2.1 * len(labels)), dpi=110, layout="constrained")
    axes: list[Axes] = list(figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0])
    for panel, label in zip(axes, labels, strict=True):
        panel.set_ylabel(label)
    axes[0].set_title(title, loc="left")
    axes[-1].set_xlabel(x_label)
    return figure, axes


def plot_run(title: str, run: Run) -> Figure:
    """What the expectations judge comes first, in case not every panel fits."""
    trace, axis = run.trace, TimeAxis.lasting(run.trace.time[-1])
    own = [name for name in trace.columns if _WORTH_A_PANEL.search(name)] or run.exported
    judged = [verdict.expectation.subject for verdict in run.verdicts]
    subjects = list(dict.fromkeys([*own, *judged]))
    if len(subjects) > _MOST_PANELS:
        subjects = list(dict.fromkeys([*judged, *subjects]))[:_MOST_PANELS]

    labels = [_label(trace, subject) for subject in subjects]
    if spread := run.spread:
        title += f"\nThe line is run {spread.worst}, the worst. The shade holds all {spread.runs}"
    figure, axes = panels(title, labels, f"Time, {axis.unit}")
    time = trace.time / axis.seconds
    for panel, subject in zip(axes, subjects, strict=True):
        name, _, reference = subject.partition(" − ")
        values = trace[name] - trace[reference] if reference else trace[name]
        held = trace.tags[name].writer is not None and not reference
        panel.plot(time, values, drawstyle="steps-post" if held else "default", label="PV")
        if run.spread and not reference and trace.tags[name].kind is not Kind.STRING:
            panel.fill_between(time, *run.spread.envelope[name], alpha=0.25, linewidth=0)
        if subject in own and subject.removesuffix("PV") + "SP" in trace.columns:
            sp = trace[subject.removesuffix("PV") + "SP"]
            panel.plot(time, sp, "k--", drawstyle="steps-post", linewidth=1, label="SP")
            panel.legend()
        if states := _state_names(trace, name):
            panel.set_yticks(list(states), list(states.values()))
        limits = panel.get_ylim()
        verdicts = [v for v in run.verdicts if v.expectation.subject == subject]
        for verdict in verdicts:
            _mark(panel, verdict, axis, float(trace.time[-1]))
        if panel.get_ylim()[1] - panel.get_ylim()[0] > 5 * (limits[1] - limits[0]):
            panel.set_ylim(limits)  # a generous band must not flatten the curve
    return figure


def _state_names(trace: Trace, name: str) -> dict[int, str]:
    tag = trace.tags[name]
    names = trace.texts if tag.kind is Kind.STRING else tag.states
    return {code: text[:30] for code, text in enumerate(names) if code in trace[name]}


def _label(trace: Trace, subject: str) -> str:
    unit = trace.tags[subject.partition(" − ")[0]].unit
    lines = re.sub(r"\.(?=Controlled\.|Manipulated\.)", ".\n", subject).replace(" − ", "\n− ")
    return lines + (f"\n{unit}" if unit else "")


def _mark(panel: Axes, verdict: Verdict, axis: TimeAxis, duration: float) -> None:
    expectation = verdict.expectation
    start = expectation.settles_by or expectation.start
    end = duration if expectation.end is None else expectation.end
    window = start / axis.seconds, end / axis.seconds
    colour = "tab:green" if verdict.passed else "tab:red"
    if expectation.within:
        panel.fill_between(window, *expectation.within, color=colour, alpha=0.2)
    else:
        panel.axvspan(*window, ymax=0.04, color=colour, alpha=0.4)
    if verdict.failed_at is not None:
        at = verdict.failed_at / axis.seconds
        panel.axvline(at, color="tab:red", linewidth=1)
        where = panel.get_xaxis_transform()
        panel.text(at, 0.98, " FAIL", transform=where, color="tab:red", va="top", weight="bold")
