import math

import pytest

from plcsvc.core.errors import BadInput
from plcsvc.core.tags import Refusal
from tests.rig import TUNINGS, Rig, condition, loop_table, plc_table, signal


def active_at(rig, *readings):
    seen = []
    for rig.nodes["y"] in readings:
        rig.scan()
        seen.append(rig["Alarms.Active"])
    return seen


def test_each_limit_alarms_on_its_own_side_and_the_most_urgent_comes_first():
    rig = Rig(alarms={"high_high": 90, "high": 80, "low": 20, "low_low": 10})
    expected = ["", "High", "HighHigh, High", "Low", "LowLow, Low", ""]
    assert active_at(rig, 80, 81, 91, 19, 9, 20) == expected


def test_the_deadband_delays_only_the_return():
    rig = Rig(alarms={"low": {"limit": 20, "deadband": 2}})
    assert active_at(rig, 21, 19, 21.9, 22.1, 21) == ["", "Low", "Low", "", ""]


def test_the_delay_ignores_a_short_excursion():
    rig = Rig(alarms={"high": {"limit": 80, "delay": 0.2}})
    assert active_at(rig, 85, 85, 70, 85, 85, 85) == [""] * 5 + ["High"]


def test_deviation_alarms_only_while_a_law_controls():
    rig = Rig(alarms={"deviation": 5})
    assert active_at(rig, 54, 56, 50, 44) == ["", "Deviation", "", "Deviation"]
    rig["Mode"] = 1
    assert active_at(rig, 10) == [""]


def test_a_bad_pv_alarms_and_leaves_the_others_as_they_were():
    rig = Rig(alarms={"high": 80})
    assert active_at(rig, 85, math.nan, 50) == ["High", "BadPV, Fault, High", ""]


def test_an_alarm_that_came_and_went_still_awaits_acknowledgement():
    rig = Rig(alarms={"high": 80, "low": 20})
    active_at(rig, 85, 10)
    assert rig["Alarms.Unacknowledged"] == 2
    rig["Alarms.Low.Acknowledge"] = True
    assert (rig["Alarms.Low.Acked"], rig["Alarms.Low.Active"]) == (True, True)
    assert (rig["Alarms.High.Acked"], rig["Alarms.High.Active"]) == (False, False)
    rig["Alarms.Acknowledge"] = True
    assert rig["Alarms.Unacknowledged"] == 0
    active_at(rig, 85)
    assert rig["Alarms.High.Acked"] is False


def test_limits_out_of_order_are_refused():
    with pytest.raises(BadInput, match="high_high: 70 must be above high, 80"):
        Rig(alarms={"high_high": 70, "high": 80})


def test_live_limits_cannot_cross_and_come_back_in_any_order():
    rig = Rig(alarms={"high_high": 40, "high": 30, "low": 20, "low_low": 10}, stored={})
    with pytest.raises(Refusal, match="must be above high"):
        rig["Alarms.High.Limit"] = 45
    limits = {"LowLow": 1, "Low": 2, "High": 3, "HighHigh": 4}
    for name, limit in limits.items():
        rig[f"Alarms.{name}.Limit"] = limit
    rig = rig.restarted()
    assert {name: rig[f"Alarms.{name}.Limit"] for name in limits} == limits


def standing(rig):
    """Each active alarm, and whether it awaits acknowledgement."""
    alarms = (alarm for block in rig.engine.blocks for alarm in block.alarms)
    return {each.report().name: not each.acknowledged for each in alarms if each.active}


def test_a_trip_a_refusal_and_a_failed_law_each_alarm():
    laws = {"main": {"type": "tests.own_laws:Fragile"}, "spare": TUNINGS["pid"]}
    interlocks = {"t": condition("t", value=0)}
    rig = Rig(controllers=laws, fallback="spare", interlocks=interlocks, nodes={"t": 1})
    assert active_at(rig, 50) == ["Interlock"]
    rig.nodes["t"], rig.plant.refuses = 0, lambda value: True
    assert active_at(rig, 50, 50) == ["", "Fault"]
    rig.plant.refuses = lambda value: False
    assert active_at(rig, 50, 50) == ["Fault", ""]
    rig["Controllers.main.trouble"] = "raise"
    assert (active_at(rig, 50), rig["ModeText"]) == (["Fault"], "Auto")


def test_a_fault_that_was_acknowledged_comes_again_for_a_new_reason():
    rig = Rig()
    active_at(rig, math.nan)
    rig["Alarms.Acknowledge"] = True
    rig.scan(3)
    assert rig["Alarms.Fault.Acked"]
    rig.plant.refuses = lambda value: True
    rig.scan(2)
    assert not rig["Alarms.Fault.Acked"]


def test_a_lost_device_is_one_alarm_and_what_outlasts_it_comes_by_itself():
    latched = {"t": condition("t", value=0, latch=True)}
    manual = loop_table(mode="manual", on_fault="safe") | {"out": signal("v", safe=0)}
    rig = Rig(plc_table(L=loop_table(interlocks=latched), M=manual), nodes={"t": 0, "v": 0})
    rig.scan()
    rig["M.OUT"] = 40
    rig.plant.state = "lost"
    rig.scan(3)
    consequences = ["L.BadPV", "L.Fault", "L.Interlock", "M.BadPV", "M.Fault"]
    expected = {name.replace(".", ".Alarms."): False for name in consequences}
    assert standing(rig) == {"Devices.plant.Alarms.Lost": True, **expected}
    assert {rig[f"{name}.Cause"] for name in expected} == {"Devices.plant.Alarms.Lost"}
    rig.plant.state = "up"
    rig.scan()
    assert standing(rig) == {"L.Alarms.Interlock": True, "M.Alarms.Fault": True}
    assert rig["Alarms.Interlock.Cause"] == ""


def test_a_refused_heartbeat_alarms():
    table = plc_table(L=loop_table(mode="off"))
    table["device"]["plant"]["heartbeat"] = {"node": "ns=2;s=beat"}
    rig = Rig(table, nodes={"beat": 0})
    rig.plant.refuses = lambda value: True
    rig.scan(2)
    assert standing(rig) == {"Devices.plant.Alarms.Fault": True}


def test_a_standing_fault_is_not_announced_again_after_a_restart():
    rig = Rig(y=math.nan, stored={})
    rig.scan()
    rig["Alarms.Acknowledge"] = True
    rig = rig.stop().restarted()
    rig.plant.state = "connecting"
    rig.scan()
    rig.plant.state = "up"
    rig.scan(2)
    assert standing(rig) == {"L.Alarms.BadPV": False, "L.Alarms.Fault": False}


def test_a_limit_that_is_moved_past_a_quiet_value_alarms():
    rig = Rig(y=50, alarms={"high": 80, "low": 20})
    rig.scan(5)
    rig["Alarms.High.Limit"] = 45
    rig.scan()
    assert rig["Alarms.Active"] == "High"
