"""The last values of outputs whose blocks are gone reach the device, whatever comes between."""

from copy import deepcopy

import pytest

from plcsvc.core.quality import CONFIGURATION_ERROR
from tests.rig import Rig, equipment, loop_table, signal, unit_table

EMPTIED = unit_table(signal={"X": {"input": signal("y")}})
ALARMS = "Devices.plant.Alarms.Active"


def running(on_fault="safe", **device):
    """A heater at over 50 % and a running pump, whose device has just been lost."""
    heater = loop_table(out={"safe": 3, "raw": [0, 1000]}, on_fault=on_fault)
    table = deepcopy(EMPTIED) | {"loop": {"L": heater}, "motor": {"M": equipment("pump")}}
    table["device"]["plant"] |= device
    rig = Rig(table, y=40, u=500, nodes={"pump": 0}, stored={})
    rig.scan(3)
    rig["M.Command"] = True
    rig.scan(3)
    rig.plant.state = "lost"
    rig.scan(3)
    assert (rig.nodes["u"] >= 500, rig.nodes["pump"]) == (True, 1)
    return rig


def emptied(rig):
    return EMPTIED | {"device": rig.table["device"]}


def removed(rig):
    """Remove both blocks, with nothing else waiting to be saved, and kill the service at once."""
    rig.restarted()
    rig.reload(emptied(rig))
    return rig.restarted()


def received_on_return(rig):
    rig.plant.state = "up"
    rig.scan(5)
    return sorted(rig.received)


@pytest.mark.parametrize("write", ["always", "on_change"])
def test_they_outlast_restarts_and_are_sent_once(write):
    rig = removed(running(write=write))
    rig.scan(3)
    rig = rig.stop().restarted()
    assert received_on_return(rig) == [("pump", 0), ("u", 30)]
    assert rig[ALARMS] == ""
    rig.nodes["u"] = 700  # Something else has the output now.
    assert received_on_return(rig.restarted()) == []


def test_their_delivery_is_saved_at_once():
    rig = removed(running())
    rig.engine.context.retain_every = 1e9
    rig.scan(3)
    rig.restarted()
    assert received_on_return(rig)
    rig.nodes["u"] = 700
    assert received_on_return(rig.restarted()) == []


def test_what_a_stop_could_not_send_is_owed_if_its_block_is_then_removed():
    rig = running().stop()
    assert received_on_return(rig.restarted(EMPTIED)) == [("pump", 0), ("u", 30)]


def test_a_block_that_drives_the_output_again_continues_from_the_device():
    first = running()
    table = first.table
    received = received_on_return(removed(first).restarted(table))
    assert min(value for node, value in received if node == "u") >= 500


def test_a_value_that_only_waited_for_min_interval_is_not_owed():
    rig = removed(running("hold", min_interval=30))
    assert received_on_return(rig) == [("pump", 0)]


def test_the_device_alarms_while_it_refuses_one():
    rig = removed(running())
    rig.plant.refuses = lambda value: value == 30
    for _ in range(2):
        rig = rig.restarted()
        assert (("u", 30) in received_on_return(rig), rig[ALARMS]) == (True, "Fault")
    assert "ns=2;s=u refused" in rig.engine.named["Devices.plant"].fault_alarm.message
    rig.plant.refuses = lambda value: False
    assert (rig.scan(3), rig[ALARMS]) == (30, "")


def test_a_node_that_is_gone_alarms_until_an_engineer_gives_its_value_up():
    rig = removed(running())
    rig.plant.state = "up"
    rig.image.connect()
    rig.image.outputs[0].fail(CONFIGURATION_ERROR, "is not a variable on the device")
    rig.engine.scan(0.1)
    assert rig[ALARMS] == "Fault"
    rig.time, rig["Devices.plant.ForgetOwed"] = 0.1, True
    assert (received_on_return(rig.restarted()), received_on_return(rig)) == ([], [])
    assert rig[ALARMS] == ""


def test_they_are_not_sent_to_another_address_and_an_alarm_says_so():
    moved = deepcopy(EMPTIED)
    moved["device"]["plant"]["endpoint"] = "opc.tcp://127.0.0.1:4999"
    rig = removed(running()).restarted(moved)
    assert received_on_return(rig) == []
    assert not rig["Devices.plant.Alarms.Fault.Acked"]
    assert "ns=2;s=u" in rig.engine.named["Devices.plant"].fault_alarm.message
