"""A predictive block when things go wrong, judged by what the devices receive."""

import math
from unittest.mock import patch

import pytest

from plcsvc.core.errors import BadInput
from plcsvc.core.tags import Refusal
from plcsvc.engine.context import STATE_LOST
from plcsvc.engine.mode import Mode
from tests.rig import condition, signal
from tests.unit.blocks.mpc.plant import PATHS, MpcRig, mpc_table

SAFE = 0, 10
FAR = {"device": "far"}


def on_the_move(**keys):
    rig = MpcRig(**keys)
    rig["y.SP"] = 60
    rig.run(5)
    return rig


def outputs(rig):
    return rig.nodes["u"], rig.nodes["v"]


@pytest.mark.parametrize(
    ("node", "named"), [("z", "z: PV: "), ("d", "d: "), ("on", "v: enabled: ")]
)
@pytest.mark.parametrize("on_fault", ["hold", "safe"])
def test_a_bad_measurement_takes_the_fault_action_and_says_why(node, named, on_fault):
    rig = on_the_move(v={"enabled": condition("on")}, nodes={"on": 1}, on_fault=on_fault)
    expected = outputs(rig) if on_fault == "hold" else SAFE
    good, rig.nodes[node] = rig.nodes[node], math.nan
    assert {rig.scan() for _ in range(20)} == {expected}
    assert (rig["ActualMode"], rig["Alarms.Fault.Active"]) == (Mode.FAULT, True)
    assert rig["Reason"].startswith(named)
    rig.nodes[node] = good
    assert rig.scan() == expected
    assert rig.run(300)["y"][-1] == pytest.approx(60, abs=0.01)
    assert (rig["ActualMode"], rig["Alarms.Fault.Active"]) == (Mode.AUTO, False)


def test_a_failed_solve_holds_and_alarms_until_one_succeeds():
    rig = on_the_move()
    held = outputs(rig)
    with patch("daqp.solve", return_value=(None, 0, -4, {})):
        rig.run(20)
        assert (outputs(rig), rig["ActualMode"]) == (held, Mode.FAULT)
        assert rig["Reason"].startswith("the solve failed: the solver gave up")
        assert rig["Alarms.Fault.Active"]
    assert rig.run(200)["y"][-1] == pytest.approx(60, abs=0.01)


def test_a_late_solve_is_a_fault_and_its_answer_is_never_used():
    rig = on_the_move()
    held, rig.solves = outputs(rig), False
    rig.run(2)
    assert rig["ActualMode"] == Mode.AUTO
    rig.run(20)
    assert rig["Reason"].startswith("the solve took more than 3 s")
    assert len(rig.engine.context.jobs) == 1
    rig.solves = True
    assert rig.scan(2) == held
    assert rig.run(200)["y"][-1] == pytest.approx(60, abs=0.01)


def test_an_answer_from_before_a_spell_in_manual_is_dropped():
    rig = on_the_move()
    rig.solves = False
    rig.scan(2)
    rig["Mode"], rig["u.OUT"], rig["Mode"], rig.solves = Mode.MANUAL, 20, Mode.AUTO, True
    assert [rig.scan()[0] for _ in range(2)] == [20, 20]


@pytest.mark.parametrize("trouble", ["lost", "refusing", "frozen"])
def test_one_faulty_output_is_left_out_and_comes_back_without_a_bump(trouble):
    rig = on_the_move(v=FAR, z={"sp": None, "limits": [0, 100]})
    if trouble == "refusing":
        rig.far.refuses = lambda _: True
    else:
        rig.far.state = trouble
    held = rig.nodes["v"]
    assert rig.run(200)["y"][-1] == pytest.approx(60, abs=0.01)
    assert (rig["ActualMode"], rig.nodes["v"]) == (Mode.AUTO, held)
    assert rig["Reason"].startswith("v: ")
    assert rig["Alarms.Fault.Active"] == (trouble != "frozen")
    rig.far.state, rig.far.refuses = "up", lambda _: False
    assert rig.run(20)["v"] == pytest.approx([held] * 40, abs=0.3)
    assert rig["Reason"] == ""


def test_with_every_output_lost_it_is_in_fault_and_may_wait_for_a_person():
    rig = on_the_move(u=FAR, v=FAR, resume="manual")
    held, rig.far.state = outputs(rig), "lost"
    rig.run(5)
    assert rig["ActualMode"] == Mode.FAULT
    rig.far.state = "up"
    rig.run(10)
    assert (rig["Mode"], outputs(rig)) == (Mode.MANUAL, held)


