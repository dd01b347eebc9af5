"""What any device may have, whatever its protocol: a write policy, `alive`, `bad_values`, `bit`."""

import struct

import pytest

from plcsvc.core.quality import GOOD, UNCERTAIN
from plcsvc.core.settings import Span
from tests.rig import Rig, condition, loop_table, plc_table

HEARTBEAT, ALIVE = {"node": "ns=2;s=beat"}, {"node": "ns=2;s=count", "within": 1}


def rig_with(device, **loop):
    table = plc_table(L=loop_table(**{"out": {"safe": 3}, "on_fault": "safe"} | loop))
    table["device"]["plant"] |= device
    return Rig(table, y=40, u=50, nodes={"beat": 0, "count": 0, "trip": 0}, stored={})


def sent(rig, scans, node="u"):
    rig.received.clear()
    rig.scan(scans)
    return [value for each, value in rig.received if each == node]


def test_on_change_writes_nothing_that_the_device_has_already():
    rig = rig_with({"write": "on_change"}, mode="manual")
    assert (sent(rig, 50), rig.quality("OUT")) == ([], GOOD)
    rig["OUT"] = 20
    assert (sent(rig, 50), rig.quality("OUT")) == ([20], GOOD)
    rig.nodes["u"] = 77  # Someone has used its own panel.
    assert sent(rig, 50) == [20]


@pytest.mark.parametrize(("tripped", "scans"), [(False, 101), (True, 11)])
def test_on_change_repeats_a_write_that_was_limited(tripped, scans):
    interlocks = {"hot": condition("trip", value=90)}
    rig = rig_with({"write": "on_change"}, mode="manual", interlocks=interlocks)
    rig.scan(3)
    rig.devices["plant"].ceiling, rig.nodes["trip"], rig["OUT"] = 60, tripped, 90
    assert (sent(rig, 5), rig.nodes["u"]) == ([90], 60)
    rig.devices["plant"].ceiling = 100
    assert (sent(rig, scans), rig.nodes["u"], sent(rig, 200)) == ([90], 90, [])


def test_a_change_is_judged_in_the_nodes_own_type():
    rig = rig_with({"write": "on_change"})
    rig.image.outputs[0].rounded = round
    assert [round(value) for value in sent(rig, 20)] == [51, 52, 53, 54, 55]


def test_a_device_that_stores_something_else_is_not_worn_out():
    rig = rig_with({"write": "on_change"}, mode="manual")
    rig.scan()
    rig["OUT"] = 20.04
    assert sent(rig, 1) == [20.04]
    rig.nodes["u"] = 20.0
    assert sent(rig, 50) == []


def test_refresh_goes_on_in_fault():
    rig = rig_with({"write": "on_change", "refresh": 1})
    rig.scan(3)
    rig.nodes["y"] = 1e9
    assert (sent(rig, 30), rig["ModeText"]) == ([3, 3, 3], "Fault")


@pytest.mark.parametrize("write", ["always", "on_change"])
def test_min_interval_holds_back_all_but_safety_actions_and_heartbeats(write):
    device = {"write": write, "min_interval": 10, "heartbeat": HEARTBEAT}
    rig = rig_with(device, interlocks={"hot": condition("trip", value=1)})
    assert (len(sent(rig, 150)), rig.quality("OUT")) == (2, UNCERTAIN)
    assert len(sent(rig, 5, "beat")) == 5
    rig.nodes["trip"] = 1
    assert (sent(rig, 20), rig.quality("OUT")) == ([1], GOOD)
    rig.nodes["trip"] = 0
    assert sent(rig, 20) == []
    assert rig.stop().nodes["u"] == 3


def test_a_refused_write_is_not_taken_for_delivered_because_nothing_has_changed():
    rig = rig_with({"write": "on_change"}, on_fault="hold")
    rig.scan(3)
    rig.plant.refuses = lambda value: True
    rig.scan(20)
    assert rig["ModeText"] == "Fault"
    rig.plant.refuses = lambda value: False
    rig.scan(5)
    assert rig["ModeText"] == "Auto"


