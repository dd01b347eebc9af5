"""Riding through, resuming, and the protections that take control away."""

import math
import random

import pytest

from plcsvc.core.errors import BadInput
from plcsvc.core.quality import SENSOR_FAILURE
from plcsvc.engine.mode import Mode
from tests.rig import TUNINGS, Rig, condition, loop_table, plc_table, signal, upstream

PI = {"type": "pid", "kp": 2, "ti": 8}
SAFE = {"on_fault": "safe", "out": {"safe": 0}}
every_law = pytest.mark.parametrize("law", TUNINGS.values(), ids=TUNINGS)


def glitch(rig, scans=1, node="y"):
    rig.qualities[node] = SENSOR_FAILURE
    during = rig.scan(scans)
    del rig.qualities[node]
    return during


@every_law
@pytest.mark.parametrize(("scans", "after"), [(2, 50), (3, 0)])
def test_by_default_a_loop_rides_through_less_than_three_periods(law, scans, after):
    rig = Rig(law=law, y=50, u=50, on_fault="safe", out={"safe": 0, "rate": 1})
    rig.scan(5)
    assert (glitch(rig, scans), rig.scan()) == (0, pytest.approx(after))


@pytest.mark.parametrize(
    ("keys", "scans", "after"),
    [
        ({"ride_through": 10}, 99, 50),
        ({"ride_through": 10}, 100, 0),
        ({"ride_through": 0}, 1, 0),
        ({"ride_through": 10, "resume": "manual"}, 1, 0),
        ({"period": 5}, 140, 50),
        ({"interlocks": {"hot": condition("y", above=90)}}, 1, 50),
        ({"interlocks": {"hot": condition("y", above=90, latch=True)}}, 1, 0),
    ],
)
def test_how_long_it_rides_through(keys, scans, after):
    rig = Rig(y=50, u=50, **SAFE, **keys)
    rig.scan(5)
    glitch(rig, scans)
    assert rig.scan() == pytest.approx(after)


@pytest.mark.parametrize("node", ["y", "z", "c"])
def test_one_bad_reading_anywhere_in_a_structure_reloads_no_law(node):
    def structure():
        loops = {
            "L": loop_table(PI, mode="cascade", **SAFE),
            "P": upstream("z", {"type": "pid", "kp": 5, "ti": 1e4}, setpoint_of="L"),
            "C": upstream("c", PI, ceiling_of="L", safe=0) | {"on_fault": "safe"},
        }
        rig = Rig(plc_table(**loops), y=50, u=50, nodes={"z": 50.0, "c": 0.0})
        rig.scan(5)
        rig["P.SP"] = 90
        rig.scan(200)
        return rig

    calm, shaken = structure(), structure()
    calm.scan()
    glitch(shaken, node=node)
    assert shaken.scan(3) == calm.scan(3) == 100
    for rig in (calm, shaken):
        rig.nodes["z"] = 89
    assert shaken.scan(5) == pytest.approx(calm.scan(5), abs=0.5)


def firing(**keys):
    profile = {"segments": [{"to": 90, "over": 1000}], "autostart": True}
    rig = Rig(y=50, u=50, profile=profile, stored={}, **SAFE, **keys)
    rig.scan(5)
    return rig


def state_of(rig):
    rig.scan(3)
    return rig["ModeText"], rig["Profile.StateText"], rig["Alarms.Fault.Active"]


RESUMED, WAITING = ("Auto", "Running", False), ("Manual", "Held", True)


@pytest.mark.parametrize(("scans", "state"), [(99, RESUMED), (102, WAITING)])
def test_resume_within_after_a_fault(scans, state):
    rig = firing(resume_within=10)
    glitch(rig, scans)
    assert state_of(rig) == state


@pytest.mark.parametrize(("outage", "state"), [(9, RESUMED), (11, WAITING), (math.inf, WAITING)])
@pytest.mark.parametrize("clean", [True, False])
def test_resume_within_after_an_outage(outage, state, clean):
    assert state_of(firing(resume_within=10).stop(clean).restarted(outage=outage)) == state


def test_a_fault_and_an_outage_add_up():
    rig = firing(resume_within=10)
    glitch(rig, 70)
    assert state_of(rig.stop().restarted(outage=5)) == WAITING


def test_without_resume_within_any_outage_is_resumed():
    assert state_of(firing().stop().restarted(outage=math.inf)) == RESUMED


@pytest.mark.parametrize(("clean", "mode"), [(True, "Auto"), (False, "Manual")])
def test_under_resume_manual_a_kill_is_a_fault(clean, mode):
    assert state_of(firing(resume="manual").stop(clean).restarted())[0] == mode


def test_a_primary_counts_the_time_for_which_its_secondary_is_in_fault():
    primary = upstream("z", PI, setpoint_of="L") | {"resume_within": 5}
    rig = Rig(plc_table(L=loop_table(mode="cascade"), P=primary), y=50, nodes={"z": 50.0})
    rig["Mode"] = Mode.AUTO
    rig.scan(100)
    rig["Mode"] = Mode.CASCADE
    rig.scan(2)
    assert rig["P.ModeText"] == "Auto"
    glitch(rig, 60)
    rig.scan(2)
    assert rig["P.ModeText"] == "Manual"


# no_response.


