import csv
import io
import math
import re
from dataclasses import replace

import numpy as np
import pytest

from plcsvc.core.errors import BadInput
from plcsvc.files.demos import ROOT
from plcsvc.lab.scenarios.metrics import loop_metrics, step_response
from plcsvc.lab.scenarios.scenario import Scenario
from plcsvc.lab.scenarios.simulation import Simulation, simulate
from tests.lab import fopdt_loop, on_fopdt, scenario_of
from tests.rig import TUNINGS, plc_table

UNITS = {"R1": {"model": "fopdt", "parameters": {"time_constant": 1}}}
SHIPPED = sorted(p for p in ROOT.rglob("*.toml") if re.search("^plant =", p.read_text(), re.M))


def closed_loop(steps=None, **keys):
    plc = plc_table(L=fopdt_loop(TUNINGS["pid"]))
    return scenario_of(UNITS, plc, steps, **{"duration": 2, **keys})


def as_csv(run):
    run.trace.write_csv(text := io.StringIO(), run.exported)
    return list(csv.DictReader(io.StringIO(text.getvalue())))


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_shipped_scenarios_pass(path):
    run = simulate(Scenario.read(path))
    assert run.verdicts or "[tune]" in path.read_text()
    assert run.passed, [verdict.message for verdict in run.verdicts]


def test_open_loop_trace_is_exact_and_inclusive():
    steps = {0.3: {"plant": {"R1": {"u": 2}}}}
    rows = as_csv(simulate(scenario_of(UNITS, steps=steps, scan=0.1, duration=1.3)))
    assert list(rows[0]) == ["time", "plant.R1.y", "plant.R1.u"]
    assert [row["time"] for row in rows] == [str(tenth / 10) for tenth in range(14)]
    assert [row["plant.R1.u"] for row in rows[2:4]] == ["0.0", "2.0"]
    assert float(rows[-1]["plant.R1.y"]) == pytest.approx(2 * (1 - 1 / math.e), abs=1e-8)


def test_a_step_applies_before_the_scan_at_its_time():
    rows = as_csv(simulate(closed_loop({1: {"L.Mode": "Manual", "l.out": 7}})))
    assert list(rows[0])[:5] == ["time", "L.PV", "L.SP", "L.OUT", "L.ActualMode"]
    assert [row["L.ActualMode"] for row in rows[9:11]] == ["2", "1"]
    assert rows[10]["plant.R1.u"] == "7.0"


def test_out_can_be_set_at_time_0():
    scenario = replace(closed_loop(), overrides=(("L.Mode", "manual"), ("L.OUT", "9")))
    assert set(simulate(scenario).trace["plant.R1.u"]) == {9}


def test_the_same_seed_gives_the_same_trace():
    scenario = closed_loop({0: {"plant.R1.Sensors.y.noise": 0.1}})
    first, again, other = (as_csv(simulate(scenario.seeded(seed))) for seed in (5, 5, 6))
    assert first == again != other


def test_a_failure_says_when_and_by_how_much():
    expect = [{"tag": "plant.R1.y", "from": 0.5, "within": [0, 1]}]
    scenario = scenario_of(
        UNITS, steps={0: {"plant.R1.u": 2}}, scan=0.1, duration=20, expect=expect
    )
    (verdict,) = simulate(scenario).verdicts
    assert not verdict.passed
    assert verdict.message == "left the band at 0.7 s; worst was 2 at 20 s, 1 outside"


def test_a_plant_that_diverges_fails_the_run():
    expect = [{"tag": "plant.R1.temperature", "within": [-1e9, 1e9]}]
    steps = {0: {"plant.R1.d2": -1000}}
    run = simulate(
        scenario_of({"R1": {"model": "cstr"}}, None, steps, scan=1, duration=3, expect=expect)
    )
    assert "no good value at 1 s" in run.verdicts[0].message
    assert "plant.R1 stopped at" in run.failures[0]
    assert as_csv(run)[-1]["plant.R1.temperature"] == ""


def test_text_in_a_trace_stays_text():
    plc = plc_table(L=fopdt_loop(TUNINGS["pid"], description='=1+1,"x"'))
    run = simulate(scenario_of(UNITS, plc, duration=1, record=["L.Description"]))
    assert as_csv(run)[0]["L.Description"] == '\'=1+1,"x"'


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"steps": {1: {"L.SPP": 1}}}, "step[1].set: 'L.SPP': there is no such tag; did you mean"),
        ({"steps": {1: {"L.PV": 1}}}, "is read-only"),
        ({"steps": {1: {"L.SP": 500}}}, "500 is outside 0 to 100"),
        ({"steps": {1: {"L.SP": [1]}}}, "does not fit the type Double"),
        ({"steps": {9: {"L.SP": 1}}}, "step[1].at: is after the end"),
        ({"expect": [{"tag": "L.X", "within": [0, 1]}]}, "expect[1].tag: 'L.X': there is no such"),
        ({"expect": [{"tag": "L.PV", "from": 3, "within": [0, 1]}]}, "from: is after the end"),
        (
            {"expect": [{"tag": "L.PV", "from": 0.11, "to": 0.12, "within": [0, 1]}]},
            "no scan falls",
        ),
        ({"duration": "100000h"}, "duration: would record more than"),
        ({"scan": 1}, "scan: comes from the controller file"),
    ],
)
def test_bad_scenarios_are_refused_before_they_run(keys, message):
    with pytest.raises(BadInput, match=rf"scenario\.toml: .*{re.escape(message)}"):
        Simulation(closed_loop(**keys))


def test_a_step_that_the_loop_refuses_fails_the_run():
    run = simulate(closed_loop({1: {"L.OUT": 1}}))
    assert not run.passed
    assert "refused at 1 s: can be set only in Manual" in run.failures[0]


def test_a_ramp_that_is_held_back_is_no_step():
    profile = {"segments": [{"to": 40, "over": 1}], "holdback": 1, "autostart": True}
    plc = plc_table(L=fopdt_loop(TUNINGS["pid"], sp=0, profile=profile))
    assert loop_metrics(simulate(scenario_of(UNITS, plc, duration=60)).trace, "L").steps == []


def test_a_node_that_the_plant_lacks():
    with pytest.raises(BadInput, match=r"plc\.toml: the plant has no node ns=2;s=R1\.y"):
        Simulation(replace(closed_loop(), plant=scenario_of({"R2": UNITS["R1"]}).plant))


def test_metrics_of_a_second_order_response():
    time = np.arange(0, 30, 0.001)
    damped = math.sqrt(0.75)
    pv = 1 - np.exp(-time / 2) * np.sin(damped * time + math.acos(0.5)) / damped
    step = step_response(time, 5 - 2 * pv, 5, 3)
    figures = step.overshoot, step.peak_time, step.rise_time, step.settling_time
    assert figures == pytest.approx((16.303, math.pi / damped, 1.638, 8.076), abs=0.003)


def test_loop_metrics_of_a_first_order_response():
    law = {"type": "pid", "kp": 1, "ti": 2}  # cancels the plant's lag, leaving one of 2 s
    trace = on_fopdt(law, 30, {0: {"L.SP": 0}, 1: {"L.SP": 10}}, scan=0.005, time_constant=2)
    metrics = loop_metrics(trace, "L")
    assert (metrics.iae, metrics.itae, metrics.output_travel) == pytest.approx(
        (20, 60, 10), rel=0.01
    )
    times = metrics.rise_time, metrics.settling_time
    assert times == pytest.approx((2 * math.log(9), 2 * math.log(50)), rel=0.01)
    assert (len(metrics.steps), metrics.overshoot) == (1, pytest.approx(0, abs=1e-6))
