"""Cascade, ratio, override, feedforward and gain scheduling."""

import math

import pytest

from plcsvc.core.errors import BadInput
from plcsvc.core.quality import SENSOR_FAILURE
from plcsvc.core.tags import Refusal
from tests.rig import TUNINGS, Rig, loop_table, plc_table, signal, upstream, without_learning

PI = {"type": "pid", "kp": 2, "ti": 8}
SLOW = {"type": "pid", "kp": 1, "ti": 30}
every_law = pytest.mark.parametrize("law", TUNINGS.values(), ids=TUNINGS)


def cascade(primary=SLOW, secondary=PI, **keys):
    inner = loop_table(secondary, **{"mode": "cascade", "sp": 20, **keys})
    table = plc_table(L=inner, P=upstream("z", primary, 40, setpoint_of="L"))
    return Rig(table, y=20, u=20, nodes={"z": 20.0})


def run_cascade(rig, seconds, gain=1.0):
    """z follows y through a lag of 30 s."""
    for _ in range(round(seconds / rig.period)):
        rig.control(rig.period, gain)
        rig.nodes["z"] += (rig.nodes["y"] - rig.nodes["z"]) * rig.period / 30


def test_the_primary_runs_first_and_reaches_its_setpoint():
    rig = cascade()
    assert [block.name for block in rig.engine.blocks if block.name in "PL"] == ["P", "L"]
    run_cascade(rig, 300)
    assert rig["P.PV"] == pytest.approx(40, abs=0.05)
    assert rig["SP"] == rig["P.OUT"]
    with pytest.raises(Refusal, match="go to Auto"):
        rig["SP"] = 10


@every_law
def test_the_primary_is_initialised_from_the_secondary(law):
    rig = cascade(law, mode="auto")
    rig.scan(3)
    rig["SP"] = 33
    run_cascade(rig, 20)
    assert (rig["P.ModeText"], rig["P.Reason"]) == ("Initialising", "L is in Auto")
    assert rig["P.OUT"] == 33
    rig["Mode"] = 3
    rig.scan()
    assert (rig["P.ModeText"], rig["SP"]) == ("Auto", pytest.approx(33))


@pytest.mark.parametrize("action", ["reverse", "direct"])
def test_the_primary_does_not_wind_up_behind_a_limited_secondary(action):
    rig = cascade(action=action)
    rig.scan(600)  # nothing responds, so the valve saturates
    assert rig["OUT"] == (100 if action == "reverse" else 0)
    held = rig["P.OUT"]
    rig.scan(3000)
    assert rig["P.OUT"] == pytest.approx(held, abs=0.2)
    assert held < 70
    rig.nodes["z"] = 41
    rig.scan(2)
    assert rig["P.OUT"] < held


def test_the_primary_is_told_of_the_secondarys_setpoint_limit():
    rig = cascade(sp_limits=[0, 30])
    run_cascade(rig, 600)
    assert (rig["P.OUT"], rig["P.Limited"]) == (30, 1)
    rig["P.SP"] = 29
    rig.scan(2)
    assert rig["P.OUT"] < 30


def test_a_fault_of_the_secondary_initialises_the_primary_and_both_come_back():
    rig = cascade()
    run_cascade(rig, 20)
    sp, out = rig["SP"], rig["OUT"]
    rig.qualities["y"] = SENSOR_FAILURE
    rig.scan(500)
    assert rig["P.Reason"] == "L is in Fault"
    rig.qualities.clear()
    assert rig.scan() == pytest.approx(out)
    rig.scan()
    assert (rig["P.ModeText"], rig["SP"]) == ("Auto", pytest.approx(sp, abs=0.1))


def test_a_loop_may_run_at_a_multiple_of_the_scan():
    rig = Rig(law=PI, period=0.5, transfer_time=0.01, y=40, u=10)
    outputs = [rig.scan() for _ in range(21)]
    assert len(set(outputs)) == 5
    assert outputs[20] - outputs[15] == pytest.approx(2 * 10 * 0.5 / 8)


@pytest.mark.parametrize(
    ("loops", "message"),
    [
        ({"A": upstream("a", setpoint_of="B"), "B": upstream("b", ceiling_of="A")}, "(A|B) → . → "),
        ({"A": upstream("a", setpoint_of="A")}, "A → A is a cycle"),
        ({"A": loop_table(), "B": loop_table()}, "loop.B.out: loop.A.out drives"),
        (
            {n: upstream(n, setpoint_of="L") for n in "AB"} | {"L": loop_table()},
            "loop.B.out: A sets the SP of L too",
        ),
        ({"A": upstream("a", setpoint_of="Nobody")}, "there is no loop 'Nobody'"),
        ({"A": loop_table(mode="cascade")}, "nothing sets its SP"),
        ({"A": loop_table(period=0.25)}, "must be a multiple of the scan"),
    ],
)
def test_unsound_structures_are_named(loops, message):
    with pytest.raises(BadInput, match=message):
        Rig(plc_table(**loops))


def test_ratio_follows_the_wild_flow_and_holds_when_that_fails():
    ratio = signal("w", ratio=0.5, limits=[0, 2], bias=1)
    rig = Rig(mode="cascade", ratio=ratio, nodes={"w": 60})
    rig.control(100)
    assert rig["PV"] == pytest.approx(31, abs=0.01)
    rig["Ratio"] = 1
    rig.scan()
    rig.nodes["w"] = math.nan
    rig.scan()
    assert (rig["SP"], rig["ModeText"]) == (61, "Auto")
    assert "wild flow" in rig["Reason"]
    rig.nodes["w"] = 10
    rig.scan()
    assert (rig["SP"], rig["ModeText"]) == (11, "Cascade")


