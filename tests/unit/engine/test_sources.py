"""An input may come from any tag."""

import pytest

from plcsvc.core.errors import BadInput
from plcsvc.core.quality import DEVICE_FAILURE, SENSOR_FAILURE
from plcsvc.engine.order import scan_groups
from tests.rig import Rig, condition, loop_table, plc_table, signal


def follower(tag, **keys):
    return loop_table(**keys) | {"pv": {"tag": tag, "range": [0, 100]}}


def leader(**keys):
    return loop_table(**keys) | {"out": signal("v", device="far"), "pv": signal("y", device="far")}


def test_a_tag_is_read_in_the_scan_that_sets_it_whatever_the_order_in_the_file():
    rig = Rig(plc_table(L=follower("M.PV"), M=leader()), nodes={"v": 0})
    for rig.nodes["y"] in (10.0, 20.0, 30.0):
        rig.scan()
        assert rig["PV"] == rig.nodes["y"]
    assert len(scan_groups(rig.engine.blocks)) == 1


def test_a_bad_tag_is_a_bad_input_and_a_lost_device_stays_one_alarm():
    table = plc_table(L=follower("M.PV", on_fault="safe", out={"safe": 3}), M=leader())
    rig = Rig(table, y=40, u=50, nodes={"v": 0})
    rig.scan(3)
    rig.qualities["y"] = SENSOR_FAILURE
    assert (rig.scan(), rig["Reason"], rig["Alarms.Fault.Cause"]) == (3, "PV: M.PV is Bad", "")
    rig.qualities.clear()
    rig.scan(5)
    rig["Alarms.Acknowledge"] = True
    rig.far.state = "lost"
    assert (rig.scan(), rig["Alarms.Fault.Cause"]) == (3, "Devices.far.Alarms.Lost")


def test_a_tag_that_is_not_known_yet_is_waited_for_without_an_alarm():
    rig = Rig(plc_table(L=follower("M.PV"), M=leader()), nodes={"v": 0})
    rig.far.state = "connecting"
    rig.scan(5)
    assert (rig["ModeText"], rig["Alarms.Active"], rig.received) == ("Initialising", "", [])


def test_an_interlock_on_a_tag_outlasts_a_reload_of_the_block_that_has_it():
    guarded = loop_table(interlocks={"hot": {"tag": "M.PV", "above": 90, "value": 1}})
    rig = Rig(plc_table(L=guarded, M=leader()), y=40, u=50, nodes={"v": 0})
    rig.scan(3)
    rig.reload(plc_table(L=guarded, M=leader(description="new")))
    rig.nodes["y"] = 95
    assert rig.scan() == 1


def test_in_a_circle_the_same_block_reads_the_last_scans_value_after_any_reload():
    loops = {"M": follower("L.SP") | {"out": signal("v")}, "L": follower("M.SP")}
    rig = Rig(plc_table(**loops), nodes={"v": 0})
    for name in "LM":
        rig.reload(plc_table(**rig.table["loop"] | {name: loops[name] | {"description": "new"}}))
        assert [block.name for block in rig.engine.blocks if block.name in "LM"] == ["L", "M"]


@pytest.mark.parametrize(
    ("pv", "message"),
    [
        ({"tag": "M.Sp"}, r"loop.L.pv.tag: no such tag; did you mean 'M.SP'\?"),
        ({"tag": "PLC.Forces"}, "loop.L.pv.tag: 'PLC.Forces' is the service's own"),
        ({"expression": "M.SP + M.Pv"}, r"pv.expression: 'M.Pv': no such tag; did you mean 'M.PV'"),
        ({"tag": "M.Reason"}, "loop.L.pv.tag: M.Reason is text"),
        ({"tag": "L.SP", "node": "i=1"}, "loop.L.pv.node: has no meaning beside `tag`"),
        ({"device": "plant"}, "loop.L.pv.node: is required"),
    ],
)
def test_a_wrong_source_is_an_error_in_the_file(pv, message):
    with pytest.raises(BadInput, match=message):
        Rig(plc_table(L=loop_table() | {"pv": pv | {"range": [0, 100]}}, M=leader()))


def test_a_law_waits_for_a_slow_device_behind_a_tag():
    rig = Rig(plc_table(L=follower("M.PV"), M=leader()), y=40, u=50, nodes={"v": 0})
    rig.scan(3)
    rig.far.state = "frozen"
    assert len(set(rig.trace(20))) == 1
    assert rig["Reason"] == "device far is slow to answer"


@pytest.mark.parametrize(
    "keys", [{"tag": "M.Interlocks.t.Tripped"}, {"tag": "Devices.far.Connected", "equals": False}]
)
def test_a_boolean_is_not_believed_before_its_device_has_answered(keys):
    guarded = loop_table(interlocks={"i": keys | {"value": 1, "latch": True}})
    tripping = leader(interlocks={"t": condition("trip", device="far", value=0)})
    rig = Rig(plc_table(L=guarded, M=tripping), y=40, u=50, nodes={"v": 0, "trip": 0})
    rig.far.state = "connecting"
    rig.scan(5)
    assert rig.received == []
    rig.far.state = "up"
    assert (rig.scan(3) > 50, rig["ModeText"]) == (True, "Auto")


def test_the_tags_of_a_block_that_has_failed_are_bad():
    guarded = loop_table(interlocks={"hot": {"tag": "M.PV", "above": 90, "value": 1}})
    rig = Rig(plc_table(L=guarded, M=leader()), y=40, u=50, nodes={"v": 0})
    rig.expects_failures = True
    rig.scan(3)
    rig.engine.named["M"].inputs.update = None
    assert (rig.scan(), rig.quality("M.PV")) == (1, DEVICE_FAILURE)


def test_a_loop_may_be_interlocked_on_its_own_pv():
    rig = Rig(y=40, u=50, interlocks={"hot": {"expression": "L.PV > 90", "value": 1}})
    assert rig.scan(3) > 50
    rig.nodes["y"] = 95
    assert rig.scan(2) == 1
