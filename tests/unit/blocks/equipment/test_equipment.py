"""Valves and motors, judged by what the device receives."""

import pytest

from plcsvc.core.quality import SENSOR_FAILURE
from plcsvc.core.tags import Refusal, Role, User
from tests.rig import Rig, condition, equipment, unit_table

LOGIC = User("logic", Role.ENGINEER, is_block=True)
TRIPS = {"interlocks": {"a": condition("a"), "b": condition("b")}}


def motor(contact="on", **keys):
    table = unit_table(motor={"M": equipment("u", contact, "running", **keys)})
    rig = Rig(table, nodes={"on": 0, "a": 0, "b": 0, "ok": 1}, stored={})
    rig.scan(12)
    return rig


def running(**keys):
    rig = motor(**keys)
    rig["M.Command"] = True
    rig.nodes["on"] = rig.scan()
    rig.scan()
    assert rig["M.StateText"] == "Running"
    return rig


def logic_starts(rig):
    return rig.engine.write("M.Command", True, LOGIC) is None


def test_it_goes_through_its_states_and_counts_its_hours():
    rig, states = motor(), []
    for rig["M.Command"], rig.nodes["on"] in ((True, 0), (True, 1), (False, 1), (False, 0)):
        states.append((rig.scan(9), rig["M.State"]))
    assert states == [(1, 1), (1, 2), (0, 3), (0, 0)]
    rig = rig.stop().restarted()
    assert (rig["M.RunHours"] * 3600, rig["M.Starts"]) == (pytest.approx(1.8), 1)


def test_a_missing_confirmation_latches_across_a_restart():
    rig = motor()
    rig["M.Command"] = True
    assert rig.trace(12) == [1] * 10 + [0] * 2
    assert rig["M.Reason"] == "it was not running within 1 s; write Reset"
    rig = rig.stop(clean=False).restarted()
    rig.scan()
    assert (rig["M.State"], rig["M.Command"], rig["M.Alarms.Active"]) == (4, False, "Fault")
    with pytest.raises(Refusal, match="write Reset"):
        rig["M.Command"] = True
    rig["M.Reset"] = True
    assert (rig.scan(3), rig["M.StateText"], rig["M.Alarms.Active"]) == (0, "Stopped", "")


def test_a_lost_confirmation_trips_it_after_its_delay():
    rig = running(trip_delay=0.2)
    for rig.nodes["on"] in (0, 0, 1, 0, 0):
        assert rig.scan() == 1
    assert (rig.scan(), rig["M.Reason"]) == (0, "it is no longer running; write Reset")


def test_a_start_that_is_called_off_may_still_show_at_the_contact():
    rig = motor()
    for rig["M.Command"], rig.nodes["on"] in ((True, 0), (False, 0), (False, 1), (False, 0)):
        rig.scan(2)
    assert rig["M.StateText"] == "Stopped"


def test_the_first_interlock_is_named_and_only_a_person_ends_the_trip():
    rig = running(min_on=60, **TRIPS)
    rig.nodes["b"] = 1
    assert rig.scan() == 0
    rig.nodes |= {"a": 1, "on": 0}
    rig.scan()
    assert (rig["M.FirstOut"], rig["M.Alarms.Active"]) == ("b", "Interlock")
    rig.nodes |= {"a": 0, "b": 0}
    assert (rig.scan(5), rig["M.Command"], logic_starts(rig)) == (0, False, False)
    rig["M.Reset"] = True
    assert (rig.scan(), logic_starts(rig), rig.scan(), rig["M.FirstOut"]) == (0, True, 1, "")


def test_a_latch_behind_the_first_outlasts_a_kill():
    rig = motor(None, interlocks={"a": condition("a"), "b": condition("b", latch=True)})
    for rig.nodes["a"], rig.nodes["b"] in ((1, 0), (1, 1), (1, 0)):
        rig.scan(15)
    rig = rig.stop(clean=False).restarted()
    rig.nodes["a"] = 0
    rig.scan(3)
    with pytest.raises(Refusal, match="interlock b"):
        rig["M.Command"] = True


def test_an_interlock_on_idle_equipment_is_no_trip_unless_logic_runs_into_it():
    rig = motor(**TRIPS)
    for asks in (False, True):
        rig.nodes["a"] = 1
        rig.scan()
        assert rig["M.Alarms.Active"] == ""
        assert not (asks and logic_starts(rig))
        rig.nodes["a"] = 0
        rig.scan()
        assert logic_starts(rig) is not asks
        rig["M.Command"] = False


def test_a_permissive_is_needed_only_until_the_start_is_sent():
    rig = running(permissives={"ok": condition("ok")}, min_off=1)
    rig.nodes["ok"] = 0
    assert rig.scan(3) == 1
    rig["M.Command"] = False
    rig.nodes["on"] = rig.scan()
    with pytest.raises(Refusal, match="it needs permissive ok"):
        rig["M.Command"] = True
    rig.nodes["ok"] = 1
    rig.scan()
    rig["M.Command"] = True
    for rig.nodes["ok"] in (0, 1):
        assert set(rig.trace(15)) == {0}


