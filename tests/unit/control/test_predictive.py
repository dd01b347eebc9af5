"""The predictor, the planner, and what the law `predictive` adds to the contract of every law."""

import math
from copy import deepcopy
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal as lti

from plcsvc.control.predictive.model import Model
from plcsvc.control.predictive.path import PathParameters
from plcsvc.control.predictive.planner import Planner
from plcsvc.control.predictive.predictor import Predictor
from plcsvc.control.predictive.problem import Freedom, Tuning
from plcsvc.control.process import Process
from plcsvc.core.errors import BadInput
from plcsvc.core.settings import Span
from plcsvc.engine.mode import Mode
from tests.rig import TUNINGS, Rig, signal

MODELS = {
    "one lag": {"gain": 2, "time_constant": 30, "dead_time": 2.3},
    "dead time": {"gain": 0.5, "dead_time": 5},
    "two lags": {"gain": 1, "time_constant": 8, "second_time_constant": 30, "dead_time": 1},
    "equal lags": {"gain": 1, "time_constant": 10, "second_time_constant": 10},
    "oscillating": {"gain": 2, "time_constant": 9, "damping": 0.25, "dead_time": 2},
    "integrating": {"gain_per_second": 0.02, "dead_time": 3},
    "integrating, with a lag": {"gain_per_second": 0.02, "time_constant": 5, "dead_time": 1},
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def process_of(model):
    return PathParameters.model_validate(model).process()


class Loop(Rig):
    """Its plant is the model's exact response to what the device receives, from 50 at rest."""

    def __init__(self, model, speed=10, plant=None, **keys):
        law = {"type": "predictive", **model, "sample_period": 1, "closed_loop_time": speed}
        laws = {"main": law, "pid": TUNINGS["pid"]}
        super().__init__(y=50, u=50, controllers=laws, **keys)
        self.period, self._held, self.load = 1.0, 50.0, 0.0
        self._step = process_of(plant or model).step_response(np.arange(1.0, 3001))
        self._course = np.full(3000, 50.0)

    def run(self, seconds):
        pv = []
        for _ in range(seconds):
            move = self.scan() + self.load - self._held
            self._held += move
            self._course += move * self._step[: len(self._course)]
            self.nodes["y"], self._course = float(self._course[0]), self._course[1:]
            pv.append(self.nodes["y"])
        return np.array(pv)


@every_model
def test_a_step_response_is_that_of_the_transfer_function(model):
    process, time = process_of(model), np.linspace(0, 100, 201)
    _, expected = lti.step(([process.gain], process.denominator), T=time)
    ours = process.step_response(time + process.dead_time)
    assert ours[1:] == pytest.approx(expected[1:], abs=1e-4)


@every_model
@given(st.lists(st.tuples(st.floats(-5, 5), st.integers(0, 8)), max_size=12))
def test_the_prediction_is_exact_far_beyond_the_horizon_and_across_gaps(model, holds):
    process, inputs = process_of(model), [0.0]
    predictor = Predictor(Model(((process,),), 1.0, 8, (20.0,)))
    predictor.sample([0.0], [0.0])
    for value, unseen in holds:
        predictor.skip(unseen, [value])
        predictor.sample([value], [math.nan])
        inputs += [value] * (unseen + 1)
    moves = np.diff(inputs + inputs[-1:] * 8, prepend=0)
    true = np.convolve(moves, process.step_response(np.arange(1.0, len(moves) + 1)))[: len(moves)]
    assert predictor.forecast(inputs[-1:])[0] == pytest.approx(true[-9:], abs=1e-6)


def test_with_no_limit_in_reach_the_plan_is_that_of_least_squares():
    process = Process(2.0, (4.0,), 0.5)
    model = Model(((process,),), 1.0, 12, (20.0,))
    planner = Planner(Tuning(model, (0,), (0.3,), (1.0,), (True,), (None,)))
    plan = planner.plan(np.zeros((1, 13)), np.ones((1, 13)), [Freedom(0, Span(-9, 9), 0)], [])
    effects = np.array([process.step_response(np.arange(1.0, 13) - at) for at in range(9)]).T
    moves = np.linalg.solve(effects.T @ effects + 0.3 * np.eye(9), effects.sum(axis=0))
    assert plan.changes[0, :9] == pytest.approx(moves.cumsum())


@pytest.mark.parametrize("seed", range(40))
def test_any_plant_has_a_plan_within_the_hard_limits(seed):
    """The signals' sizes differ a millionfold, and the soft limits conflict."""
    chance = np.random.default_rng(seed)
    ys, us = (10 ** chance.uniform(-3, 3, chance.choice([1, 3, 10])) for _ in "yu")

    def path(gain):
        lag, delay = chance.uniform(1, 20, 2)
        return Process(
            gain * chance.uniform(-1, 1), (lag,), delay, integrates=chance.random() < 0.1
        )

    model = Model(tuple(tuple(path(y / u) for u in us) for y in ys), 1.0, 40, (40.0,) * len(ys))
    ranks = tuple(chance.integers(1, 4, len(ys)).tolist())
    tuning = Tuning(model, (*range(len(us)),), (*us**-2,), (*ys**-2,), (True,) * len(ys), ranks)
    forecast, setpoints = (np.outer(ys * chance.uniform(-1, 1, len(ys)), np.ones(41)) for _ in "fs")
    inputs = [Freedom(u * chance.choice([-1, 0, 1]), Span(-u, u), 0.1 * u) for u in us]
    limits = [Span(*sorted(y * chance.uniform(-1, 1, 2))) for y in ys]
    plan = Planner(tuning).plan(forecast, setpoints, inputs, limits)
    for each, changes, u in zip(inputs, plan.changes, us, strict=True):
        assert abs(each.value + changes).max() <= 1.001 * u
        assert abs(np.diff(changes, prepend=0)).max() <= 0.101 * u


@every_model
@pytest.mark.parametrize("speed", [8, 24])
def test_the_knob_is_the_time_to_cover_63_per_cent(model, speed):
    loop = Loop(model, speed)
    loop.run(2)
    loop["SP"] = 52
    pv = loop.run(10 * speed)
    reached = np.argmax(pv >= 50 + 0.632 * 2) + 1 - model.get("dead_time", 0)
    assert reached == pytest.approx(speed, rel=0.25)
    assert pv.max() < 52.06


@every_model
@pytest.mark.parametrize("error", [0.8, 1.2])
def test_a_load_and_a_wrong_model_leave_no_offset(model, error):
    plant = {k: v * error if k.startswith(("gain", "dead")) else v for k, v in model.items()}
    loop = Loop(model, plant=plant)
    loop["SP"], loop.load = 55, 10
    assert loop.run(800)[-20:] == pytest.approx(55, abs=1e-3)


def test_it_brakes_in_time_for_a_rate_limit():
    loop = Loop(MODELS["integrating"], speed=5, out={"rate": 0.5})
    loop.run(2)
    loop["SP"] = 80
    pv = loop.run(400)
    assert pv[-1] == pytest.approx(80, abs=0.01)
    assert pv.max() < 81.5  # That is 5 % of the step.


@pytest.mark.parametrize("action", ["reverse", "direct"])
def test_it_sees_a_profile_coming(action):
    model, to = {"gain": 1, "time_constant": 20, "dead_time": 10}, 70
    plant = model | {"gain": 1 if action == "reverse" else -1}
    profile = {"autostart": True, "segments": [{"soak": 100}, {"to": to, "over": 100}]}
    loop = Loop(model, plant=plant, profile=profile, action=action)
    ideal = np.interp(np.arange(1, 301), [100, 200], [50, to])
    assert abs(loop.run(300) - ideal).max() < 0.8  # Without looking ahead it would lag by 4.


def test_it_sees_where_a_ramp_of_the_setpoint_ends():
    loop = Loop({"gain": 1, "time_constant": 20, "dead_time": 10}, sp_rate=0.2)
    loop.run(2)
    loop["SP"] = 70
    pv = loop.run(200)
    assert pv[69] == pytest.approx(64, abs=0.3)
    assert pv.max() < 70.3


def test_it_takes_over_knowing_of_moves_inside_the_dead_time():
    loop = Loop({"gain": 1, "time_constant": 5, "dead_time": 30}, mode="manual")
    loop.run(2)
    loop["OUT"], loop["SP"] = 70, 70
    loop.run(15)
    loop["Mode"] = Mode.AUTO
    assert loop.run(100).max() < 70.5


def test_it_does_not_cancel_feedforward():
    loop = Loop(MODELS["one lag"], feedforward=signal("d", gain=-1), nodes={"d": 20})
    loop.run(5)
    loop.nodes["d"], loop.load = 30, 10
    assert loop.run(100) == pytest.approx(50, abs=1e-6)


def test_a_slow_loop_samples_less_often():
    loop = Loop(MODELS["one lag"], speed=400)
    loop["SP"] = 60
    outs = [loop.scan() for _ in range(101)]
    assert sum(a != b for a, b in pairwise(outs)) == 20


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"gain": -1}, 'give the loop action = "direct"'),
        ({"time_constant": 1}, "gain: is required"),
        ({"gain": 1, "gain_per_second": 1}, "keep one of them"),
        ({"gain": 1, "damping": 0.5}, "goes with `gain` and `time_constant`"),
    ],
)
def test_a_mistake_in_the_model_is_named(model, message):
    with pytest.raises(BadInput, match=message):
        Loop(model, plant=MODELS["one lag"])


def test_a_reload_that_retunes_it_keeps_the_moves_inside_the_dead_time():
    loop = Loop({"gain": 1, "time_constant": 5, "dead_time": 30})
    loop["SP"] = 60
    loop.run(25)
    table = deepcopy(loop.table)
    table["loop"]["L"]["controllers"]["main"]["closed_loop_time"] = 11
    loop.reload(table)
    assert loop.run(200).max() < 60.1


def test_it_comes_to_rest_inside_a_deadband():
    loop = Loop(MODELS["one lag"], speed=4, error_deadband=2)
    loop["SP"] = 60
    assert loop.run(300)[-1] == pytest.approx(60, abs=2)
    held = loop.nodes["u"]
    loop.run(100)
    assert loop.nodes["u"] == held


def test_with_holdback_it_does_not_leave_a_soak_early():
    segments = [{"soak": 20}, {"to": 60, "over": 0}, {"soak": 20}]
    loop = Loop(MODELS["one lag"], profile={"autostart": True, "holdback": 1, "segments": segments})
    assert loop.run(19) == pytest.approx(50)
    loop.run(100)
    assert loop["Profile.StateText"] == "Complete"
