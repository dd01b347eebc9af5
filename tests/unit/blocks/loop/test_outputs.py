"""What the device receives when things go wrong: no heater left on, no valve moved unasked."""

import itertools
import math

import pytest

from plcsvc.core.errors import BadInput
from plcsvc.core.quality import GOOD, SENSOR_FAILURE, UNCERTAIN
from plcsvc.core.tags import Refusal
from plcsvc.engine.mode import Mode
from tests.rig import Rig, condition, loop_table, plc_table, signal, upstream

PI = {"type": "pid", "kp": 5, "ti": 2}
FAR = {"device": "far"}


def always(value):
    return True


def runs_of(states):
    return [(state, len(list(run))) for state, run in itertools.groupby(states)]


# Relays.


def pulsing(duty=80, **keys):
    rig = Rig(mode="manual", stored={}, **keys | {"out": {"cycle": 20, **keys.get("out", {})}})
    rig.scan()
    rig["OUT"] = duty
    assert rig.scan(2) == 1
    return rig


def test_off_switches_a_relay_off_without_a_safe_value_and_keeps_it_off():
    rig = pulsing(out={"min_on": 10})
    rig["Mode"] = Mode.OFF
    assert set(rig.trace(300)) == {0}
    rig = rig.stop().restarted()
    rig.nodes["u"] = 1
    assert (rig.scan(), rig["OUT"]) == (0, 0)


def test_a_relay_found_on_goes_off_while_the_loop_waits():
    rig = Rig(pv=FAR, out={"cycle": 20}, u=1)
    rig.far.state = "connecting"
    assert (rig.scan(), rig["ModeText"]) == (0, "Initialising")


def test_a_relay_goes_off_when_a_reload_stops_pulsing_it():
    rig = pulsing()
    rig.reload(plc_table(L=loop_table(mode="manual")))
    assert set(rig.trace(5)) == {0}


@pytest.mark.parametrize("seed", range(3))
def test_no_run_or_rest_is_cut_short_by_a_law_that_touches_its_limits(seed):
    rig = Rig(law={"type": "pid", "kp": 200}, out={"cycle": 4, "min_on": 1, "min_off": 2}, y=50)
    states = []
    for scan in range(3000):
        rig.nodes["y"] = 50 + math.sin(scan * scan * (0.37 + seed))
        states.append(rig.scan())
    runs = runs_of(states)[1:-1]
    assert len(runs) > 50
    assert all(scans >= (10 if on else 20) for on, scans in runs)


@pytest.mark.parametrize("duty", [5, 30, 70, 95])
def test_unequal_minimum_times_still_deliver_the_duty(duty):
    rig = Rig(mode="manual", out={"cycle": 4, "min_on": 1, "min_off": 2})
    rig.scan()
    rig["OUT"] = duty
    assert sum(rig.trace(4000)) / 40 == pytest.approx(duty, abs=1)


def test_an_interlock_cuts_a_run_short_and_the_rest_that_follows_is_whole():
    rig = pulsing(out={"min_pulse": 5, "safe": 0}, interlocks={"t": condition("t")}, nodes={"t": 0})
    rig.nodes["t"] = 1
    assert rig.scan() == 0
    rig.nodes["t"] = 0
    rig.scan()
    rig["OUT"] = 100
    assert runs_of(rig.trace(60))[0] == (0, 48)


def test_a_restart_is_followed_by_a_whole_rest():
    rig = pulsing(out={"min_off": 5}).stop().restarted()
    assert runs_of(rig.trace(300))[0] == (0, 50)


def test_minimum_times_must_fit_the_cycle():
    with pytest.raises(BadInput, match=r"out\.min_on: .* must fit in `cycle`"):
        Rig(out={"cycle": 10, "min_on": 6, "min_off": 5})


# Only the law is slow.


def test_a_slow_loop_starts_and_faults_in_the_next_scan():
    rig = Rig(period=10, pv=FAR, on_fault="safe", out={"safe": 0}, u=40, y=50)
    rig.far.state = "connecting"
    rig.scan()
    rig.far.state = "up"
    assert (rig.scan(), rig["ModeText"]) == (40, "Auto")
    rig.far.state = "lost"
    assert (rig.scan(), rig["ModeText"], rig.quality("PV") == GOOD) == (0, "Fault", False)


