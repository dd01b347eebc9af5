"""Plots of a fit, and of the rules' responses."""

from matplotlib.figure import Figure

from plcsvc.lab.scenarios.plots import TimeAxis, panels
from plcsvc.lab.tuning.compare import Candidate
from plcsvc.lab.tuning.identify import Identified
from plcsvc.lab.tuning.model_laws import Proposal

_MOST_POINTS = 20_000


def plot_fit(title: str, found: Identified) -> Figure:
    cause, effect, axis = found.cause, found.effect, TimeAxis.lasting(found.effect.time[-1])
    figure, (output, error, held) = panels(
        title, [effect.name, "Error", cause.name], f"Time, {axis.unit}"
    )
    rows = slice(None, None, len(effect.time) // _MOST_POINTS + 1)
    time = effect.time[rows] / axis.seconds
    logged = effect.values[rows]
    fitted = found.fit.fitted[rows]
    output.plot(time, logged, ".", markersize=3, color="0.55", label="Logged")
    output.plot(time, fitted, label=found.fit.process.model.upper())
    output.legend()
    error.plot(time, logged - fitted, linewidth=0.7)
    every = len(cause.time) // _MOST_POINTS + 1
    steps = (
        [*cause.time[::every] / axis.seconds, time[-1]],
        [*cause.values[::every], cause.values[-1]],
    )
    held.plot(*steps, drawstyle="steps-post")
    return figure


def plot_rules(candidates: list[Candidate], best: Candidate, offer: Proposal | None) -> Figure:
    figure, (tracking, load) = panels(
        "Tuning rules", ["PV after a step of SP", "PV after a load"], "Time, s"
    )
    for each in candidates:
        if each.response and each.gains.ti:
            width = 2.6 if each is best else 1.0
            tracking.plot(
                each.response.time, each.response.tracking, linewidth=width, label=each.rule
            )
            load.plot(each.response.time, each.response.load, linewidth=width)
    if offer:
        shown = offer.response.time <= tracking.get_xlim()[1]
        time = offer.response.time[shown]
        tracking.plot(time, offer.response.tracking[shown], "k--", label=offer.law)
        load.plot(time, offer.response.load[shown], "k--")
    tracking.legend(ncols=2)
    return figure
