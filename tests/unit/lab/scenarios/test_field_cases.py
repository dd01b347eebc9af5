"""Troubles that owners of kilns, printers and fermenters have reported, as scenarios."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from plcsvc.files.demos import demo_folder
from plcsvc.files.document import Document
from plcsvc.lab.scenarios.metrics import loop_metrics
from plcsvc.lab.scenarios.scenario import Scenario
from plcsvc.lab.scenarios.simulation import simulate

CASES = Path(__file__).parents[3] / "cases"


def scenario_at(path, **keys):
    document = Document.read(path)
    return Scenario.of(replace(document, table=document.table | keys))


def case(name, **keys):
    return simulate(scenario_at(CASES / name / "scenario.toml", **keys))


def demo(name, file, **keys):
    return simulate(scenario_at(demo_folder(name) / file, expect=[], **keys))


def outage(start, end):
    return [{"at": at, "set": {"plant.R1.Link.outage": at == start}} for at in (start, end)]


WITH_EXPECTATIONS = [
    p.parent.name for p in CASES.glob("*/scenario.toml") if "expect" in Document.read(p).table
]


@pytest.mark.parametrize("name", sorted(WITH_EXPECTATIONS))
def test_it_meets_its_expectations(name):
    run = case(name)
    assert run.verdicts
    assert [*run.failures, *(each.message for each in run.verdicts if not each.passed)] == []


def test_a_long_period_does_not_stretch_the_pulses():
    relay = case("period_over_cycle", duration=400).trace["plant.R.u"]
    assert set(np.convolve(relay[100:], np.ones(10), "valid")) == {3}


def test_one_bad_reading_does_not_slow_a_heat_up():
    def time_to_heat(steps):
        trace = case("glitch_heatup", step=steps, duration="2h", expect=[]).trace
        return trace.time[np.argmax(trace["L.PV"] > 590)]

    steps = Document.read(CASES / "glitch_heatup/scenario.toml").table["step"]
    assert time_to_heat(steps) == pytest.approx(time_to_heat(steps[:1]), rel=0.05)


def test_a_cascade_at_rest_has_no_output_travel():
    trace = demo("cascade", "warm_coolant.toml", step=[], duration=30).trace
    assert loop_metrics(trace, "TIC101").output_travel < 0.5


def test_a_batch_that_loses_its_plant_holds_its_plan_alarms_and_learns_nothing():
    keys = {"duration": "325min", "record": ["B1.Alarms.Fault.Active", "B1.Learning.Reference"]}
    calm = demo("semibatch", "campaign.toml", **keys).trace
    cut = demo("semibatch", "campaign.toml", step=outage(16_200, 16_800), **keys).trace
    rest_of_the_batch = cut.between(16_200, 19_000)
    jackets = (trace["B1.Inputs.jacket"][rest_of_the_batch] for trace in (cut, calm))
    assert max(abs(np.subtract(*jackets))) < 1
    assert cut["B1.Alarms.Fault.Active"][rest_of_the_batch].all()
    assert (calm["B1.Learning.Reference"][-1], cut["B1.Learning.Reference"][-1]) == (3, 2)