def test_a_frozen_measurement_does_not_drive_the_outputs_on():
    rig = on_the_move(y=FAR)
    rig.far.state = "frozen"
    rig.run(2)
    held = outputs(rig)
    rig.run(100)
    assert outputs(rig) == held
    assert "slow" in rig["Reason"]


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_an_interlock_makes_every_output_safe_in_the_same_scan(mode):
    interlocks = {"hot": condition("hot", latch=True)}
    rig = on_the_move(mode=mode, interlocks=interlocks, u={"rate": 0.1}, nodes={"hot": 0})
    rig.nodes["hot"] = 1
    assert rig.scan() == SAFE
    rig.nodes["hot"] = 0
    rig = rig.stop(clean=False).restarted()
    assert rig.scan(10) == SAFE
    assert rig["Alarms.Interlock.Active"]
    rig["Interlocks.hot.Reset"] = True
    assert (rig.scan(10) == SAFE) == (mode == "manual")


def test_off_and_stops_leave_what_the_file_says():
    rig = on_the_move()
    held = outputs(rig)
    assert outputs(rig.stop()) == held
    assert outputs(on_the_move(on_stop="safe").stop()) == SAFE
    assert outputs(on_the_move(on_fault="safe", on_stop="hold").stop(clean=False)) == SAFE
    rig = on_the_move()
    rig["Mode"] = Mode.OFF
    assert rig.scan() == rig.stop().restarted().scan(10) == SAFE


def test_a_relay_is_switched_off_at_a_stop():
    rig = on_the_move(u={"cycle": 4, "initial": 100}, mode="manual")
    assert rig.nodes["u"] == 1
    assert rig.stop().nodes["u"] == 0


def test_nothing_is_written_until_the_outputs_are_known():
    rig = MpcRig(nodes={"u": math.nan, "v": math.nan})
    rig.scan(10)
    assert (rig.received, rig["Alarms.Fault.Active"]) == ([], True)
    rig["Mode"] = Mode.MANUAL
    rig["u.OUT"] = 30
    assert rig.scan()[0] == 30


def test_out_can_be_set_only_in_manual_and_within_its_limits():
    rig = on_the_move(u={"limits": [20, 80]})
    with pytest.raises(Refusal, match="only in Manual"):
        rig["u.OUT"] = 30
    rig["Mode"] = Mode.MANUAL
    with pytest.raises(Refusal, match="outside 20 to 80"):
        rig["u.OUT"] = 10
    with pytest.raises(Refusal, match="none of"):
        rig["Mode"] = Mode.CASCADE


def test_a_reload_changes_nothing_that_the_devices_see():
    reloaded, untouched = on_the_move(), on_the_move()
    for _ in range(20):
        reloaded.redescribe()
        assert reloaded.run(0.5) == untouched.run(0.5)


@pytest.mark.parametrize("keys", [{"horizon": 80}, {"sample_period": 2}])
def test_a_new_horizon_or_period_keeps_what_is_under_way(keys):
    rig = on_the_move(mode="manual")
    rig["u.OUT"] = 70
    rig.run(1)  # That is still inside the dead time.
    rig.reload(mpc_table(mode="manual", **keys))
    rig.run(2)
    assert float(rig["y.Prediction"].split(",")[-1]) == pytest.approx(70, abs=1)


def test_a_reload_may_add_and_remove_signals():
    rig = on_the_move()
    table = mpc_table(paths={"y": {"u": PATHS["y"]["u"]}}, disturbances={})
    del table["mpc"]["L"]["manipulated"]["v"], table["mpc"]["L"]["controlled"]["z"]
    rig.scan()  # A solve for the old signals is now under way.
    before = outputs(rig)
    rig.reload(table)
    assert rig.scan() == before
    assert rig.run(200)["y"][-1] == pytest.approx(60, abs=0.01)
    rig.reload(mpc_table())
    assert rig.run(200)["z"][-1] == pytest.approx(50, abs=0.01)