def test_a_slow_loop_ramps_in_every_scan():
    rig = Rig(law=PI, period=10, out={"rate": 1}, y=50, u=20)
    rig.scan()
    rig["SP"] = 90
    trace = rig.trace(300)
    assert max(b - a for a, b in itertools.pairwise(trace)) == pytest.approx(0.1)
    assert trace[-1] == pytest.approx(40, abs=0.2)


def test_a_slow_loop_makes_its_output_safe_at_a_stop_just_after_a_reload():
    rig = Rig(period=10, on_stop="safe", out={"safe": 0}, u=40, y=50)
    rig.scan(2)
    rig.redescribe()
    assert rig.stop().nodes["u"] == 0


def test_a_frozen_pv_device_delays_no_interlock_and_winds_nothing_up():
    rig = Rig(pv=FAR, out={"safe": 0}, interlocks={"t": condition("t")}, u=40, nodes={"t": 0})
    held = rig.scan(3)
    rig.far.state = "frozen"
    assert set(rig.trace(50)) == {held}
    assert (rig["ModeText"], rig["Reason"]) == ("Auto", "device far is slow to answer")
    rig.nodes["t"] = 1
    assert rig.scan() == 0


# Nothing is written unasked.


def test_a_loop_that_waits_for_its_pv_writes_nothing():
    rig = Rig(pv=FAR, out={"limits": [20, 100]})
    rig.far.state = "connecting"
    rig.scan(10)
    assert (rig["ModeText"], rig.received) == ("Initialising", [])


@pytest.mark.parametrize("keys", [{"mode": "manual"}, {"y": math.nan}], ids=["Manual", "Fault"])
def test_a_shut_valve_is_not_opened_to_its_low_limit(keys):
    assert set(Rig(out={"limits": [20, 100]}, **keys).trace(5)) == {0}


def test_a_node_with_no_value_is_waited_for_and_then_alarmed():
    rig = Rig(u=math.nan, y=50, on_fault="safe", out={"safe": 0})
    rig.scan(9)
    assert (rig["ModeText"], rig["Alarms.Active"]) == ("Initialising", "")
    rig.scan(3)
    assert (rig["ModeText"], rig["Alarms.Active"], rig.received) == ("Fault", "Fault", [])
    assert "out.initial" in rig["Reason"]
    rig.nodes["u"] = 60
    assert (rig.scan(), rig["ModeText"], rig["Alarms.Active"]) == (60, "Auto", "")


def test_initial_stands_in_for_a_node_with_no_value_only():
    assert [Rig(u=u, y=50, out={"initial": 12}).scan() for u in (math.nan, 60)] == [12, 60]


def test_a_device_that_comes_late_is_not_met_with_the_safe_value():
    rig = Rig(u=60, y=50, on_fault="safe", out={"safe": 0})
    rig.plant.state = "lost"
    rig.scan(5)
    rig.plant.state = "up"
    assert set(rig.trace(3)) == {60}


def test_manual_leaves_split_actuators_where_it_finds_them():
    split = {"a": signal("a", over=[0, 50]), "b": signal("b", over=[50, 100])}
    table = loop_table(mode="manual") | {"out": {"range": [0, 100]}, "split": split}
    rig = Rig(plc_table(L=table), nodes={"a": 10, "b": 70})
    rig.scan(3)
    assert (rig.nodes["a"], rig.nodes["b"]) == (10, 70)


# What a fault made safe stays safe.


@pytest.mark.parametrize("out", [{}, {"cycle": 1}, {"limits": [20, 100]}])
def test_a_manual_output_that_a_kill_made_safe_waits_for_a_person(out):
    rig = Rig(mode="manual", on_fault="safe", out={"safe": 0, **out}, stored={})
    rig.scan()
    rig["OUT"] = 80
    rig.scan(2)
    rig = rig.stop(clean=False).restarted()
    assert set(rig.trace(30)) == {0}
    assert (rig["Reason"].startswith("OUT was 80"), rig["Alarms.Active"]) == (True, "Fault")
    rig["OUT"] = 80
    assert (max(rig.trace(10)) > 0, rig["Reason"], rig["Alarms.Active"]) == (True, "", "")


