"""Plants that users write, and lockstep."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from plant_emulator.models import Model, Signal
from plant_emulator.pace import Pace
from plant_emulator.plant import Plant
from plcsvc.core.errors import BadInput
from plcsvc.core.quality import DEVICE_FAILURE
from plcsvc.core.table import TagTable
from plcsvc.core.tags import Refusal
from plcsvc.files.document import Document


class Robertson(Model):
    inputs = {}
    states = outputs = {"a": Signal(initial=1), "b": Signal(), "c": Signal()}

    def derivatives(self, x, u):
        slow, fast, faster = 0.04 * x[0], 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
        return fast - slow, slow - fast - faster, faster


class BlowUp(Model):
    inputs = {}
    states = outputs = {"y": Signal(initial=1)}

    def derivatives(self, x, u):
        return [x[0] ** 2]


class Friction(BlowUp):
    def derivatives(self, x, u):
        return [-math.copysign(1, x[0])]


def plant_of(speed=1, **units):
    return Plant(Document(Path("plant.toml"), {"emulator": {"speed": speed}, "unit": units}))


def linear(model, **parameters):
    return {"model": model, "parameters": parameters}


@pytest.mark.parametrize(
    ("numerator", "denominator"),
    [([2], [50, 15, 1]), ([-3, 1], [4, 0.8, 1]), ([5, 1], [2, 1]), ([1], [1e6, 3e4, 300, 1])],
)
def test_a_transfer_function_agrees_with_scipy(numerator, denominator):
    keys = {"numerator": numerator, "denominator": denominator, "dead_time": 0.37, "offset": 7}
    plant = plant_of(R=linear("transfer_function", **keys))
    plant.tags.write("R.u", 1)
    times, exact = signal.step((numerator, denominator), T=np.linspace(0, 200, 41))
    for time, y in zip(times[1:], exact[1:], strict=True):
        plant.advance(time + 0.37)
        assert plant.tags.read("R.y") == pytest.approx(7 + y, abs=1e-6)


def test_a_state_space_model_starts_at_rest_and_has_named_signals():
    keys = {"A": [[-1, 0], [0, -0.5]], "B": [[1, 0], [1, 1]], "C": [[0, 2]], "D": [[0, 1]]}
    unit = linear("state_space", inputs=["steam", "water"], outputs=["T"], **keys)
    plant = plant_of(R=unit | {"initial": {"steam": 1}})
    assert plant.tags.read("R.T") == pytest.approx(4)
    plant.tags.write("R.water", 1)
    plant.advance(3)
    assert plant.tags.read("R.T") == pytest.approx(5 - 4 * math.expm1(-1.5))


@pytest.mark.parametrize(
    ("unit", "message"),
    [
        (linear("transfer_function", numerator=[1, 1, 1], denominator=[1, 1]), "add a lag"),
        (linear("state_space", A=[[1, 2]], B=[[1]], C=[[1]]), "parameters.A: must have 1 rows"),
        ({"model": "fopdt", "connect": {"u": "R.z"}}, "connect.u: 'R.z' is no output; did you"),
        ({"model": "fopdt", "sensors": {"u": {}}}, "sensors.u: is not an output"),
    ],
)
def test_a_wrong_unit_is_explained(unit, message):
    with pytest.raises(BadInput, match=message):
        plant_of(R=unit)


def test_two_connected_lags_are_a_second_order_plant():
    plant = plant_of(B={"model": "fopdt", "connect": {"u": "A.y"}}, A={"model": "fopdt"})
    plant.tags.write("A.u", 1)
    plant.advance(20)
    held = (20 - 0.05) / 10  # sampling and holding costs half a period
    assert plant.tags.read("B.y") == pytest.approx(1 - (1 + held) * math.exp(-held), abs=1e-4)
    with pytest.raises(Refusal, match="read-only"):
        plant.tags.write("B.u", 1)


def test_a_stiff_model_reaches_its_reference_values():
    plant = plant_of(R={"model": f"{__name__}:Robertson"})
    plant.advance(40)
    assert plant.units["R"].true == pytest.approx([0.7158271, 9.185535e-6, 0.2841637], rel=1e-4)


def test_a_model_that_chatters_is_not_said_to_run_away():
    plant = plant_of(R={"model": f"{__name__}:Friction"})
    for tenths in range(1, 21):
        plant.advance(tenths / 10)
    assert "switch back and forth" in plant.tags.read("R.Reason")


def test_a_unit_that_diverges_takes_only_those_it_feeds_with_it():
    fed = {"model": "fopdt", "connect": {"u": "R.y"}}
    plant = plant_of(R={"model": f"{__name__}:BlowUp"}, Fed=fed, Other={"model": "fopdt"})
    plant.advance(2)
    assert plant.tags["R.y"].reading()[1] == plant.tags["Fed.y"].reading()[1] == DEVICE_FAILURE
    assert "runs away" in plant.tags.read("R.Reason")
    assert "R, which feeds it" in plant.tags.read("Fed.Reason")
    assert not plant.tags.read("Other.Reason")


@pytest.fixture
def lockstep():
    plant, wall = plant_of("lockstep", R={"model": "fopdt"}), [0.0]
    pace = Pace(plant, lambda: wall[0])
    return plant, TagTable(pace.points()), pace, wall


def test_lockstep_ignores_the_clock_and_a_repeated_request(lockstep):
    plant, sim, pace, wall = lockstep
    wall[0] = 100
    pace.catch_up()
    for target in (0.5, 0.5, 0.2):
        sim.write("AdvanceTo", target)
    assert plant.time == 0.5


def test_a_paused_plant_in_lockstep_gives_one_advance_per_step(lockstep):
    plant, sim, *_ = lockstep
    sim.write("Paused", True)
    sim.write("Step", True)
    sim.write("AdvanceTo", 1)
    with pytest.raises(Refusal, match="not yet"):
        sim.write("AdvanceTo", 2)
    sim.write("Paused", False)
    sim.write("AdvanceTo", 2)
    assert plant.time == 2


def test_speed_caps_lockstep_and_a_reset_does_not_strand_the_controller(lockstep):
    plant, sim, _, wall = lockstep
    sim.write("Speed", 10)
    with pytest.raises(Refusal, match="not yet"):
        sim.write("AdvanceTo", 5)
    wall[0] = 1
    sim.write("AdvanceTo", 5)
    sim.write("Reset", True)
    wall[0] = 2
    sim.write("AdvanceTo", 6)
    assert plant.time == 1
