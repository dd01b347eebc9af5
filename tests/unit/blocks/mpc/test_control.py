"""What a predictive block makes of a plant that works."""

from itertools import pairwise

import pytest

from plcsvc.engine.mode import Mode
from tests.rig import condition, loop_table, signal
from tests.unit.blocks.mpc.plant import PATHS, MpcRig, Plant, mpc_table

FIRM = {"move_weight": 0.5}


def scaled(factor):
    return {
        to: {by: (gain * factor, lag, delay) for by, (gain, lag, delay) in row.items()}
        for to, row in PATHS.items()
    }


def swing(values, about=50):
    return max(abs(value - about) for value in values)


def test_a_step_of_one_setpoint_leaves_the_other_alone():
    rig = MpcRig(u=FIRM, v=FIRM)
    rig["y.SP"] = 60
    trace = rig.run(60)
    assert trace["y"][-1] == pytest.approx(60, abs=0.01)
    assert swing(trace["z"]) < 1  # Moving u alone would move it by 4.


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_a_wrong_model_and_a_load_leave_no_offset(factor):
    rig = MpcRig(process=Plant(scaled(factor)))
    rig["y.SP"], rig.process.loads["z"] = 60, 5
    rig.run(300)
    assert (rig.nodes["y"], rig.nodes["z"]) == pytest.approx((60, 50), abs=1e-3)


def test_a_measured_disturbance_is_met_before_it_arrives():
    rig = MpcRig(u=FIRM, v=FIRM)
    rig.run(2)
    rig.nodes["d"] = 60  # Left alone, this would move y by 8.
    assert swing(rig.run(80)["y"]) < 0.6


def test_the_prediction_comes_true():
    rig = MpcRig(mode="manual")
    rig.run(2)
    rig["u.OUT"] = 70
    rig.run(3.5)
    predicted = [float(each) for each in rig["y.Prediction"].split(",")]
    assert rig.run(40)["y"][::2] == pytest.approx(predicted[1:], abs=0.02)
    assert rig["u.Plan"] == ""


def test_the_plan_is_what_it_then_does():
    rig = MpcRig()
    rig["y.SP"] = 60
    rig.run(1)
    planned = [float(each) for each in rig["u.Plan"].split(",")]
    assert rig.run(39)["u"][1::2] == pytest.approx(planned[1:40], abs=0.7)


def test_limits_and_rates_are_never_broken_and_do_not_wind_up():
    rig = MpcRig(u={"limits": [40, 55], "rate": 0.2, **FIRM})
    rig["y.SP"] = 90
    u = rig.run(300)["u"]
    assert max(u) == u[-1] == 55
    assert max(abs(b - a) for a, b in pairwise(u)) <= 0.1 + 1e-9
    rig["y.SP"] = 30
    assert rig.run(2)["u"][-1] < 55


def test_it_moves_before_a_profile_does():
    segments = [{"soak": 30}, {"to": 70, "over": 40}]
    rig = MpcRig(y={"profile": {"autostart": True, "segments": segments}}, u=FIRM, v=FIRM)
    assert rig.run(29)["u"][-1] > 52
    assert rig["y.SP"] == 50
    assert float(rig["y.FutureSP"].split(",")[-1]) == pytest.approx(69, abs=0.5)
    for _ in range(100):
        rig.run(0.5)
        assert rig.nodes["y"] == pytest.approx(rig["y.SP"], abs=0.8)


def test_a_limit_comes_before_a_setpoint():
    rig = MpcRig(y={"limits": [0, 60]})
    rig.run(3)
    rig["y.SP"] = 80
    y = rig.run(100)["y"]
    assert max(y) < 60.1
    assert y[-1] == pytest.approx(60, abs=0.02)
    rig.process.loads["y"] = 5
    assert rig.run(100)["y"][-1] == pytest.approx(60, abs=0.02)
    assert rig.nodes["z"] == pytest.approx(50, abs=0.02)


def test_between_its_limits_a_variable_is_left_alone():
    rig = MpcRig(y={"sp": None, "limits": [40, 60]})
    rig.process.loads["y"] = 5
    assert swing(rig.run(50)["u"]) < 1e-6
    rig["y.Limits.PVHigh"] = 52
    assert rig.run(150)["y"][-1] <= 52.01


@pytest.mark.parametrize("ranks", [(1, 2), (2, 1)])
def test_the_lower_rank_wins_whatever_the_weights(ranks):
    """With v out of the way, u raises y and lowers z, so it cannot keep both above 55."""
    y, z = ({"sp": None, "limits": [55, 100], "rank": r, "weight": 100.0**r} for r in ranks)
    rig = MpcRig(y=y, z=z, v={"enabled": condition("on")}, u=FIRM, nodes={"on": 0})
    rig.run(300)
    assert rig.nodes["yz"[ranks.index(1)]] == pytest.approx(55, abs=0.05)


