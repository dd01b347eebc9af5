import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plcsvc.core.errors import BadInput
from plcsvc.core.tags import Refusal
from plcsvc.engine.mode import Mode
from tests.rig import TUNINGS, Rig, loop_table, plc_table, signal


def split_rig(gap=0.0, heat=0.0, cool=0.0, y=50.0, **keys):
    split = {
        "heat": signal("heat", over=[gap, 100], gain=0.25, safe=0),
        "cool": signal("cool", over=[-100, -gap], direction="falling"),
    }
    table = {**loop_table(**keys), "out": {"range": [-100, 100], "safe": 0}, "split": split}
    return Rig(plc_table(L=table), y=y, nodes={"heat": heat, "cool": cool})


def selector_rig(y=20.0, low=5.0, high=0.0, **keys):
    def branch(name, idle, **more):
        return {
            "controller": name,
            "device": "plant",
            "node": f"ns=2;s={name}",
            "idle": idle,
            **more,
        }

    selector = {
        "hysteresis": 2,
        "branches": {"low": branch("low", 5), "high": branch("high", 0, above=30)},
        **keys.pop("selector", {}),
    }
    laws = {"low": TUNINGS["pid"], "high": TUNINGS["imc_pid"]}
    table = {
        **loop_table(controllers=laws, **keys),
        "out": {"range": [0, 100]},
        "selector": selector,
    }
    return Rig(plc_table(L=table), y=y, nodes={"low": low, "high": high, "other": 99.0})


@pytest.mark.parametrize(
    ("gap", "out", "heat", "cool", "branch"),
    [
        (0, 100, 25, 0, "heat"),
        (0, -40, 0, 40, "cool"),
        (20, 10, 0, 0, ""),
        (20, 60, 12.5, 0, "heat"),
        (-25, 0, 5, 20, "heat+cool"),
    ],
)
def test_range_direction_gain_gap_and_overlap(gap, out, heat, cool, branch):
    rig = split_rig(gap, mode="manual")
    rig.scan()
    rig["OUT"] = out
    rig.scan()
    assert (rig.nodes["heat"], rig.nodes["cool"]) == pytest.approx((heat, cool))
    assert (rig["Branch"], rig["Actuators.heat"]) == (branch, pytest.approx(heat))


@given(st.floats(-30, 30), st.floats(-100, 100))
def test_a_restart_moves_neither_actuator(gap, out):
    before = split_rig(gap, mode="manual")
    before.scan()
    before["OUT"] = out
    before.scan()
    after = split_rig(gap, before.nodes["heat"], before.nodes["cool"])
    after.scan()
    assert after.nodes == pytest.approx(before.nodes, abs=1e-9)


def test_heating_four_times_as_strong_settles_alike_on_both_sides():
    def response(step):
        rig, errors = split_rig(law={"type": "pid", "kp": 4, "ti": 10}), []
        rig.scan()
        rig["SP"] = 50 + step
        for _ in range(1000):
            rig.scan()
            push = rig.nodes["heat"] - rig.nodes["cool"] / 4
            rig.nodes["y"] += 0.01 * (50 + push - rig.nodes["y"])
            errors.append((rig["SP"] - rig.nodes["y"]) / step)
        return errors

    heating = response(10)
    assert heating == pytest.approx(response(-10), abs=1e-9)
    assert abs(heating[-1]) < 0.001


def test_no_windup_across_a_split():
    rig = split_rig(y=40)
    rig.scan(200, dt=10)
    assert rig.nodes["heat"] == 25
    rig["SP"] = 39
    rig.scan(2)
    assert rig.nodes["heat"] < 25


def test_a_split_must_reach_both_ends_of_out():
    table = {**loop_table(), "out": {"range": [0, 100]}, "split": {"a": signal("a", over=[0, 60])}}
    with pytest.raises(BadInput, match=r"split: the `over`s reach 0 to 60"):
        Rig(plc_table(L=table))


def test_selector_switches_law_and_actuator_with_hysteresis():
    rig = selector_rig()
    seen = []
    for rig.nodes["y"] in (20, 30.9, 31.1, 29.1, 28.9):
        rig.scan(3)
        seen.append((rig["Branch"], rig["Controller"]))
        idle = {"low": ("high", 0), "high": ("low", 5)}[rig["Branch"]]
        assert rig.nodes[idle[0]] == idle[1]
    assert seen == [(name, name) for name in ("low", "low", "high", "high", "low")]


def test_the_incoming_law_starts_from_its_idle_value_without_windup():
    rig = selector_rig(y=35, high=60)
    rig.scan(1000)
    assert rig.nodes["high"] == pytest.approx(100)
    rig.nodes["y"] = 20
    rig.scan()
    assert (rig.nodes["low"], rig.nodes["high"]) == (pytest.approx(5), 0)


def test_in_manual_the_operator_chooses_the_branch():
    rig = selector_rig()
    rig.scan()
    with pytest.raises(Refusal):
        rig["Branch"] = "high"
    rig["Mode"], rig["Branch"], rig["OUT"] = Mode.MANUAL, "high", 70
    rig.scan(3)
    assert (rig.nodes["low"], rig.nodes["high"], rig["Controller"]) == (5, 70, "high")


def test_with_no_measurement_the_working_branch_is_kept():
    rig = selector_rig(y=math.nan, high=60)
    rig.scan(3)
    assert (rig["Branch"], rig.nodes["high"]) == ("high", 60)


def test_selecting_on_another_measurement():
    rig = selector_rig(selector={"measurement": signal("other")})
    rig.scan()
    assert rig["Branch"] == "high"
    rig.nodes["other"] = math.nan
    rig.scan()
    assert rig["Reason"].startswith("selector: ")


def test_an_actuators_own_safe_value_shuts_it_inside_an_overlap():
    rig = split_rig(-25, mode="off")
    rig.scan()
    assert (rig.nodes["heat"], rig.nodes["cool"]) == (0, pytest.approx(20))