def overridden(side, limit, law=PI, main=PI):
    """The constraint's PV is y too."""
    table = plc_table(L=loop_table(main), C=upstream("y", law, limit, **{side: "L"}))
    return Rig(table, y=50, u=50)


@every_law
@pytest.mark.parametrize(("side", "limit", "sp"), [("ceiling_of", 60, 90), ("floor_of", 40, 10)])
def test_an_override_holds_its_limit_and_gives_the_output_back(law, side, limit, sp):
    rig = overridden(side, limit, main=law)
    assert rig.control(100)[-1] == pytest.approx(50, abs=0.01)
    assert rig["Override"] == ""
    rig["SP"] = sp
    rig.control(400)
    assert (rig["PV"], rig["Override"]) == (pytest.approx(limit, abs=0.05), "C")
    rig["SP"] = 50
    rig.control(0.3)
    assert (limit - rig["OUT"]) * math.copysign(1, limit - 50) > 0.01
    rig.control(300)
    assert (rig["PV"], rig["Override"]) == (pytest.approx(50, abs=0.05), "")


@every_law
def test_an_idle_override_does_not_wind_up(law):
    rig = overridden("ceiling_of", 60, without_learning(law))
    rig.control(1000)
    rig["SP"] = 55
    rig.control(100)
    assert rig["PV"] == pytest.approx(55, abs=0.1)
    rig["C.SP"] = 54
    before = rig["OUT"]
    assert rig.scan(3) < before - 0.01
    assert rig["Override"] == "C"


def test_a_ceiling_outranks_a_floor():
    loops = {"C": upstream("y", PI, 30, ceiling_of="L"), "F": upstream("y", PI, 70, floor_of="L")}
    rig = Rig(plc_table(L=loop_table(PI), **loops), y=50, u=50)
    rig.control(200)
    assert rig["PV"] == pytest.approx(30, abs=0.05)


@pytest.mark.parametrize("name", sorted(TUNINGS.keys() - {"bounded_adaptive"}))
def test_feedforward_cancels_a_measured_load(name):
    rig = Rig(law=TUNINGS[name], feedforward=signal("d", gain=-1), y=50, u=50, nodes={"d": 0})
    rig.control(5)
    rig.nodes["d"] = 20
    for _ in range(100):
        rig.control(0.5, offset=20)
        assert rig["PV"] == pytest.approx(50, abs=0.2)


def test_the_lead_lag_has_its_step_response():
    forward = signal("d", gain=0.5, lead=6, lag=2)
    rig = Rig(
        law={"type": "pid", "kp": 1, "ti": 8}, feedforward=forward, y=50, u=30, nodes={"d": 0}
    )
    rig.scan()
    rig.nodes["d"] = 10
    for step in range(1, 50):
        assert rig.scan() == pytest.approx(30 + 5 * (1 + 2 * math.exp(-step * 0.1 / 2)))


def test_feedforward_neither_bumps_on_a_new_gain_nor_on_a_signal_that_comes_back():
    rig = Rig(law=PI, feedforward=signal("d", gain=1), y=50, u=30, nodes={"d": 40})
    assert rig.scan(3) == pytest.approx(30)
    rig["Feedforward.Gain"] = 3
    assert rig.scan() == pytest.approx(30)
    rig.nodes["d"] = math.nan
    assert rig.scan() == pytest.approx(30)
    rig.nodes["d"] = 70
    assert (rig.scan(), rig["ModeText"]) == (pytest.approx(30), "Auto")


def test_a_schedule_interpolates_without_a_bump():
    schedule = {"signal": signal("load"), "at": [20, 60], "values": {"kp": [1, 5]}}
    rig = Rig(law={"type": "pid", "ti": 1e6, "schedule": schedule}, y=40, u=30, nodes={"load": 0})
    rig.scan(2)
    for load, kp in [(0, 1), (30, 2), (90, 5), (math.nan, 5)]:
        rig.nodes["load"] = load
        assert rig.scan() == pytest.approx(30, abs=1e-3)
        assert rig["Controllers.main.kp"] == kp
    rig.nodes["y"] = 41
    assert rig.scan() == pytest.approx(25, abs=1e-3)
    with pytest.raises(Refusal, match="read-only"):
        rig["Controllers.main.kp"] = 3


@pytest.mark.parametrize(
    ("link", "bound", "z", "side"), [("ceiling_of", 0, 20.0, 1), ("floor_of", 100, 60.0, -1)]
)
def test_no_windup_behind_an_override_that_is_at_the_far_limit(link, bound, z, side):
    loops = {"P": upstream("z", SLOW, 40, setpoint_of="L"), "C": upstream("c", **{link: "L"})}
    inner = loop_table(PI, mode="cascade", sp=50)
    rig = Rig(plc_table(L=inner, **loops), y=50, u=50, nodes={"z": z, "c": 50.0})
    rig["C.Mode"] = 1
    rig.scan(3)
    rig["C.OUT"] = bound
    rig.scan(600)
    held = rig["P.OUT"]
    rig.scan(600)
    assert (rig["OUT"], rig["Limited"], rig["P.Limited"]) == (bound, side, side)
    assert rig["P.OUT"] == pytest.approx(held)
    assert 0 < side * (held - rig["PV"]) < 0.25  # It waits just beyond what is achieved.


@pytest.mark.parametrize(("sp", "start", "limit"), [(100, 0, 100), (0, 100, 0)])
def test_out_really_reaches_its_limit_after_a_takeover(sp, start, limit):
    rig = Rig(law={"type": "pid", "kp": 4, "ti": 10}, sp=sp, y=50, u=start)
    assert rig.scan(80) == limit
