import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from plant_emulator.integrator import integrate
from plant_emulator.pace import Pace
from plant_emulator.plant import Plant
from plcsvc.core.quality import DEVICE_FAILURE, GOOD
from plcsvc.core.table import TagTable
from plcsvc.files.document import Document


def plant_of(model, initial=None, **parameters):
    unit = {"model": model, "parameters": parameters, "initial": initial or {}}
    return Plant(Document(Path("plant.toml"), {"unit": {"R1": unit}}))


@given(st.floats(0, 7), st.lists(st.floats(0, 20), max_size=30))
def test_fopdt_matches_its_closed_form_however_it_is_polled(dead_time, polls):
    plant = plant_of("fopdt", gain=2, time_constant=3, dead_time=dead_time)
    plant.advance(0.123)
    plant.tags.write("R1.u", 5)
    for since in sorted(polls):
        plant.advance(0.123 + since)
        exact = 10 * (1 - math.exp(-max(since - dead_time, 0) / 3))
        assert plant.tags.read("R1.y") == pytest.approx(exact, abs=1e-6)


def test_a_pulse_shorter_than_any_poll_is_not_lost():
    plant = plant_of("fopdt", time_constant=1, dead_time=0.37)
    plant.tags.write("R1.u", 1000)
    plant.advance(0.001)
    plant.tags.write("R1.u", 0)
    plant.advance(1.371)
    assert plant.tags.read("R1.y") == pytest.approx(1000 * -math.expm1(-0.001) / math.e, rel=1e-6)


def test_an_old_input_does_not_overwrite_one_that_overtook_it():
    plant = plant_of("fopdt", time_constant=1, dead_time=50)
    plant.tags.write("R1.u", 1)
    plant.tags.write("R1.Parameters.dead_time", 0)
    plant.tags.write("R1.u", 2)
    plant.advance(100)
    assert plant.tags.read("R1.y") == pytest.approx(2)


def test_fopdt_starts_at_rest_with_its_input():
    plant = plant_of("fopdt", {"u": 10}, gain=2, offset=20, dead_time=5)
    plant.advance(3)
    assert plant.tags.read("R1.y") == 40


@pytest.mark.parametrize(("start", "end"), [(2.70, 0.886), (2.80, 4.705)])
def test_cstr_falls_from_its_middle_point_to_a_published_one(start, end):
    plant = plant_of("cstr", {"conversion": 0.447, "temperature": start})
    plant.advance(60)
    assert plant.tags.read("R1.temperature") == pytest.approx(end, abs=0.001)


@pytest.mark.parametrize("step", [0.001, 0.01, 0.7, 2.8])
def test_cstr_ignition_does_not_depend_on_the_step(step):
    def paper(_, x):
        rate = 0.072 * (1 - x[0]) * math.exp(x[1] / (1 + x[1] / 20))
        return [-x[0] + rate, -1.3 * x[1] + 8 * rate + 0.3 * 5]

    reference = solve_ivp(paper, (0, 2.8), [0.144, 0.886], "DOP853", rtol=1e-12, atol=1e-12)
    plant = plant_of("cstr")
    plant.tags.write("R1.coolant", 50)  # saturates at 5
    for count in range(1, round(2.8 / step) + 1):
        plant.advance(count * step)
    assert plant.tags.read("R1.temperature") == pytest.approx(reference.y[1, -1], abs=1e-6)


def test_stiff_equations():
    x = integrate(lambda x, u: [1e7 * (x[1] - x[0]), -x[1]], [0, 1], [], 1.0)
    assert x == pytest.approx([1 / math.e] * 2, rel=1e-5)


def test_a_runaway_marks_the_outputs_bad_until_a_reset():
    plant = plant_of("cstr")
    plant.tags.write("R1.d2", -1000)  # drives the Arrhenius term through its pole
    plant.advance(10)
    assert plant.tags["R1.temperature"].reading()[1] == DEVICE_FAILURE
    assert "stopped at" in plant.tags.read("R1.Reason")
    plant.reset()
    assert plant.tags["R1.temperature"].reading() == (0.886, GOOD)