def test_an_output_that_is_not_enabled_idles_and_the_other_makes_up_for_it():
    keys = {"v": {"enabled": condition("on"), "idle": 30}, "z": {"sp": None, "limits": [0, 100]}}
    rig = MpcRig(**keys, u=FIRM, nodes={"on": 1})
    rig.run(5)
    rig.nodes["on"] = 0
    trace = rig.run(80)  # Left alone, y would fall by 10.
    assert set(trace["v"]) == {30}
    assert swing(trace["y"]) < 0.5
    assert (rig["v.Reason"], rig["Reason"], rig["Alarms.Active"]) == ("it is not enabled", "", "")
    rig.nodes["on"] = 1
    assert swing(rig.run(5)["v"], about=30) < 0.1


def test_enabled_has_a_hysteresis_about_its_threshold():
    rig = MpcRig(v={"enabled": condition("t", above=30, hysteresis=2)}, nodes={"t": 30.5})
    seen = []
    for rig.nodes["t"] in (30.5, 29.5, 28.9, 30.5, 31.1):
        rig.scan()
        seen.append(not rig["v.Reason"])
    assert seen == [True, True, False, False, True]


def cascaded(**keys):
    """The block sets the SP of a quick loop, whose PV is the plant's input v."""
    inner = loop_table({"type": "pid", "kp": 0.2, "ti": 0.2}, mode="cascade", **keys)
    inner |= {"pv": signal("v"), "out": signal("v", **keys.get("out", {}))}
    v = {"device": None, "node": None, "setpoint_of": "F"}
    return MpcRig(mpc_table(v=v, others={"loop": {"F": inner}}))


def test_it_drives_a_loop_and_leaves_it_out_while_that_is_not_listening():
    rig = cascaded()
    rig["z.SP"] = 55
    assert rig.run(150)["z"][-1] == pytest.approx(55, abs=0.01)
    rig["F.Mode"], rig["F.SP"] = Mode.AUTO, 40
    assert rig.run(150)["v"][-1] == pytest.approx(40)
    assert (rig["ActualMode"], rig["Reason"]) == (Mode.AUTO, "v: F is in Auto")
    assert rig["v.OUT"] == 40
    rig["F.Mode"] = Mode.CASCADE
    assert rig.run(0.5)["v"][0] == pytest.approx(40)
    assert rig.run(200)["z"][-1] == pytest.approx(55, abs=0.01)


def test_a_loop_at_its_limit_does_not_wind_the_block_up():
    rig = cascaded(out={"limits": [0, 53]})
    rig["z.SP"] = 70
    rig.run(10)
    asked = rig["F.SP"]
    rig.run(300)
    assert rig.nodes["v"] == 53
    assert rig["F.SP"] <= asked < 70


def test_a_device_that_limits_one_output_is_made_up_for_by_the_other():
    paths = {"y": {"u": (1, 10, 2), "v": (-1, 10, 2), "d": (1, 9, 1)}, "z": {"u": (0.1, 9, 1)}}
    rig = MpcRig(paths=paths, process=Plant(paths), z={"sp": None, "limits": [0, 100]})
    rig.plant.ceiling, rig["y.SP"] = 53, 70
    rig.run(200)
    assert rig.nodes["y"] == pytest.approx(70, abs=0.01)
    assert max(value for node, value in rig.received if node == "u") < 60


@pytest.mark.parametrize(("high", "load", "settled"), [(45, 0, 45), (55, 20, 55)])
def test_a_variable_with_only_limits_comes_back_to_just_inside_them(high, load, settled):
    rig = MpcRig(y={"sp": None, "limits": [0, 55]})
    rig.run(5)
    rig["y.Limits.PVHigh"], rig.process.loads["y"] = high, load
    assert settled - 0.3 * (load or 5) < rig.run(300)["y"][-1] < settled + 0.1


def test_a_limit_comes_before_a_setpoint_of_far_greater_weight():
    z, v = {"sp": None, "limits": [48, 52]}, {"limits": [49, 51], **FIRM}
    rig = MpcRig(y={"weight": 1e4}, z=z, u=FIRM, v=v)
    rig["y.SP"] = 30
    assert rig.run(200)["z"][-1] == pytest.approx(52, abs=0.05)


def test_a_weight_means_the_same_live_and_in_the_file():
    rig = MpcRig()
    rig["y.Weight"] = 100
    assert rig["u.MoveWeight"] == MpcRig(y={"weight": 100})["u.MoveWeight"]
