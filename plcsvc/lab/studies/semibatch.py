"""Chin, Lee, Choi and Lee: learning control with inferential quality control."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from plcsvc.blocks.batch.definition import BatchDefinition
from plcsvc.blocks.batch.model_file import model_text
from plcsvc.blocks.batch.recipe import Recipe
from plcsvc.config.plc import read_plc
from plcsvc.lab.batch.bench import trial_batches
from plcsvc.lab.batch.regress import regress
from plcsvc.lab.scenarios.parallel import run_all
from plcsvc.lab.scenarios.plots import panels
from plcsvc.lab.scenarios.scenario import Scenario
from plcsvc.lab.scenarios.simulation import Progress, simulate
from plcsvc.lab.scenarios.trace import Series, Trace
from plcsvc.lab.studies.study import Check, Section, Study, at_most, below, on_demo
from plcsvc.parts.procedure import State

TARGET = 42.0
_CYCLE = 111 * 60  # a batch, its turnaround and one scan
_LOGGED = 30

_PLANT = "plant.R1.Parameters."
MISMATCH = {
    f"{_PLANT}UA": 0.8 * 0.375,
    f"{_PLANT}k1": 0.9 * 5.0969e16,
    f"{_PLANT}dH1": 1.1 * -28.5,
    f"{_PLANT}dH2": 1.1 * -20.5,
}
NOISE = {"plant.R1.Sensors.temperature.noise": 0.05}
_VARYING = {f"{_PLANT}charge_variation": 0.02}
_TRUE = "plant.R1.True.temperature"


class Campaign(NamedTuple):
    """Per batch, from the plant's true values."""

    trace: Trace
    rows: list[slice]
    rms: Series
    yields: Series

    def predicted_at(self, minute: int) -> Series:
        return np.array([self.trace["B1.Quality.yield.Predicted"][r][minute] for r in self.rows])


def scenario(
    batches: int, steps: Mapping[float, Mapping[str, object]], model: str = ""
) -> Scenario:
    """At one scan a sample, which gives the same batches in a third of the time."""
    made = on_demo("semibatch", batches * _CYCLE + 120, steps, record=[_TRUE])
    assert made.plc
    plc = made.plc.override("plc", "scan", value=60).override(
        "batch", "B1", "repeat", value=batches
    )
    return replace(made, plc=plc.override("batch", "B1", "model", value=model or "model.json"))


def campaign(made: Scenario) -> Campaign:
    trace = simulate(made).trace
    running = trace["B1.State"] == State.RUNNING
    starts = np.flatnonzero(np.diff(running, prepend=False) & running)
    rows = [slice(int(start), int(start) + 101) for start in starts]
    error = trace[_TRUE] - trace["B1.Tracked.temperature.SP"]
    rms = np.array([np.sqrt(np.mean(error[batch][1:] ** 2)) for batch in rows])
    return Campaign(trace, rows, rms, trace["plant.R1.lab_yield"][starts + 101])


def run(progress: Progress) -> Study:
    start_of_8 = float(campaign(scenario(8, {})).rows[-1].start * 60)
    colder = {start_of_8 + 40 * 60: {f"{_PLANT}jacket_offset": -5}}
    varying = {0.0: {**_VARYING, **NOISE}}
    with TemporaryDirectory() as folder:
        regressed = Path(folder, "model.json")
        regressed.write_text(_regressed_model())
        cases = {
            "noisy": scenario(50, {0: {**MISMATCH, **NOISE}}),
            "exact": scenario(10, {}),
            "wrong": scenario(10, {0: MISMATCH}),
            "regressed": scenario(10, {}, str(regressed)),
            "feedback": scenario(8, colder),
            "learning alone": scenario(
                8, {**colder, start_of_8 - 60: {"B1.Learning.Feedback": False}}
            ),
            "analyser": scenario(25, varying),
            "no analyser": _without_analyser(scenario(25, varying)),
        }
        runs = dict(zip(cases, run_all(campaign, list(cases.values()), progress), strict=True))
    sections = [_learning(runs), _drift(runs["noisy"]), _disturbance(runs), _inference(runs)]
    return Study(
        "semibatch", "Learning control of a semi-batch reactor (Chin and others)", sections
    )


def _regressed_model() -> str:
    made = scenario(1, {})
    assert made.plc
    recipe = Recipe(read_plc(made.plc).of_kind(BatchDefinition)["B1"])
    noisy = made.plant.override("unit", "R1", "sensors", "temperature", "noise", value=0.05)
    fit = regress(recipe, trial_batches(recipe, noisy, _LOGGED, seed=1))
    return model_text(fit.model, recipe.layout, f"regressed from {_LOGGED} batches")


def _without_analyser(made: Scenario) -> Scenario:
    """Told that it is pure noise, the filter ignores it."""
    assert made.plc
    return replace(made, plc=made.plc.override("batch", "B1", "monitored", "a", "noise", value=1e3))


