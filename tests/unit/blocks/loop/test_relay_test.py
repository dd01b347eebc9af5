import math

import pytest

from plcsvc.control.process import Process
from plcsvc.core.errors import BadInput
from plcsvc.core.quality import SENSOR_FAILURE
from plcsvc.core.tags import Refusal
from plcsvc.lab.scenarios.simulation import simulate
from plcsvc.lab.tuning.response import as_unit
from plcsvc.lab.tuning.rules import ultimate as true_point
from tests.lab import fopdt_loop, scenario_of
from tests.rig import TUNINGS, Rig, condition, loop_table, plc_table


@pytest.mark.parametrize(("gain", "dead_time", "noise"), [(1, 2, 0), (-2, 10, 0), (1, 5, 0.02)])
def test_it_finds_the_exact_oscillation_and_its_gains_control(gain, dead_time, noise):
    parameters = {"gain": gain, "dead_time": dead_time, "offset": 50 - 50 * gain}
    unit = {"model": "fopdt", "parameters": parameters, "initial": {"u": 50}}
    loop = fopdt_loop(TUNINGS["pid"], mode="manual", action="reverse" if gain > 0 else "direct")
    steps = {
        1: {"L.Relay.Start": True},
        200: {"L.Relay.Rule": 1, "L.Relay.Apply": True, "L.Mode": 2, "L.SP": 55},
    }
    tags = [f"L.Relay.{name}" for name in ("Swing", "UltimatePeriod", "UltimateGain")]
    units = {"R1": unit | {"sensors": {"y": {"noise": noise}}}}
    record = [*tags, "L.Controllers.main.kp"]
    run = simulate(scenario_of(units, plc_table(0.05, L=loop), steps, duration=450, record=record))
    swing, period, ultimate, kp = (run.trace[tag][-1] for tag in record)

    pull, hysteresis = abs(gain) * 5, 0.2
    exact = pull - (pull - hysteresis) * math.exp(-dead_time / 10)
    assert run.passed
    assert swing == pytest.approx(exact, rel=0.05)
    assert (ultimate, period) == pytest.approx(true_point(Process(gain, (10,), dead_time)), rel=0.1)
    assert kp == ultimate / 2.2
    assert run.trace["L.PV"][-500:] == pytest.approx(55, abs=0.1)


@pytest.mark.parametrize(
    ("process", "hysteresis", "noise"),
    [
        (Process(1.2, (20,), 2.5), 0.3, 0),
        (Process(1.2, (20,), 2.5), 0.3, 0.05),
        (Process(1, (5,), 5), 2, 0),
        (Process(2, (10, 5), 2), 0.5, 0),
    ],
)
def test_hysteresis_hardly_changes_the_result(process, hysteresis, noise):
    unit = as_unit(process, 50 - 50 * process.gain) | {"initial": {"u": 50}}
    units = {"R1": unit | {"sensors": {"y": {"noise": noise}}}}
    table = plc_table(0.1, L=fopdt_loop(TUNINGS["pid"], mode="manual"))
    steps = {1: {"L.Relay.Hysteresis": hysteresis, "L.Relay.Start": True}}
    tags = ["L.Relay.UltimateGain", "L.Relay.UltimatePeriod"]
    run = simulate(scenario_of(units, table, steps, duration=200, record=tags))
    assert [run.trace[tag][-1] for tag in tags] == pytest.approx(true_point(process), rel=0.15)


def under_test(**keys):
    rig = Rig(y=50, u=50, nodes={"trip": 0}, stored={}, **keys)
    rig.scan(3)
    rig["Relay.Start"] = True
    assert rig.scan(3) == 55
    assert (rig["ModeText"], rig["Reason"]) == ("Track", "a relay test is running")
    return rig


CAUSES = {
    "SP was set": lambda rig: rig.__setitem__("SP", 50),
    "the mode was set": lambda rig: rig.__setitem__("Mode", rig["Mode"]),
    "a limit was set": lambda rig: rig.__setitem__("Limits.OUTHigh", 90),
    "by hand": lambda rig: rig.__setitem__("Relay.Abort", True),
    "left the band": lambda rig: rig.nodes.update(y=39),
    "time ran out": lambda rig: rig.scan(dt=4000),
    "not Good": lambda rig: rig.qualities.update(y=SENSOR_FAILURE),
}


@pytest.mark.parametrize("mode", ["manual", "auto"])
@pytest.mark.parametrize("why", CAUSES)
def test_anything_aborts_it_without_a_bump(mode, why):
    rig = under_test(mode=mode)
    CAUSES[why](rig)
    assert [rig.scan(), rig.scan()] == pytest.approx([55, 55], abs=0.25)
    assert (rig["Relay.StateText"], why in rig["Relay.Outcome"]) == ("Aborted", True)
    if rig["ModeText"] != "Auto":
        assert rig.scan(60) == 50


def test_an_interlock_and_the_operator_win_at_once():
    rig = under_test(interlocks={"trip": condition("trip", value=3)})
    rig.nodes["trip"] = 1
    assert (rig.scan(), rig["Relay.Outcome"]) == (3, "interlock trip")
    rig = under_test(mode="manual")
    rig["OUT"] = 20
    assert (rig.scan(100), rig["Relay.StateText"]) == (20, "Aborted")


def test_a_stop_does_not_leave_the_output_off_centre_and_a_reload_must_wait():
    rig = under_test()
    with pytest.raises(BadInput, match="a relay test is running"):
        rig.reload(plc_table(L=loop_table(sp=1)))
    assert rig.stop().nodes["u"] == 50


def test_it_starts_only_with_room_and_what_is_applied_is_retained():
    rig = Rig(y=50, u=98, mode="manual", stored={})
    rig.scan()
    for tag, why in (("Start", "must lie within 0 to 100"), ("Apply", "no test has completed")):
        with pytest.raises(Refusal, match=why):
            rig[f"Relay.{tag}"] = True
    rig["OUT"], rig["Relay.Hysteresis"], rig["Relay.Start"] = 50, 1, True
    rig.control(60)
    rig["Relay.Apply"] = True
    assert rig.restarted()["Controllers.main.kp"] == rig["Relay.kp"] != TUNINGS["pid"]["kp"]
    assert "L.Controllers.main.ti: test changed it" in rig.log