def unresponsive(y=20, **keys):
    keys = {"out": {"safe": 0}, "no_response": {"within": 10, "by": 2}} | keys
    return Rig(law={"type": "pid", "kp": 50, "ti": 8}, y=y, u=keys.pop("u", 100), stored={}, **keys)


def test_no_response_cuts_the_output_and_waits_for_reset_through_anything():
    rig = unresponsive()
    assert (rig.scan(100), rig.scan(2)) == (100, 0)
    rig.redescribe()
    rig = rig.stop().restarted()
    rig["Mode"] = Mode.AUTO
    assert (rig.scan(50), rig["ModeText"], rig["Alarms.Active"]) == (0, "Fault", "Fault")
    rig["NoResponse.Reset"] = True
    assert (rig.scan(50) > 0, rig["ModeText"]) == (True, "Auto")


def test_no_response_leaves_a_slow_but_responding_process_alone():
    rig = unresponsive(y=0)
    for _ in range(1500):
        rig.nodes["y"] += 0.025
        assert rig.scan() == 100


@pytest.mark.parametrize(
    "keys",
    [{"y": 48.5}, {"y": 90, "u": 0}, {"mode": "manual"}],
    ids=["a small error", "the safe limit", "Manual"],
)
def test_no_response_does_not_trip_on(keys):
    rig = unresponsive(**keys)
    rig.scan(500)
    assert not rig["NoResponse.Tripped"]


def test_no_response_is_not_put_off_by_a_moving_setpoint_or_by_glitches():
    rig = unresponsive(action="direct", y=90)
    for scan in range(14):
        rig["SP"] = 50 - scan
        rig.scan(9)
        glitch(rig)
    assert rig["NoResponse.Tripped"]


@pytest.mark.parametrize(
    "keys",
    [
        {"no_response": {"within": 1, "by": 1}},
        {"profile": {"segments": [{"soak": 1}], "on_end": "off"}},
        {"profile": {"segments": [{"soak": 1}], "holdback": 1, "holdback_limit": 9}},
    ],
)
def test_what_switches_off_needs_a_safe_value(keys):
    with pytest.raises(BadInput, match=r"out\.safe: is required"):
        Rig(**keys)


def test_a_profile_can_end_with_the_loop_off_and_says_so_without_an_alarm():
    profile = {"segments": [{"soak": 1}], "autostart": True, "on_end": "off"}
    rig = Rig(y=50, u=50, profile=profile, out={"safe": 0})
    assert (rig.scan(10), rig.scan(2)) == (50, 0)
    assert (rig["Mode"], rig["Reason"], rig["Alarms.Active"]) == (0, "the profile has ended", "")


# error_deadband and wrap.


@every_law
def test_inside_the_deadband_only_feedforward_moves_the_output(law):
    forward = {"feedforward": signal("d", gain=1)} if law["type"] != "bounded_adaptive" else {}
    rig = Rig(law=law, error_deadband=1, y=50, u=30, nodes={"d": 0}, **forward)
    for scan in range(50):
        rig.nodes["y"] = 50 + 0.9 * math.sin(scan)
        assert rig.scan() == pytest.approx(30)
    rig.nodes["d"] = 5
    assert rig.scan() == pytest.approx(35 if forward else 30)
    rig["SP"] = 70
    rig.control(200)
    assert rig["PV"] == pytest.approx(70, abs=1)


def test_on_a_circle_the_filter_the_ramp_the_law_and_the_deviation_go_the_short_way():
    pv = {"range": [0, 360], "wrap": True, "filter": 0.2}
    out = {"range": [-100, 100]}
    law = {"type": "pid", "kp": 2, "td": 0.1}
    rig = Rig(law=law, sp=350, y=350, pv=pv, out=out, sp_rate=5, alarms={"deviation": 15})
    rig.scan()
    rig["SP"] = 10
    for _ in range(200):
        rig.nodes["y"] = (rig.nodes["y"] + 0.05 * rig.scan()) % 360
        assert -3 < rig["OUT"] < 12
        assert not 15 < rig["PV"] < 345
    assert (rig["PV"], rig["Alarms.Unacknowledged"]) == (pytest.approx(10, abs=0.01), 0)


@pytest.mark.parametrize("law", [{"type": "pid", "kp": 5, "ti": 12, "td": 3}, TUNINGS["imc_pid"]])
def test_no_response_is_not_put_off_by_noise(law):
    rig = Rig(law=law, sp=30, u=100, out={"safe": 0}, no_response={"within": 12, "by": 2})
    noise = random.Random(1)
    for _ in range(400):
        rig.nodes["y"] = noise.gauss(20, 0.1)
        rig.scan()
    assert rig["NoResponse.Tripped"]


def test_no_response_sees_through_a_holdback():
    profile = {"segments": [{"to": 90, "rate": 1}], "holdback": 1, "autostart": True}
    assert unresponsive(y=50, profile=profile).scan(200) == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"error_deadband": 100}, "error_deadband: covers all"),
        ({"no_response": {"within": 1, "by": 1e9}}, r"no_response\.by: covers all"),
        ({"error_deadband": 3, "profile": {"segments": [{"soak": 1}], "holdback": 2}}, "for ever"),
    ],
)
def test_a_band_that_would_stop_all_action_is_refused(keys, message):
    with pytest.raises(BadInput, match=message):
        Rig(out={"safe": 0}, **keys)