def _learning(runs: Mapping[str, Campaign]) -> Section:
    cases = {
        "Exact model": (runs["exact"], 5, 0.1, 0.05),
        "Wrong model": (runs["wrong"], 10, 0.2, 0.2),
        f"Model regressed from {_LOGGED} noisy batches": (runs["regressed"], 10, 0.2, 0.2),
    }
    checks = [
        Check("Batch 1: yield, mol", runs["exact"].yields[0]),
        Check("Batch 1: RMS error, K", runs["exact"].rms[0]),
    ]
    for name, (result, batch, moles, kelvin) in cases.items():
        about = f"{name}, batch {batch}:"
        checks += [
            at_most(f"{about} yield error, mol", abs(result.yields[batch - 1] - TARGET), moles),
            below(f"{about} RMS error, K", result.rms[batch - 1], kelvin),
        ]
    note = (
        "The paper gives no results, so these targets are ours. "
        "The wrong model meets a plant with UA −20 %, k1 −10 % and both ΔH +10 %."
    )
    curves = _curves("Learning curves", {name: case[0] for name, case in cases.items()})
    overlay = _overlay("Exact model", {f"Batch {n}": (runs["exact"], n) for n in (1, 2, 10)})
    return Section("Learning", checks, note, [curves, overlay])


def _drift(noisy: Campaign) -> Section:
    checks = [
        at_most(
            "Batches 10 to 50: worst yield error, mol", abs(noisy.yields[9:] - TARGET).max(), 0.2
        ),
        below("Batches 10 to 50: worst RMS error, K", noisy.rms[9:].max(), 0.2),
        Check("Batches 11 to 30: mean RMS error, K", noisy.rms[10:30].mean()),
        at_most(
            "Batches 31 to 50, over that", noisy.rms[30:].mean() / noisy.rms[10:30].mean(), 1.25
        ),
    ]
    title = "The wrong model, with 0.05 K of sensor noise"
    return Section(title, checks, plots=[_curves(title, {"50 batches": noisy})])


def _disturbance(runs: Mapping[str, Campaign]) -> Section:
    alone, helped = runs["learning alone"], runs["feedback"]
    checks = [
        Check("RMS error with learning alone, K", alone.rms[-1]),
        Check("RMS error with in-batch feedback, K", helped.rms[-1]),
        at_most("Their ratio", helped.rms[-1] / alone.rms[-1], 0.5),
    ]
    title = "The jacket is 5 K colder than commanded from minute 40 of batch 8"
    plot = _overlay(title, {"Learning alone": (alone, 8), "With feedback": (helped, 8)})
    return Section(title, checks, plots=[plot])


def _inference(runs: Mapping[str, Campaign]) -> Section:
    title = "Yield predicted at minute 80, with the charge of A varying ±2 %"
    figure, (panel,) = panels(title, ["Predicted − measured, mol"], "Batch")
    errors = {}
    for name in ("analyser", "no analyser"):
        errors[name] = (runs[name].predicted_at(80) - runs[name].yields)[5:]
        panel.plot(np.arange(6, 26), errors[name], "o-", label=name.capitalize())
    panel.set_xticks(range(6, 26, 2))
    panel.legend()
    rms = {name: float(np.sqrt(np.mean(error**2))) for name, error in errors.items()}
    checks = [
        at_most("Batches 6 to 25: worst error, mol", abs(errors["analyser"]).max(), 0.3),
        Check("RMS error without the analyser, mol", rms["no analyser"]),
        below("RMS error with it, mol", rms["analyser"], rms["no analyser"]),
    ]
    return Section(title, checks, plots=[figure])


def _curves(title: str, campaigns: Mapping[str, Campaign]) -> Figure:
    figure, (rms, yields) = panels(title, ["RMS error, K", "Yield, mol"], "Batch")
    for name, result in campaigns.items():
        batches = np.arange(len(result.rms)) + 1
        rms.semilogy(batches, result.rms, "o-", markersize=4, label=name)
        yields.plot(batches, result.yields, "o-", markersize=4)
    yields.axhline(TARGET, color="k", linestyle="--", linewidth=1)
    rms.yaxis.set_major_formatter("{x:g}")
    rms.yaxis.set_minor_formatter("")
    rms.legend()
    return figure


def _overlay(title: str, batches: Mapping[str, tuple[Campaign, int]]) -> Figure:
    labels = ["Temperature, °C", "Jacket, °C", "Feed, l/min"]
    figure, (temperature, jacket, feed) = panels(title, labels, "Time, min")
    for name, (result, number) in batches.items():
        trace, rows = result.trace, result.rows[number - 1]
        temperature.plot(trace[_TRUE][rows], label=name)
        jacket.plot(trace["B1.Inputs.jacket"][rows][:-1], drawstyle="steps-post")
        feed.plot(trace["B1.Inputs.feed"][rows][:-1], drawstyle="steps-post")
    temperature.plot(
        trace["B1.Tracked.temperature.SP"][rows], "k--", linewidth=1, label="Reference"
    )
    temperature.legend()
    return figure