def test_a_restart_keeps_setpoints_and_tuning_and_makes_no_bump():
    rig = on_the_move()
    rig["u.MoveWeight"] = 3
    rig.run(200)
    before, rig = outputs(rig), rig.stop(clean=False).restarted()
    assert rig.scan(20) == pytest.approx(before, abs=1e-3)
    assert (rig["y.SP"], rig["u.MoveWeight"], rig["ActualMode"]) == (60, 3, Mode.AUTO)


@pytest.mark.parametrize("stored", [{STATE_LOST: "it was lost"}, {"mpc/L": {"version": 99}}])
def test_without_its_state_it_waits_for_a_person(stored):
    rig = MpcRig(stored=stored, y={"sp": 80})
    assert rig.scan(20) == (50, 50)
    assert (rig["ActualMode"], rig["Alarms.Fault.Active"]) == (Mode.MANUAL, True)


def test_a_new_name_does_not_start_a_block_that_was_off():
    rig = on_the_move()
    rig["Mode"] = Mode.OFF
    rig.scan()
    table = mpc_table()
    rig.reload(table | {"mpc": {"M": table["mpc"]["L"]}})
    assert (rig.scan(10), rig["M.Mode"]) == (SAFE, Mode.OFF)


def test_an_aborted_owner_puts_it_off():
    step = {"name": "run", "set": {"L.Mode": "auto", "L.Controlled.y.SP": 60}, "wait": 100}
    rig = MpcRig(mode="manual", others={"sequence": {"S": {"step": [step]}}})
    rig.scan()
    rig["S.Start"] = True
    assert rig.run(10)["u"][-1] > 55
    rig["S.Abort"] = True
    assert rig.scan(2) == SAFE


def test_an_exception_in_its_code_takes_the_fault_action():
    rig = on_the_move(on_fault="safe")
    rig.expects_failures = True
    with patch.object(rig.loop.optimiser, "observe", side_effect=ZeroDivisionError):
        assert rig.scan(3) == SAFE
    assert (rig.scan(10), rig["Mode"]) == (SAFE, Mode.MANUAL)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"horizon": 6}, "horizon: must outlast every dead time by 5 samples; make it 9 s"),
        ({"horizon": 400}, "horizon: is more than 300 samples"),
        ({"sample_period": 0.2}, "sample_period: is shorter than the scan"),
        ({"paths": PATHS | {"w": {}}}, "model.w: is not a controlled variable"),
        ({"paths": PATHS | {"z": {"uu": (1, 1, 1)}}}, "model.z.uu: is neither"),
        ({"paths": PATHS | {"z": {"d": (1, 1, 1)}}}, "controlled.z: no manipulated variable"),
        ({"paths": PATHS | {"z": {"u": (0, 1, 1)}}}, "model.z.u.gain: is required, and not 0"),
        ({"paths": {"y": PATHS["z"], "z": PATHS["z"]}}, "disturbances.d: moves nothing"),
        ({"u": {"idle": 0}}, "manipulated.u.idle: is for when `enabled`"),
        ({"u": {"safe": None}, "on_fault": "safe"}, "manipulated.u.safe: is required when"),
        ({"u": {"ceiling_of": "F"}}, "cannot be an override"),
        ({"v": signal("u")}, "give each output one owner"),
        ({"y": {"rank": 2}}, "controlled.y.rank: says whose"),
        ({"manipulated": {f"u{n}": signal(f"u{n}") for n in range(11)}}, "more than 10 signals"),
    ],
)
def test_a_mistake_in_the_table_is_named(keys, message):
    with pytest.raises(BadInput) as error:
        MpcRig(**keys)
    assert message in str(error.value)


def test_an_output_that_moved_while_it_was_lost_is_not_counted_twice():
    rig = MpcRig(v=FAR, z={"sp": None, "limits": [0, 100]})
    rig.run(5)
    rig.far.state, rig.nodes["v"] = "lost", 20
    rig.run(200)
    balanced, rig.far.state = rig.nodes["u"], "up"
    assert rig.run(50)["u"] == pytest.approx([balanced] * 100, abs=0.05)


def test_a_reload_that_reorders_the_signals_keeps_the_prediction():
    reordered, untouched = on_the_move(), on_the_move()
    table = mpc_table()
    for kind in ("manipulated", "controlled"):
        table["mpc"]["L"][kind] = dict(reversed(table["mpc"]["L"][kind].items()))
    reordered.reload(table)
    assert reordered.run(60)["y"] == pytest.approx(untouched.run(60)["y"], abs=0.5)