def run_its_program(rig, scans):
    for _ in range(scans):
        rig.nodes["count"] += 1
        rig.scan()


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_a_device_that_has_stopped_is_lost_and_is_still_given_the_safe_value(mode):
    rig = rig_with({"alive": ALIVE}, mode=mode)
    run_its_program(rig, 5)
    rig.scan(9)
    assert rig["ModeText"] == mode.capitalize()
    assert (rig.scan(2), rig["ModeText"], rig.quality("OUT")) == (3, "Fault", UNCERTAIN)
    assert "count has not changed for 1 s" in rig["Reason"]
    assert (rig["Devices.plant.Alarms.Active"], rig["Devices.plant.Connected"]) == ("Lost", False)
    assert rig["Alarms.Fault.Cause"] == "Devices.plant.Alarms.Lost"
    run_its_program(rig, 2)
    assert (rig["ModeText"], rig["Devices.plant.Alarms.Active"]) == (mode.capitalize(), "")


def test_a_device_that_is_found_stopped_is_never_controlled():
    rig = rig_with({"alive": ALIVE})
    assert set(sent(rig, 30)) == {3}


@pytest.mark.parametrize(("highest", "beats"), [(1, [1, 0, 1, 0]), (2, [1, 2, 0, 1])])
def test_a_heartbeat_wraps_within_its_nodes_type(highest, beats):
    rig = rig_with({"heartbeat": HEARTBEAT})
    rig.image.outputs[1].limits = Span(0, highest)
    assert sent(rig, 4, "beat") == beats


@pytest.mark.parametrize("raw", [850, struct.unpack("f", struct.pack("f", 99.9))[0]])
def test_bad_values_are_compared_before_scaling(raw):
    rig = rig_with({}, pv={"raw": [0, 1000], "bad_values": [850, 99.9]})
    rig.scan(3)
    rig.nodes["y"] = raw
    assert (rig.scan(), rig["Alarms.Active"]) == (3, "BadPV, Fault")


@pytest.mark.parametrize(
    ("word", "trips"), [(0b0111, False), (0b1000, True), (-1, True), (0.5, True)]
)
def test_a_bit_is_counted_from_zero(word, trips):
    rig = rig_with({}, interlocks={"hot": condition("trip", bit=3, value=1)})
    rig.nodes["trip"] = word
    assert (rig.scan(3) == 1) == trips


def test_a_write_that_is_acknowledged_and_ignored_alarms_and_is_sent_again():
    rig = rig_with({"write": "on_change"}, mode="manual")
    rig.scan(3)
    rig["Mode"] = 0
    for _ in range(25):  # The device is in local mode.
        rig.scan()
        rig.nodes["u"] = 50
    assert (rig.quality("OUT"), rig["Devices.plant.Alarms.Active"]) == (UNCERTAIN, "Fault")
    assert (sent(rig, 15), rig.quality("OUT")) == ([3], GOOD)
    assert rig["Devices.plant.Alarms.Active"] == ""


def test_an_output_that_always_reads_a_bad_value_is_not_worn_out():
    out = {"safe": 3, "initial": 5, "bad_values": [32767]}
    rig = rig_with({"write": "on_change"}, mode="manual", out=out)
    rig.scan()
    rig["OUT"], writes = 20, []
    for _ in range(30):
        rig.nodes["u"] = 32767
        writes += sent(rig, 1)
    assert writes == [20]


def test_shutting_and_a_stop_never_wait_for_min_interval():
    rig = rig_with({"write": "on_change", "min_interval": 30}, mode="manual", on_fault="hold")
    rig.scan()
    for wanted, writes in ((80, [80]), (0, [0]), (20, [])):
        rig["OUT"] = wanted
        assert sent(rig, 5) == writes
    assert rig.stop().nodes["u"] == 20


def test_a_relay_keeps_its_duty_whatever_min_interval_is():
    out = {"safe": 0, "cycle": 2, "raw": [0, 1]}
    rig = rig_with({"write": "on_change", "min_interval": 3}, mode="manual", out=out)
    rig.scan()
    rig["OUT"] = 10
    rig.scan(20)
    assert sum(rig.scan() for _ in range(200)) == pytest.approx(20, abs=2)


def test_an_output_waits_until_its_device_is_known_to_run():
    table = plc_table(L=loop_table(pv={"device": "other"}))
    table["device"]["other"] = dict(table["device"]["plant"])
    table["device"]["plant"]["alive"] = ALIVE | {"within": 5}
    rig = Rig(table, y=40, u=50, nodes={"count": 0})
    assert set(sent(rig, 30)) <= {50}
    run_its_program(rig, 10)
    assert rig.nodes["u"] > 50