def test_minimum_times_and_the_start_delay_hold_a_command_back():
    rig = motor(None, min_on=0.5, min_off=0.3, start_delay=0.1)
    sent = []
    for rig["M.Command"], scans in ((True, 2), (False, 5), (True, 4)):
        sent += rig.trace(scans)
    assert sent == [0, 1, 1, 1, 1, 1, 0, 0, 0, 1, 1]


@pytest.mark.parametrize("trouble", ["lost", "refusal", "contact", "interlock"])
def test_after_any_fault_it_stays_off(trouble):
    rig = running(**TRIPS)
    rig.plant.state = "lost" if trouble == "lost" else "up"
    rig.plant.refuses = lambda _: trouble == "refusal"
    rig.qualities |= {{"contact": "on", "interlock": "a"}.get(trouble): SENSOR_FAILURE}
    rig.scan(3)
    assert rig["M.Alarms.Fault.Active"]
    assert bool(rig["M.Alarms.Fault.Cause"]) == (trouble == "lost")
    rig.plant.state, rig.plant.refuses, rig.nodes["on"] = "up", lambda _: False, 0
    rig.qualities.clear()
    assert (set(rig.trace(5)), logic_starts(rig)) == ({0}, False)
    assert rig["M.Alarms.Unacknowledged"]


@pytest.mark.parametrize("clean", [True, False])
def test_every_stop_makes_it_safe_and_the_restart_says_so(clean):
    rig = running(min_on=60).stop(clean)
    assert rig.nodes["u"] == 0
    rig = rig.restarted()
    assert (set(rig.trace(3)), rig["M.Reason"]) == ({0}, "made safe when the service stopped")
    assert rig["M.Alarms.Unacknowledged"] == 1


def test_a_valve_that_fails_open_and_is_wired_to_shut():
    valve = {"out": condition("u", invert=True), "safe": "open", **TRIPS}
    rig = Rig(unit_table(valve={"V": valve}), u=1, nodes={"a": 0, "b": 0})
    assert (rig.scan(2), rig["V.StateText"]) == (0, "Open")
    rig["V.Command"] = False
    assert (rig.scan(2), rig["V.StateText"]) == (1, "Closed")
    rig.nodes["a"] = 1
    assert (rig.scan(), rig["V.Command"]) == (0, True)


def test_a_reload_moves_nothing_unless_it_takes_the_output_away():
    rig = running()
    rig.redescribe()
    rig.reload(unit_table(motor={"M": equipment("u", "on", "running", **TRIPS)}))
    assert set(rig.trace(15)) == {1}
    rig.nodes["v"] = 0
    rig.reload(unit_table(motor={"M": equipment("v")}))
    assert (rig.scan(3), rig.nodes["v"], logic_starts(rig)) == (0, 0, False)


def test_two_valves_may_be_interlocked_on_each_other():
    def valve(node, other):
        return equipment(node, interlocks={"other": {"expression": f"{other}.State != 0"}})

    rig = Rig(unit_table(valve={"A": valve("u", "B"), "B": valve("y", "A")}))
    rig.scan(3)
    rig["A.Command"] = True
    with pytest.raises(Refusal, match="interlock other"):
        rig["B.Command"] = True
    assert (rig.scan(3), rig.nodes["y"]) == (1, 0)


def test_an_exception_in_its_code_makes_it_safe_for_good():
    rig = running()
    rig.expects_failures, confirmation = True, rig.engine.named["M"].confirmation
    confirmation.update = None
    assert rig.scan() == 0
    del confirmation.update
    assert (rig.scan(3), rig["M.State"], rig["M.Alarms.Active"]) == (0, 4, "Fault")


def test_a_latch_is_announced_though_idle_equipment_raises_no_alarm():
    rig = motor(None, interlocks={"a": condition("a"), "b": condition("b", latch=True)})
    for node, is_announced in (("a", False), ("b", True)):
        rig.nodes[node] = 1
        rig.scan()
        assert rig.engine.context.has_latched == is_announced


@pytest.mark.parametrize("by", ["reload", "restart"])
@pytest.mark.parametrize("was", ["running", "idle", "clear"])
def test_another_name_does_not_end_a_trip(by, was):
    trips = {"interlocks": {"a": condition("a", latch=was == "idle")}}
    rig = motor(None, **trips)
    rig["M.Command"] = was == "running"
    for rig.nodes["a"] in (0, was != "clear", 0):
        rig.scan(2)
    table = unit_table(motor={"N": equipment("u", **trips)})
    if by == "reload":
        rig.reload(table)
    else:
        rig = rig.stop().restarted(table)
    rig.scan(3)
    assert bool(rig.engine.write("N.Command", True, LOGIC)) == (was != "clear")
    rig["N.Reset"] = True
    rig["N.Command"] = True
    assert rig.scan(2) == 1
