import math

import pytest

from plcsvc.core import quality
from plcsvc.core.tags import Refusal, Role, User, Why
from plcsvc.engine.mode import Mode
from tests.rig import TUNINGS, Rig, loop_table, plc_table, signal

UNCERTAIN = 0x40000000


def refusal_of(rig, name, value):
    with pytest.raises(Refusal) as caught:
        rig[name] = value
    return caught.value.why


def test_initialising_until_the_device_is_heard():
    rig = Rig()
    rig.engine.scan(0.0)
    assert (rig["ModeText"], rig["Reason"]) == ("Initialising", "waiting for the device")
    assert rig.quality("PV") == rig.quality("OUT") == quality.WAITING
    assert rig.image.take_demands() == []


def test_a_loop_with_no_mode_or_setpoint_starts_where_it_is():
    table = loop_table()
    del table["mode"], table["sp"]
    rig = Rig(plc_table(L=table), y=33, u=12)
    assert rig.scan(5) == 12
    assert (rig["Mode"], rig["SP"]) == (Mode.MANUAL, 33)


def test_out_is_written_only_in_manual():
    rig = Rig()
    rig.scan()
    assert refusal_of(rig, "OUT", 10) is Why.INVALID_STATE
    assert rig["LastRefusal"] == "OUT: can be set only in Manual; the loop is in Auto"
    rig["Mode"], rig["OUT"] = Mode.MANUAL, 10
    assert (rig["OUT"], rig.scan()) == (10, 10)


def test_cascade_needs_a_primary():
    assert refusal_of(Rig(), "Mode", Mode.CASCADE) is Why.INVALID_STATE


def test_off_goes_to_the_safe_value():
    rig = Rig(u=40, out={"safe": 0, "limits": [20, 80], "rate": 1})
    rig.scan()
    rig["Mode"] = Mode.OFF
    assert rig.scan() == 0


def test_off_with_no_safe_value_lets_go_of_the_output():
    rig = Rig(u=40, mode="off")
    rig.scan()
    rig.nodes["u"] = 15
    rig.scan()
    assert (rig.received, rig["OUT"]) == ([], 15)
    rig["Mode"] = Mode.AUTO
    assert rig.scan() == pytest.approx(15)


def test_setpoint_limits():
    rig = Rig(sp_limits=[20, 80])
    assert refusal_of(rig, "SP", 81) is Why.OUT_OF_RANGE
    rig["Limits.SPHigh"] = 45
    assert rig["SP"] == 45
    assert refusal_of(rig, "Limits.SPLow", 46) is Why.OUT_OF_RANGE


def test_setpoint_ramps_from_pv():
    rig = Rig(sp_rate=2, y=10)
    rig.scan(10)
    assert (rig["SP"], rig["WorkingSP"]) == (50, pytest.approx(12))
    rig.scan(500)
    assert rig["WorkingSP"] == 50


@pytest.mark.parametrize(("tracking", "sp"), [(True, 31), (False, 50)])
def test_setpoint_tracking_in_manual(tracking, sp):
    rig = Rig(mode="manual", sp_tracking=tracking, y=31)
    rig.scan()
    assert rig["SP"] == sp


def test_output_rate_limit_holds_in_manual_and_auto():
    rig = Rig(mode="manual", u=10, out={"rate": 5})
    rig.scan()
    rig["OUT"] = 90
    assert rig.scan(10) == pytest.approx(15)
    rig["Mode"] = Mode.AUTO
    rig.scan()
    rig["SP"] = 100
    assert rig.scan(10) == pytest.approx(20)


def test_widening_a_limit_has_no_bump():
    rig = Rig(law=TUNINGS["npid"], out={"limits": [0, 30]})
    assert rig.scan(3000) == pytest.approx(30)
    rig["Limits.OUTHigh"] = 100
    assert rig.scan() == pytest.approx(30)
    assert rig.scan(3000) == pytest.approx(100)


def test_scaling_both_ways():
    rig = Rig(mode="manual", y=8, u=16, pv={"raw": [4, 20]}, out={"raw": [20, 4]})
    rig.scan()
    assert (rig["PV"], rig["OUT"]) == (25, 25)
    rig["OUT"] = 100
    assert rig.scan() == 4


def test_pv_filter_is_a_first_order_lag():
    rig = Rig(pv={"filter": "2s"})
    rig.scan()
    rig.nodes["y"] = 100
    rig.scan(20)
    assert rig["PV"] == pytest.approx(100 * (1 - 1 / math.e))


@pytest.mark.parametrize("code", [quality.SENSOR_FAILURE, UNCERTAIN])
def test_pv_carries_the_quality_of_its_input(code):
    rig = Rig()
    rig.qualities["y"] = code
    rig.scan()
    assert (rig.quality("PV"), rig["ActualMode"], rig["Mode"]) == (code, Mode.FAULT, Mode.AUTO)


def test_the_operator_keeps_the_output_when_the_sensor_fails():
    rig = Rig(y=math.nan, on_fault="safe", out={"safe": 0})
    rig.scan()
    rig["Mode"], rig["OUT"] = Mode.MANUAL, 25
    assert rig.scan(3) == 25


def test_safe_on_fault_and_back_to_auto_from_there():
    rig = Rig(u=40, on_fault="safe", out={"safe": 5})
    rig.scan()
    rig.nodes["y"] = math.nan
    assert rig.trace(3) == [5, 5, 5]
    rig.nodes["y"] = 30
    assert rig.scan() == pytest.approx(5)
    assert rig["ActualMode"] == Mode.AUTO