def test_speed_pause_and_reset():
    wall = [50.0]
    pace = Pace(plant_of("fopdt"), lambda: wall[0])
    sim = TagTable(pace.points())
    for name, value, time in [
        ("Speed", 10, 20),
        ("Paused", True, 20),
        ("Paused", False, 40),
        ("Speed", 0.5, 41),
        ("Reset", True, 1),
    ]:
        sim.write(name, value)
        wall[0] += 2
        pace.catch_up()
        assert sim.read("Time") == time


def test_film_cell_steps_and_rest():
    plant = plant_of("film_cell", noise=0)
    assert plant.tags.read("R1.temperature") == 21
    plant.tags.write("R1.power_nitrogen", 50)
    plant.tags.write("R1.power_water", 100)
    plant.advance(600)
    rise = 50 * -math.expm1(-(10 - 2.4) / 9.5) + 6.8 * -math.expm1(-(10 - 1.4) / 1.7)
    assert plant.tags.read("R1.temperature") == pytest.approx(21 + rise, abs=1e-6)


def test_film_cell_draws_once_in_six_seconds_however_it_is_polled():
    often, seldom = plant_of("film_cell"), plant_of("film_cell")
    values = []
    for second in range(0, 12001, 3):
        often.advance(second)
        values.append(often.tags.read("R1.temperature"))
    seldom.advance(12000)
    assert seldom.tags.read("R1.temperature") == pytest.approx(values[-1], abs=1e-9)
    moves = np.diff(values)
    assert moves[::2] == pytest.approx(0, abs=1e-9)
    assert moves[1::2].std() == pytest.approx(0.013, rel=0.05)


def test_sludge_reactor_matches_the_open_loop_reference():
    plant = plant_of("sludge_reactor", {"feed": 0.5})
    plant.advance(600)
    temperature, jacket, mass, fraction = plant.units["R1"].true
    expected = (2110, 97.372, 344.635, 300.601)
    assert (mass, mass * fraction, temperature, jacket) == pytest.approx(expected, abs=0.001)


def test_sludge_reactor_runs_away_at_full_feed():
    plant = plant_of("sludge_reactor", {"feed": 3})
    temperatures = []
    for second in range(1000):
        plant.advance(second)
        temperatures.append(plant.tags.read("R1.temperature"))
    assert max(temperatures) == pytest.approx(390.2, abs=0.05)


@given(st.lists(st.tuples(st.floats(0, 3), st.floats(0.1, 200)), max_size=12))
def test_sludge_reactor_conserves_mass_and_stops_when_full(feeds):
    plant, fed = plant_of("sludge_reactor", A=0), 0.0
    for feed, seconds in feeds:
        plant.tags.write("R1.feed", feed)
        plant.advance(plant.time + seconds)
        fed = min(fed + feed * seconds, 640)
        _, _, mass, fraction = plant.units["R1"].true
        assert (mass - 1810, mass * fraction) == pytest.approx((fed, fed), abs=1e-4)


def test_sensor_noise_leaves_the_true_value_readable():
    plant = plant_of("fopdt")
    plant.tags.write("R1.Sensors.y.noise", 0.5)
    readings = []
    for second in range(1, 2001):
        plant.advance(second)
        readings.append(plant.tags.read("R1.y"))
    assert np.std(readings) == pytest.approx(0.5, rel=0.05)
    assert plant.tags.read("R1.True.y") == 0


def test_semibatch_cycles_by_itself():
    plant = plant_of("semibatch", {"feed": 0.75})
    plant.advance(5999)
    assert plant.tags.read("R1.lab_yield") == 0
    plant.advance(6000)
    temperature, volume, _, result, count, _ = plant.units["R1"].true
    expected = (39.809, 101.75, 39.462, 1)
    assert (temperature, volume, result, count) == pytest.approx(expected, abs=0.001)
    plant.advance(6600)
    assert plant.units["R1"].true[:2] == [25, 50]
    plant.advance(12600)
    assert plant.units["R1"].true[3:5] == pytest.approx([result, 2])


def test_semibatch_analyser_is_five_minutes_late_and_moles_add_up():
    plant = plant_of("semibatch", {"feed": 0.75})
    plant.advance(3000)
    _, volume, a, b, c = plant.units["R1"].state
    assert 0.95 * (volume - 50) - b == pytest.approx((50 - a) + (50 - a - c))
    plant.advance(3299)
    assert plant.tags.read("R1.analyser_a") > a / volume
    plant.advance(3300)
    assert plant.tags.read("R1.analyser_a") == a / volume