def test_under_hold_a_restart_gives_the_operators_value_back():
    rig = Rig(mode="manual", on_fault="hold", out={"safe": 0}, stored={})
    rig.scan()
    rig["OUT"] = 80
    rig = rig.stop(clean=False).restarted()
    rig.nodes["u"] = 0
    assert rig.scan() == 80


def test_split_actuators_keep_their_own_safe_values_in_manual():
    split = {"a": signal("a", over=[0, 60], safe=0), "b": signal("b", over=[40, 100], safe=0)}
    table = loop_table(mode="manual", interlocks={"t": condition("t")})
    table |= {"out": {"range": [0, 100], "safe": 50}, "split": split}
    rig = Rig(plc_table(L=table), nodes={"a": 9, "b": 9, "t": 1})
    rig.scan()
    rig.nodes["t"] = 0
    rig.scan(3)
    assert (rig["ModeText"], rig.nodes["a"], rig.nodes["b"]) == ("Manual", 0, 0)


def test_a_removed_loops_safe_value_waits_for_its_device():
    other = loop_table() | {"out": signal("v")}
    rig = Rig(
        plc_table(L=loop_table(on_stop="safe", out={"safe": 0}), M=other), u=60, nodes={"v": 0}
    )
    rig.scan()
    rig.plant.state = "lost"
    rig.scan()
    rig.reload(plc_table(M=other))
    rig.scan(3)
    rig.plant.state = "up"
    assert rig.scan() == 0


# Refusals and clamps.


@pytest.mark.parametrize("on_fault", ["hold", "safe"])
@pytest.mark.parametrize(("blames_the_value", "most_changes"), [(True, 1), (False, 3)])
def test_a_device_that_refuses_high_values_gives_one_steady_state(
    on_fault, blames_the_value, most_changes
):
    rig = Rig(law=PI, on_fault=on_fault, out={"safe": 0}, y=48, u=55)
    rig.plant.refuses, rig.plant.blames_the_value = lambda value: value > 60, blames_the_value
    states = [(rig.scan(), rig["ModeText"]) for _ in range(500)]
    assert len(runs_of(mode for _, mode in states)) == 1 + most_changes
    assert len(set(states[-200:])) == 1
    assert ("set the mode again" in rig["Reason"], rig["Alarms.Active"]) == (True, "Fault")
    rig["Limits.OUTHigh"], rig["Mode"] = 60, Mode.AUTO
    assert (rig.scan(300), rig["ModeText"], rig["Alarms.Active"]) == (60, "Auto", "")


def test_the_operator_can_replace_a_value_that_the_device_refuses():
    rig = Rig(mode="manual", u=50)
    rig.plant.refuses = lambda value: value > 60
    rig.scan()
    rig["OUT"] = 80
    assert (rig.scan(10), rig["ModeText"]) == (50, "Fault")
    rig["OUT"] = 55
    assert (rig.scan(), rig["ModeText"]) == (55, "Manual")


def test_a_device_that_refuses_the_safe_value_does_not_trap_the_loop():
    rig = Rig(on_fault="safe", out={"safe": 0}, y=math.nan, u=50)
    rig.plant.refuses = lambda value: value < 10
    rig.scan(5)
    rig["Mode"], rig["OUT"] = Mode.MANUAL, 20
    assert rig.scan(3) == 20


def test_outages_that_refuse_everything_never_latch():
    rig = Rig(law=PI, y=49.9, u=20)
    for length in (1, 2, 5, 1, 1):
        rig.scan(10)
        rig.plant.refuses = always
        rig.scan(length + 1)
        assert rig["Alarms.Active"] == "Fault"
        rig.plant.refuses = lambda value: False
    rig.scan(3)
    assert rig["ModeText"] == "Auto"