def test_resume_manual_waits_for_the_operator():
    rig = Rig(u=40, resume="manual")
    held = rig.scan(2)
    rig.nodes["y"] = math.nan
    rig.scan(2)
    assert rig["ActualMode"] == Mode.FAULT
    rig.nodes["y"] = 30
    assert rig.scan(5) == held
    assert rig["Mode"] == rig["ActualMode"] == Mode.MANUAL
    assert "after a fault: PV" in rig["Reason"]
    rig["Mode"] = Mode.AUTO
    assert (rig["ActualMode"], rig["Reason"]) == (Mode.AUTO, "")


@pytest.mark.parametrize(
    ("keys", "first"),
    [({"on_fault": "hold"}, 7), ({}, 0), ({"on_fault": "hold", "mode": "manual"}, 40)],
    ids=["hold continues from the device", "safe is still owed", "the operator's value stands"],
)
def test_device_comes_back_with_another_output(keys, first):
    rig = Rig(y=50, u=40, out={"safe": 0}, **keys)
    rig.scan(3)
    if rig["Mode"] == Mode.MANUAL:
        rig["OUT"] = 40
    rig.plant.state, rig.received = "lost", []
    rig.scan(3)
    assert (rig["ActualMode"], rig.received) == (Mode.FAULT, [])
    assert rig["Reason"] == "OUT: device plant: is switched off"
    rig.plant.state, rig.nodes["u"] = "up", 7
    assert rig.scan() == pytest.approx(first)
    assert rig["ActualMode"] == rig["Mode"]


def test_refused_writes_do_not_wind_the_law_up():
    rig = Rig(y=20)
    held = rig.scan(5)
    rig.plant.refuses = lambda value: True
    rig.scan(1000)
    assert (rig["ActualMode"], rig["OUT"]) == (Mode.FAULT, held)
    rig.plant.refuses = lambda value: False
    assert rig.scan(2) == pytest.approx(held)
    assert rig["ActualMode"] == Mode.AUTO


@pytest.mark.parametrize("trouble", ["raise", "exit", "nan", "none"])
def test_a_broken_law_faults_its_own_loop_only(trouble):
    other = {**loop_table(), "out": signal("v")}
    table = plc_table(L=loop_table({"type": "tests.own_laws:Fragile"}), M=other)
    rig = Rig(table, nodes={"v": 0})
    held = rig.scan(5)
    rig["Controllers.main.trouble"] = trouble
    assert rig.scan(5) == held
    assert (rig["ActualMode"], rig["M.ActualMode"]) == (Mode.FAULT, Mode.AUTO)
    assert rig["Reason"].startswith("controller main failed: ")
    assert "\n" not in rig["Reason"]
    rig["Controllers.main.trouble"] = ""
    assert rig.scan(5) > held


def test_unknown_law_is_refused_with_the_near_one():
    rig = Rig()
    assert refusal_of(rig, "Controller", "mian") is Why.OUT_OF_RANGE
    assert "did you mean 'main'" in rig["LastRefusal"]


def test_parameters_are_tags_with_units_and_rules():
    rig = Rig(pv={"unit": "°C"}, out={"unit": "%"})
    units = {tag.name: tag.unit for tag in rig.engine.tags.tags}
    assert (units["L.Controllers.main.kp"], units["L.Controllers.main.ti"]) == ("%/°C", "s")
    assert refusal_of(rig, "Controllers.main.kp", -1) is Why.OUT_OF_RANGE
    assert refusal_of(rig, "Controllers.main.ti", -1) is Why.OUT_OF_RANGE
    assert rig["Controllers.main.kp"] == 2


def test_an_operator_may_not_tune():
    rig, operator = Rig(), User("op", Role.OPERATOR)
    assert rig.engine.write("L.SP", 10, operator) is None
    assert rig.engine.write("L.Controllers.main.kp", 1, operator).why is Why.ACCESS_DENIED
    assert rig.engine.write("L.PV", 1, operator).why is Why.NOT_WRITABLE
    assert rig.engine.journal[0].message == "op changed it from 50.0 to 10.0"


def test_a_limit_that_cut_the_operators_value_does_not_give_it_back():
    rig = Rig(mode="manual", u=80)
    rig.scan()
    rig["Limits.OUTHigh"] = 50
    rig["Limits.OUTHigh"] = 100
    assert rig.scan(2) == 50


def test_a_distant_limit_may_move_in_every_scan():
    moved, still = Rig(y=45), Rig(y=45)
    for scan in range(50):
        moved["Limits.OUTHigh"] = 99 + scan / 100
        assert moved.scan() == pytest.approx(still.scan())


def test_a_held_output_obeys_the_limits():
    rig = Rig(u=30, y=math.nan)
    rig.scan()
    rig["Limits.OUTHigh"] = 10
    assert rig.scan() == 10


def test_a_setpoint_written_after_auto_is_a_step_however_soon():
    rig = Rig(mode="manual", y=50, u=30)
    rig.scan()
    rig["Mode"], rig["SP"] = Mode.AUTO, 70
    assert rig.scan() == pytest.approx(30)
    assert rig.scan() == pytest.approx(70.5)


def test_a_tracking_setpoint_refuses_writes():
    assert refusal_of(Rig(mode="manual", sp_tracking=True), "SP", 1) is Why.INVALID_STATE


def test_manual_sends_nothing_to_a_node_without_a_value_until_told():
    rig = Rig(mode="manual", u=math.nan)
    rig.scan(3)
    assert (rig.received, rig["ActualMode"]) == ([], Mode.MANUAL)
    assert "until OUT is set" in rig["Reason"]
    rig["OUT"] = 20
    assert (rig.scan(), rig["Reason"]) == (20, "")
