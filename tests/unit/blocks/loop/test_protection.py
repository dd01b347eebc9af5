"""Interlocks, tracking, relays, fallback laws, stale sensors, heartbeats and stops."""

import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plcsvc.core.quality import SENSOR_FAILURE, STALE
from plcsvc.core.tags import Refusal
from tests.rig import TUNINGS, Rig, condition, loop_table, plc_table, signal


def interlocked(mode="auto", **keys):
    out = {"safe": 5, "limits": [20, 90], "rate": 1}
    interlocks = {"trip": condition("t", **keys)}
    return Rig(mode=mode, out=out, interlocks=interlocks, y=50, u=50, nodes={"t": 0})


@pytest.mark.parametrize("mode", ["off", "manual", "auto"])
@pytest.mark.parametrize("reading", [1, math.nan])
def test_an_interlock_outranks_modes_limits_and_rates(mode, reading):
    rig = interlocked(mode, value=2)
    rig.scan()
    rig.nodes["t"] = reading
    assert rig.scan() == 2
    assert (rig["ModeText"], rig["Interlocks.trip.Tripped"]) == ("Track", True)
    with pytest.raises(Refusal):
        rig["OUT"] = 50
    rig["Mode"] = 1
    assert rig.scan() == 2


def test_a_latched_interlock_waits_for_reset_even_across_a_restart():
    rig = interlocked(above=80, latch=True)
    rig.nodes["t"] = 81
    assert rig.scan() == 5
    with pytest.raises(Refusal, match="still there"):
        rig["Interlocks.trip.Reset"] = True
    rig.nodes["t"] = 10
    rig = rig.restarted()
    assert rig.scan() == 5
    assert "waits for Reset" in rig["Reason"]
    rig["Interlocks.trip.Reset"] = True
    assert (rig.scan(), rig["ModeText"]) == (20, "Auto")


def test_an_interlock_does_not_wait_for_a_slow_loops_turn():
    rig = Rig(period=10, interlocks={"trip": condition("t", value=0)}, u=50, nodes={"t": 0})
    rig.scan()
    rig.nodes["t"] = 1
    assert rig.scan() == 0


@pytest.mark.parametrize("law", TUNINGS.values(), ids=TUNINGS)
def test_tracking_follows_a_signal_and_control_continues_from_it(law):
    track = {"when": condition("local"), "signal": signal("position")}
    rig = Rig(law=law, track=track, nodes={"local": 1, "position": 72})
    assert (rig.control(60)[-1], rig["ModeText"]) == (72, "Track")
    rig.nodes["local"] = 0
    assert rig.scan() == pytest.approx(72)
    rig.control(300)
    assert rig["PV"] == pytest.approx(50, abs=0.1)


@given(st.floats(0, 100), st.sampled_from([0, 0.5, 1]))
def test_a_relay_delivers_its_duty_in_pulses_no_shorter_than_allowed(duty, shortest):
    rig = Rig(mode="manual", out={"cycle": 2, "min_pulse": shortest})
    rig.scan()
    rig["OUT"] = duty
    states = [rig.scan() for _ in range(2000)]
    assert set(states) <= {0, 1}
    assert sum(states) / 20 == pytest.approx(duty, abs=1)
    runs = [len(list(run)) * 0.1 for _, run in itertools.groupby(states)]
    assert len(runs) <= 201
    assert min(runs[1:-1], default=1) >= shortest - 1e-9


def test_a_heater_on_a_relay_is_controlled_and_keeps_its_duty_across_a_restart():
    rig = Rig(law={"type": "pid", "kp": 1, "ti": 10}, out={"cycle": 1}, stored={})
    rig.control(150, gain=100)
    assert rig["PV"] == pytest.approx(50, abs=2)
    rig["Mode"] = 2
    again = rig.restarted()
    again.scan()
    assert again["OUT"] == pytest.approx(rig["OUT"])


def stopped(rig, clean):
    rig.scan(2)
    rig.received = []
    return [value for _, value in rig.stop(clean).received]


@pytest.mark.parametrize(
    ("keys", "clean", "sent"),
    [
        ({}, True, [7]),
        ({}, False, [7]),
        ({"on_fault": "hold"}, True, []),
        ({"on_fault": "safe"}, True, [7]),
        ({"on_fault": "safe", "on_stop": "hold"}, True, []),
        ({"on_fault": "safe", "on_stop": "hold"}, False, [7]),
        ({"on_stop": "safe"}, True, [7]),
        ({"on_fault": "hold", "on_stop": "safe"}, False, []),
    ],
)
def test_what_outputs_do_at_a_stop(keys, clean, sent):
    assert stopped(Rig(out={"safe": 7}, u=40, **keys), clean) == sent


def test_a_relay_is_never_left_on():
    rig = Rig(mode="manual", out={"cycle": 10})
    rig.scan()
    rig["OUT"] = 80
    assert stopped(rig, clean=True) == [0]


@pytest.mark.parametrize("trouble", ["raise", "exit", "nan", "none"])
def test_a_failed_law_hands_over_to_the_fallback(trouble):
    laws = {"main": {"type": "tests.own_laws:Fragile"}, "spare": TUNINGS["pid"]}
    rig = Rig(controllers=laws, fallback="spare")
    before = rig.control(5)[-1]
    rig["Controllers.main.trouble"] = trouble
    assert rig.scan(2) == pytest.approx(before)
    assert (rig["ModeText"], rig["Controller"]) == ("Auto", "spare")
    assert "main failed" in rig["Reason"]
    rig.control(100)
    assert rig["PV"] == pytest.approx(50, abs=0.1)


def test_a_frozen_sensor_sheds_the_loop_within_its_limit():
    rig = Rig(pv={"stale": 2})
    rig.control(5)
    rig.scan(20)
    assert rig["ModeText"] == "Auto"
    held = rig.scan()
    assert (rig["ModeText"], rig.quality("PV")) == ("Fault", STALE)
    assert rig.scan(100) == held
    rig.nodes["y"] += 1
    assert (rig.scan(), rig["ModeText"]) == (pytest.approx(held), "Auto")


@pytest.mark.parametrize(
    ("kind", "beats"), [("counter", [1, 1, 2, 2, 3]), ("toggle", [1, 1, 0, 0, 1])]
)
def test_the_heartbeat_goes_on_through_a_fault(kind, beats):
    table = plc_table(L=loop_table())
    table["device"]["plant"]["heartbeat"] = {"node": "ns=2;s=beat", "kind": kind, "period": 0.2}
    rig = Rig(table, nodes={"beat": 0})
    rig.qualities["y"] = SENSOR_FAILURE
    seen = []
    for _ in beats:
        rig.scan()
        seen.append(rig.nodes["beat"])
    assert seen == beats
