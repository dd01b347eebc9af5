"""Each instrument against its closed form, or the signature by which engineers know it."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plant_emulator.plant import Plant
from plcsvc.core.errors import BadInput
from plcsvc.core.quality import GOOD, NO_COMMUNICATION, SENSOR_FAILURE, UNCERTAIN
from plcsvc.core.tags import Refusal
from plcsvc.files.document import Document
from plcsvc.lab.scenarios.simulation import simulate
from tests.lab import fopdt_loop, scenario_of
from tests.rig import plc_table

INTEGRATOR = {"numerator": [1], "denominator": [1, 0]}


def ramp(sensor=None, actuator=None, u=1.0, seed=1, **keys):
    """An integrator, so that y is the time while u is 1."""
    unit = {"model": "transfer_function", "parameters": INTEGRATOR, "initial": {"u": u}, **keys}
    unit |= {"sensors": {"y": sensor or {}}, "actuators": {"u": actuator or {}}}
    return Plant(Document(Path("plant.toml"), {"emulator": {"seed": seed}, "unit": {"R": unit}}))


def at(plant, time, tag="R.y"):
    plant.advance(time)
    return plant.tags.read(tag)


@pytest.mark.parametrize(
    ("sensor", "exact"),
    [
        ({}, lambda t: t),
        ({"bias": -0.3}, lambda t: t - 0.3),
        ({"drift": 0.1}, lambda t: 1.1 * t),
        ({"lag": 2}, lambda t: t + 2 * math.expm1(-t / 2)),
        ({"delay": 1.37}, lambda t: max(t - 1.37, 0)),
        ({"spike": 5, "spike_length": 3.33}, lambda t: t + 5 * (t < 3.33)),
        ({"quantisation": 0.26}, lambda t: 0.26 * round(t / 0.26)),
    ],
)
@given(polls=st.lists(st.integers(1, 100), min_size=1, max_size=20))
def test_a_sensor_on_a_ramp_however_it_is_polled(sensor, exact, polls):
    plant = ramp(sensor)
    for time in sorted(0.1003 * poll for poll in polls):
        assert at(plant, time) == pytest.approx(exact(time), abs=1e-6)
        assert plant.tags.read("R.True.y") == pytest.approx(time)


def test_noise_is_white_has_its_deviation_and_follows_the_seed():
    def readings(seed):
        plant = ramp({"noise": 0.5}, u=0.0, seed=seed)
        return np.array([at(plant, time) for time in range(1, 4001)])

    noise = readings(1)
    assert noise.std() == pytest.approx(0.5, rel=0.04)
    assert abs(noise.mean()) < 0.03
    assert abs(np.corrcoef(noise[1:], noise[:-1])[0, 1]) < 0.05
    assert (noise == readings(1)).all()
    assert (noise != readings(2)).all()


def test_random_spikes_take_their_share_of_the_time():
    plant = ramp({"spike": 1, "spike_length": 1, "spike_gap": 4}, u=0.0)
    assert np.mean([at(plant, n / 2) for n in range(8000)]) == pytest.approx(1 / 5, rel=0.1)


def test_a_frozen_sensor_stays_good_and_thaws():
    plant = ramp()
    plant.advance(2)
    plant.tags.write("R.Sensors.y.freeze", True)
    plant.advance(5)
    assert plant.tags["R.y"].reading() == (pytest.approx(2), GOOD)
    plant.tags.write("R.Sensors.y.freeze", False)
    assert plant.tags.read("R.y") == pytest.approx(5)


@pytest.mark.parametrize(
    ("tag", "quality"),
    [
        ("Sensors.y.bad", SENSOR_FAILURE),
        ("Sensors.y.uncertain", UNCERTAIN),
        ("Sensors.y.outage", NO_COMMUNICATION),
        ("Link.outage", NO_COMMUNICATION),
    ],
)
def test_quality_faults_leave_the_true_value_readable(tag, quality):
    plant = ramp()
    plant.tags.write(f"R.{tag}", True)
    plant.advance(3)
    assert plant.tags["R.y"].reading()[1] == quality
    assert plant.tags["R.True.y"].reading() == (pytest.approx(3), GOOD)


@pytest.mark.parametrize(
    ("actuator", "position", "area"),
    [
        ({"lag": 2}, lambda t: -4 * math.expm1(-t / 2), lambda t: 4 * t + 8 * math.expm1(-t / 2)),
        ({"rate": 2}, lambda t: min(2 * t, 4), lambda t: t * t if t < 2 else 4 * t - 4),
        ({"delay": 1.05}, lambda t: 4 * (t > 1.05), lambda t: 4 * max(t - 1.05, 0)),
        ({"backlash": 1}, lambda t: 3.5, lambda t: 3.5 * t),
        ({"stiction": 4.1}, lambda t: 0, lambda t: 0),
        ({"stiction": 3.9}, lambda t: 4, lambda t: 4 * t),
        ({"stuck": True}, lambda t: 0, lambda t: 0),
    ],
)
@given(polls=st.lists(st.integers(1, 100), min_size=1, max_size=10))
def test_an_actuator_after_a_step_however_it_is_polled(actuator, position, area, polls):
    plant = ramp(actuator=actuator, u=0.0)
    plant.tags.write("R.u", 4)
    for time in sorted(poll / 10 for poll in polls):
        assert at(plant, time, "R.True.u") == pytest.approx(position(time), abs=1e-9)
        assert plant.tags.read("R.y") == pytest.approx(area(time), abs=1e-5)
        assert plant.tags.read("R.u") == 4


def test_backlash_loses_its_width_at_each_reversal():
    plant, positions = ramp(actuator={"backlash": 1}, u=0.0), []
    for command in (3, 2.5, 2, 1, 1.9, 3):
        plant.tags.write("R.u", command)
        positions.append(plant.tags.read("R.True.u"))
    assert positions == [2.5, 2.5, 2.5, 1.5, 1.5, 2.5]


@pytest.mark.parametrize(("stiction", "cycles"), [(0, False), (3, True)])
def test_stiction_makes_a_pi_loop_cycle(stiction, cycles):
    unit = {"model": "fopdt", "actuators": {"u": {"stiction": stiction}}}
    plc = plc_table(0.5, L=fopdt_loop({"type": "pid", "kp": 1, "ti": 5}))
    scenario = scenario_of({"R1": unit}, plc, duration=1500, record=["plant.R1.True.u"])
    trace = simulate(scenario).trace
    error, valve = trace["L.PV"][1000:] - 50, trace["plant.R1.True.u"][1000:]
    if cycles:  # the valve is a square wave of the band's height, and the error keeps its size
        jumps = np.diff(valve)[np.diff(valve) != 0]
        assert len(jumps) > 10
        assert abs(jumps) == pytest.approx(3, abs=0.3)
        assert np.ptp(error[-600:]) > 1
    else:
        assert abs(error).max() < 1e-6


def test_the_link_delays_both_ways_and_refuses_writes_when_down():
    plant = ramp(u=0.0, link={"delay": 0.7})
    plant.tags.write("R.u", 1)
    assert at(plant, 5) == pytest.approx(5 - 1.4)
    plant.tags.write("R.Link.outage", True)
    with pytest.raises(Refusal, match="link is down"):
        plant.tags.write("R.u", 2)


def test_the_fail_safe_applies_exactly_when_writes_stop():
    plant = ramp(actuator={"fail_safe": -1, "fail_after": 2})
    assert at(plant, 10) == pytest.approx(10)  # nobody has written yet
    for time in (10, 12, 14):
        plant.advance(time)
        plant.tags.write("R.u", 1)
    assert at(plant, 19) == pytest.approx(16 - 3)
    plant.tags.write("R.u", 1)
    assert at(plant, 20) == pytest.approx(14)


def test_a_fail_safe_that_could_never_apply_is_refused():
    with pytest.raises(BadInput, match=r"unit.R.actuators.u.fail_safe: .*add fail_after"):
        ramp(actuator={"fail_safe": 0})