@pytest.mark.parametrize("trouble", ["refuses", "lost", "frozen"])
def test_an_output_that_was_not_delivered_is_not_good(trouble):
    rig = Rig(pv=FAR, on_fault="safe", out={"safe": 0}, y=50, u=60)
    rig.scan()
    if trouble == "refuses":
        rig.plant.refuses = always
    else:
        rig.plant.state = trouble
    rig.qualities["y"] = SENSOR_FAILURE
    assert (rig.scan(), rig["OUT"], rig.quality("OUT")) == (60, 0, UNCERTAIN)


def test_a_clamp_is_a_limit():
    rig = Rig(law=PI, y=40, u=70)
    rig.plant.ceiling = 80
    rig.scan(300)
    assert (rig["OUT"], rig["Limited"], rig["ModeText"]) == (80, 1, "Auto")
    assert "limits what it is sent" in rig["Reason"]
    rig.nodes["y"] = 50.5
    assert rig.scan(2) < 80


def test_an_overrides_fault_action_does_not_wait_for_the_period():
    ceiling = upstream("c", ceiling_of="L", safe=0) | {"on_fault": "safe", "period": 10}
    rig = Rig(plc_table(L=loop_table(period=10), C=ceiling), y=50, u=50, nodes={"c": 0})
    rig.scan(5)
    rig.qualities["c"] = SENSOR_FAILURE
    assert rig.scan() == 0


def test_out_is_refused_while_an_interlock_has_it():
    rig = Rig(mode="manual", interlocks={"t": condition("t", value=0)}, nodes={"t": 1})
    rig.scan()
    with pytest.raises(Refusal, match="the loop is in Track"):
        rig["OUT"] = 5


@pytest.mark.parametrize("situation", ["rate limit", "bad PV", "tracking"])
def test_an_overrides_interlock_reaches_the_device_in_the_next_scan(situation):
    main = loop_table(out={"rate": 1}, track={"when": condition("local"), "value": 90})
    ceiling = upstream("c", ceiling_of="L") | {"interlocks": {"t": condition("t", value=0)}}
    rig = Rig(plc_table(L=main, C=ceiling), y=50, u=80, nodes={"c": 0, "t": 0, "local": 0})
    rig.scan(3)
    rig.nodes |= {"y": math.nan if situation == "bad PV" else 50, "local": situation == "tracking"}
    rig.scan(3)
    rig.nodes["t"] = 1
    assert set(rig.trace(10)) == {0}


def test_a_loop_waits_until_its_override_has_been_heard():
    ceiling = upstream("c", ceiling_of="L") | {"pv": signal("c", **FAR)}
    rig = Rig(plc_table(L=loop_table(), C=ceiling), nodes={"c": 99})
    rig.far.state = "connecting"
    rig.scan(20)
    assert (rig["Reason"], rig.received) == ("override C: waiting for the device", [])


@pytest.mark.parametrize("keys", [{"resume": "manual"}, {"mode": "manual"}])
def test_tracking_does_not_take_an_output_that_waits_for_a_person(keys):
    track = {"when": condition("local"), "value": 70}
    rig = Rig(on_fault="safe", out={"safe": 0}, track=track, y=50, u=40, nodes={"local": 0}, **keys)
    for rig.plant.state in ("up", "lost", "up"):
        rig.scan(5)
    rig.nodes["local"] = 1
    assert (set(rig.trace(5)), rig["Alarms.Active"]) == ({0}, "Fault")
    rig["Mode"] = Mode.MANUAL
    assert rig.scan() == 70


def test_an_interlocks_value_that_was_refused_is_still_owed():
    rig = Rig(mode="manual", interlocks={"t": condition("t", value=0)}, u=80, nodes={"t": 0})
    rig.scan()
    rig.plant.refuses = always
    for rig.nodes["t"] in (1, 0):
        rig.scan(3)
    rig.plant.refuses = lambda value: False
    assert set(rig.trace(5)) == {0}


@pytest.mark.parametrize("still_tripped", [0, 1])
def test_at_a_stop_a_relay_stays_on_only_for_an_interlock_that_is_still_tripped(still_tripped):
    interlocks = {"t": condition("t", value=100)}
    rig = Rig(mode="manual", out={"cycle": 10}, interlocks=interlocks, nodes={"t": 0})
    for rig.nodes["t"] in (1, still_tripped):
        rig.scan(2)
    assert rig.stop().nodes["u"] == still_tripped
