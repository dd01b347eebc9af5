import json
from copy import deepcopy
from itertools import pairwise

import pytest
import tomlkit

from plcsvc.config.export import with_live_tuning
from plcsvc.core.errors import BadInput
from plcsvc.core.quality import SENSOR_FAILURE
from plcsvc.core.tags import Refusal
from plcsvc.files.document import Document
from tests.rig import Rig, condition, equipment, loop_table, signal, unit_table

STEPS = [
    {"name": "open", "set": {"V.Command": True}},
    {"name": "fill", "set": {"M.Command": True}, "until": "Y.PV > 80", "timeout": 5},
    {"name": "heat", "set": {"L.Mode": "auto", "L.SP": "= S.Parameters.target"}, "wait": 1},
]
PROFILE = {"segments": [{"to": 90, "over": 10}]}


def table(steps=STEPS, **keys):
    loop = loop_table(out={"node": "ns=2;s=heat", "safe": 0}, mode="off", profile=PROFILE)
    pump = equipment("pump", permissives={"open": {"expression": "V.State == 2"}})
    return unit_table(
        loop={"L": loop},
        signal={"Y": {"input": signal("level")}, "N": {"value": 0}},
        valve={"V": equipment("u", interlocks={"trip": condition("trip")}), "Vent": equipment("v")},
        motor={"M": pump},
        sequence={"S": {"step": deepcopy(steps), "parameters": {"target": 60}, **keys}},
    )


def rig_of(*steps, **keys):
    nodes = dict.fromkeys(("heat", "pump", "level", "trip", "v"), 0.0)
    rig = Rig(table(*steps, **keys), nodes=nodes, stored={})
    rig.scan(3)
    return rig


def filling(steps=STEPS, **keys):
    rig = rig_of(steps, **keys)
    rig["S.Start"] = True
    rig.scan(8)
    assert (rig["S.Step"], outputs(rig)) == ("fill", (1, 1))
    return rig


def outputs(rig):
    return rig.nodes["u"], rig.nodes["pump"]


def test_it_runs_its_steps_and_owns_its_equipment_meanwhile():
    rig = filling()
    assert [rig[f"{name}.Owner"] for name in ("V", "M", "L", "Vent")] == ["S", "S", "S", ""]
    rig["S.Parameters.target"], rig.nodes["level"] = 70, 85
    rig.scan()
    assert (rig["S.Step"], rig["L.SP"], rig["L.ModeText"]) == ("heat", 70, "Auto")
    rig.scan(9)
    assert rig["S.StateText"] == "Running"
    rig.scan()
    assert (rig["S.StateText"], rig["V.Owner"]) == ("Complete", "")
    assert ("S", "V.Command", False, True) in rig.engine.context.audit_log


def test_branches_choose_the_next_step():
    again = [{"when": "N.PV < 3", "next": "count"}]
    count = {"name": "count", "set": {"N.PV": "= N.PV + 1"}, "branches": again, "next": "end"}
    rig = rig_of([count, STEPS[0]])
    rig["S.Start"] = True
    assert (rig.scan(9), rig["N.PV"], rig["S.StateText"]) == (0, 3, "Complete")


@pytest.mark.parametrize(
    ("trouble", "reason"),
    [
        (lambda rig: rig.scan(50), "step fill did not end within 5 s"),
        (lambda rig: rig.qualities.update(level=SENSOR_FAILURE), "step fill: Y.PV is Bad"),
        (lambda rig: rig.nodes.update(trip=1), "V: tripped by interlock trip"),
        (lambda rig: rig.__setitem__("V.Command", False), "test has taken V back"),
    ],
    ids=["timeout", "bad", "trip", "operator"],
)
def test_trouble_holds_it_and_resume_puts_things_back_in_order(trouble, reason):
    rig = filling()
    trouble(rig)
    rig.scan(2)
    assert rig["S.Reason"].startswith(reason)
    rig.qualities.clear()
    rig.nodes["trip"] = 0
    rig.scan(5)
    assert (rig["S.StateText"], rig["S.Alarms.Active"], outputs(rig)) == ("Held", "Fault", (0, 0))
    rig["V.Reset"] = rig["S.Resume"] = True
    rig.scan(8)
    assert (rig["S.StateText"], rig["S.Alarms.Active"], outputs(rig)) == ("Running", "", (1, 1))


def test_resume_is_refused_until_the_equipment_is_reset():
    rig = filling()
    for rig.nodes["trip"] in (1, 0):
        rig.scan(2)
    with pytest.raises(Refusal, match="V: tripped by interlock trip; write Reset"):
        rig["S.Resume"] = True


def test_tuning_and_acknowledging_take_nothing_back():
    rig = filling()
    rig["L.Controllers.main.kp"], rig["N.PV"] = 3, 5
    rig["V.Alarms.Acknowledge"] = rig["V.Reset"] = True
    rig["L.Profile.Start"] = False
    assert rig["S.StateText"] == "Running"


def test_on_hold_says_all_that_a_hold_does_and_resume_undoes_it():
    rig = filling(on_hold={"M.Command": False, "Vent.Command": True})
    rig["S.Hold"] = True
    rig.scan(3)
    assert (outputs(rig), rig.nodes["v"], rig["S.Alarms.Active"]) == ((1, 0), 1, "")
    rig["S.Resume"] = True
    rig.scan(8)
    assert (outputs(rig), rig.nodes["v"]) == ((1, 1), 0)


def test_abort_makes_safe_all_that_on_abort_does_not_mention():
    rig = filling(on_abort={"V.Command": True})
    rig.nodes["level"] = 85
    rig.scan(3)
    assert rig.nodes["heat"] > 0
    rig["S.Abort"] = True
    rig.scan()
    assert (outputs(rig), rig.nodes["heat"], rig["M.Owner"]) == ((1, 0), 0, "")


@pytest.mark.parametrize("clean", [True, False])
def test_after_a_restart_it_is_held_at_its_step_and_nothing_starts(clean):
    rig = filling(on_hold={"Vent.Command": True, "L.Mode": "off"}, autostart=False)
    rig.nodes["level"] = 85
    rig.scan(3)
    rig = rig.stop(clean).restarted()
    rig.scan(20)
    assert {value for _, value in rig.received} == {0}
    assert (rig["S.StateText"], rig["S.Step"], rig["M.Owner"]) == ("Held", "heat", "S")
    assert rig["S.Alarms.Active"] == "Fault"
    rig["S.Resume"] = True
    rig.scan(10)
    assert (outputs(rig), rig["L.ModeText"]) == ((1, 1), "Auto")


def test_only_the_very_first_start_is_an_autostart():
    rig = rig_of(autostart=True)
    assert rig.scan() == 1
    rig["S.Abort"] = True
    renamed = table(autostart=True)
    renamed["sequence"] = {"T": renamed["sequence"]["S"] | {"step": STEPS[:2]}}
    rig.reload(renamed)
    assert (rig.scan(5), rig.restarted().scan(5)) == (0, 0)


def test_a_reload_goes_unnoticed_unless_it_removes_the_step_or_the_sequence():
    rig = filling()
    rig.redescribe()
    assert (set(rig.trace(5)), rig["S.StateText"], rig["V.Owner"]) == ({1}, "Running", "S")
    rig.reload(table([STEPS[0], STEPS[1] | {"name": "charge"}]))
    rig.scan(3)
    assert (outputs(rig), rig["S.StateText"]) == ((0, 0), "Held")
    rig["S.Step"], rig["S.Resume"] = "open", True
    rig.scan(9)
    assert outputs(rig) == (1, 1)
    rig.reload(table() | {"sequence": {}})
    rig.scan(3)
    assert (outputs(rig), rig["V.Owner"]) == ((0, 0), "")


def test_two_sequences_take_turns():
    both = table()
    both["sequence"]["T"] = {"step": STEPS[:1]}
    rig = filling()
    rig.reload(both)
    with pytest.raises(Refusal, match="V is owned by S"):
        rig["T.Start"] = True
    rig["S.Abort"] = rig["T.Start"] = True
    assert (rig.scan(), rig["T.Reason"]) == (1, "waiting for its equipment to come to rest")
    assert (rig.scan(4), rig.nodes["pump"], rig["V.Owner"]) == (1, 0, "T")


def test_a_profile_is_held_resumed_and_aborted_with_the_sequence_that_started_it():
    writes = {"L.Mode": "auto", "L.SP": 10, "L.Profile.Start": True}
    rig = rig_of([{"name": "ramp", "set": writes, "until": "L.Profile.State == 3"}])
    states = []
    for command in ("Start", "Hold", "Resume", "Abort"):
        rig[f"S.{command}"] = True
        rig.scan(20)
        states.append((rig["L.Profile.StateText"], round(rig["L.SP"], -1)))
    assert states == [("Running", 30), ("Held", 30), ("Running", 40), ("Aborted", 40)]


def test_another_step_does_not_bring_back_what_the_hold_has_stopped():
    rig = filling()
    rig["S.Hold"], rig["S.Step"], rig["S.Resume"] = True, "heat", True
    assert (rig.scan(), rig.nodes["pump"]) == (1, 0)  # The valve waits for the pump to stop.
    assert (rig.scan(8), rig.nodes["pump"], rig["L.ModeText"]) == (0, 0, "Auto")


def test_a_step_that_is_repeated_finds_things_as_they_were():
    rig = filling()
    rig["S.Hold"], rig["S.Step"], rig["S.Resume"] = True, "fill", True
    rig.scan(9)
    assert outputs(rig) == (1, 1)


def test_a_trip_that_is_reset_before_it_looks_holds_it_all_the_same():
    rig = rig_of([{"name": "open", "set": {"V.Command": True}, "wait": 9}])
    rig["S.Start"] = True
    rig.scan(5)
    rig.nodes["trip"] = 1
    rig.scan()
    rig.nodes["trip"], rig["V.Reset"] = 0, True
    rig.scan(3)
    assert rig["S.Reason"].startswith("V.Command is no longer as the sequence set it")


@pytest.mark.parametrize(("command", "valve"), [("Hold", 1), ("Abort", 0)])
def test_a_hold_stops_what_it_started_and_an_abort_all_that_it_owns(command, valve):
    by_hand = {"name": "heat", "set": {"L.OUT": 80}, "wait": 9}
    rig = rig_of([by_hand, STEPS[0]])
    rig["L.Mode"], rig["V.Command"], rig["S.Start"] = 1, True, True
    assert (rig.scan(3), rig.nodes["heat"]) == (1, 80)
    rig[f"S.{command}"] = True
    assert (rig.scan(), rig.nodes["heat"]) == (valve, 0)


def test_on_abort_keeps_a_loop_on_only_if_it_says_so():
    rig = rig_of([STEPS[2] | {"wait": 9}], on_abort={"L.SP": 20})
    rig["S.Start"] = True
    rig.scan(3)
    rig["S.Abort"] = True
    rig.scan()
    assert (rig.nodes["heat"], rig["L.SP"]) == (0, 20)


def with_an_output(output, value, **keys):
    file = table([{"name": "on", "set": {"H.PV": value}, "wait": 99}], **keys)
    file["signal"]["H"] = {"output": output}
    nodes = dict.fromkeys(("heat", "pump", "level", "trip", "v", "h"), 0.0)
    rig = Rig(file, nodes=nodes, stored={})
    rig.scan(3)
    rig["S.Start"] = True
    rig.scan(3)
    assert rig.nodes["h"] == value
    return rig


@pytest.mark.parametrize("command", ["Hold", "Abort"])
@pytest.mark.parametrize("forced", [True, False])
def test_no_force_outlasts_or_defeats_a_hold_or_an_abort(command, forced):
    rig = with_an_output(condition("h", safe=False), True)
    rig["H.Force.Value"], rig["H.Force.On"] = forced, True
    rig.scan(3)
    rig[f"S.{command}"] = True
    rig.scan(3)
    assert (rig.nodes["h"], rig["H.Force.On"]) == (0, False)
    rig["S.Resume" if command == "Hold" else "S.Start"] = True
    rig.scan(3)
    assert rig.nodes["h"] == 1


@pytest.mark.parametrize(("on_hold", "after"), [(20, 20), (90, 80)])
@pytest.mark.parametrize("trouble", ["restart", "lost"])
def test_a_hold_lowers_an_output_when_its_device_is_back_and_never_raises_it(
    trouble, on_hold, after
):
    rig = with_an_output(signal("h"), 80, on_hold={"H.PV": on_hold})
    if trouble == "restart":
        rig = rig.stop().restarted()
    rig.plant.state = "connecting" if trouble == "restart" else "lost"
    rig.scan(5)
    assert rig["S.Reason"].endswith("(it has yet to set H.PV)")
    rig.plant.state = "up"
    rig.scan(5)
    assert (rig.nodes["h"], "yet to" in rig["S.Reason"]) == (after, False)


@pytest.mark.parametrize("command", ["Hold", "Abort"])
def test_a_hold_or_an_abort_that_is_refused_is_an_alarm(command):
    rig = rig_of([{"name": "idle", "wait": 9}], **{f"on_{command.lower()}": {"M.Command": True}})
    rig["S.Start"] = rig[f"S.{command}"] = True
    rig.scan(2)
    assert rig["S.Reason"].startswith("M.Command was refused: it needs permissive open")
    assert rig["S.Alarms.Active"] == "Fault"
    rig["S.Abort"] = True
    rig.scan(2)
    assert rig["S.Alarms.Active"] == ""


def with_a_child(**step):
    file = table([{"name": "run", "set": {"C.Start": True}, "wait": 99}, {"name": "b", "wait": 9}])
    file["sequence"]["C"] = {"step": [STEPS[0] | step]}
    rig = rig_of()
    rig.reload(file)
    rig["S.Start"] = True
    assert rig.scan(6) == 1
    return rig


def test_an_abort_ends_what_a_complete_child_has_left_on():
    rig = with_a_child()
    assert rig["C.StateText"] == "Complete"
    rig["S.Abort"] = True
    assert rig.scan() == 0


@pytest.mark.parametrize(("step", "child", "u"), [("run", "Running", 1), ("b", "Aborted", 0)])
def test_a_child_begins_anew_if_its_step_is_repeated_and_ends_if_that_is_skipped(step, child, u):
    rig = with_a_child(wait=99)
    rig["S.Hold"], rig["S.Step"], rig["S.Resume"] = True, step, True
    assert (rig.scan(6), rig["S.StateText"], rig["C.StateText"]) == (u, "Running", child)


def test_it_does_not_resume_to_wait_for_a_child_that_was_aborted():
    rig = with_a_child(wait=99)
    rig["C.Abort"] = True
    with pytest.raises(Refusal, match="C was aborted; write Skip"):
        rig["S.Resume"] = True
    rig["S.Step"], rig["S.Resume"] = "run", True
    assert rig.scan(6) == 1


def test_repeat_starts_an_aborted_child_anew():
    rig = with_a_child(wait=99)
    rig["C.Abort"] = True
    assert rig.scan(3) == 0
    rig["S.Repeat"] = True
    assert (rig.scan(6), rig["S.StateText"], rig["C.StateText"]) == (1, "Running", "Running")


def test_an_inner_sequence_is_resumed_only_with_the_one_that_started_it():
    rig = with_a_child(wait=99)
    rig["S.Hold"] = True
    with pytest.raises(Refusal, match="it is part of S; resume that instead"):
        rig["C.Resume"] = True


def test_a_start_that_an_abort_calls_off_may_still_show_at_the_contact():
    file = table([{"name": "run", "set": {"M.Command": True}, "wait": 9}])
    file["motor"]["M"] = equipment("pump", "level", "running")
    (rig := rig_of()).reload(file)
    rig.scan(12)
    rig["S.Start"] = True
    rig.scan()
    assert rig.nodes["pump"] == 1
    rig["S.Abort"] = True
    for rig.nodes["level"] in (1, 1, 0, 0):
        rig.scan()
    assert (rig["M.StateText"], rig["M.Alarms.Unacknowledged"]) == ("Stopped", 0)


FILL = [
    {"name": "fill", "set": {"V.Command": True}, "until": "Y.PV > 80"},
    {"name": "wait", "set": {"V.Command": False}, "wait": 99},
]


@pytest.mark.parametrize(("choice", "sent"), [("Skip", {0}), ("Repeat", {0, 1})])
def test_resume_does_not_open_the_fill_valve_of_a_full_tank(choice, sent):
    rig = rig_of(FILL)
    rig["S.Start"] = True
    rig.scan(5)
    rig["S.Hold"], rig.nodes["level"] = True, 90
    rig.scan(3)
    with pytest.raises(Refusal, match=r"Resume would start V; write Skip .* or Repeat"):
        rig["S.Resume"] = True
    rig[f"S.{choice}"] = True
    assert (set(rig.trace(9)), rig["S.Step"], rig["S.StateText"]) == (sent, "wait", "Running")


def test_skipping_the_last_step_starts_nothing_that_nobody_would_watch():
    rig = rig_of(STEPS[:2])
    rig["S.Start"] = True
    rig.scan(60)
    assert (rig["S.StateText"], outputs(rig)) == ("Held", (0, 0))
    rig["S.Skip"] = True
    rig.scan(9)
    assert (rig["S.StateText"], outputs(rig)) == ("Complete", (0, 0))


def test_skip_ends_the_inner_sequence_that_the_step_waits_for():
    file = table([{"name": "run", "set": {"C.Start": True}, "until": "C.State == 3"}, STEPS[2]])
    file["sequence"]["C"] = {"step": [STEPS[0] | {"wait": 99}]}
    (rig := rig_of()).reload(file)
    rig["S.Start"] = True
    assert rig.scan(6) == 1
    rig["S.Hold"] = True
    rig.scan(3)
    rig["S.Skip"] = True
    assert (set(rig.trace(6)), rig["C.StateText"], rig["S.Step"]) == ({0}, "Aborted", "heat")


def test_resume_sees_that_an_inner_sequence_would_shut_the_fill_valve():
    file = table([FILL[0], {"name": "next", "set": {"C.Start": True}}])
    file["sequence"]["C"] = {"step": FILL[1:]}
    (rig := rig_of()).reload(file)
    rig["S.Start"] = True
    rig.scan(5)
    rig["S.Hold"], rig.nodes["level"] = True, 90
    rig.scan(3)
    with pytest.raises(Refusal, match="Resume would start V"):
        rig["S.Resume"] = True


@pytest.mark.parametrize("when", ["running", "held", "down"])
def test_it_does_not_resume_without_a_valve_that_has_been_renamed(when):
    rig, renamed = filling(), json.loads(json.dumps(table()).replace('"V', '"XV'))
    rig["S.Hold"] = when == "held"
    rig = rig.stop().restarted(renamed) if when == "down" else rig
    rig.reload(renamed)
    rig.scan(3)
    with pytest.raises(Refusal, match="V, which it had started, is no longer in the file; set"):
        rig["S.Resume"] = True
    rig["S.Step"], rig["S.Resume"] = "open", True
    rig.scan(9)
    assert outputs(rig) == (1, 1)


@pytest.mark.parametrize("heating", [False, True])
def test_resume_undoes_a_hold_that_leaves_a_loop_in_manual(heating):
    steps = [*STEPS[:2], STEPS[2] | {"wait": 99}]
    rig = filling(steps=steps, on_hold={"L.Mode": "manual", "L.OUT": 5})
    rig.nodes["level"] = 90 * heating
    rig.scan(3)
    rig["S.Hold"] = True
    rig.scan(3)
    assert (rig.nodes["heat"], rig["S.Reason"]) == (5, "")
    rig["S.Resume"] = True
    rig.scan(5)
    assert (rig["S.StateText"], rig["L.ModeText"]) == ("Running", "Auto" if heating else "Off")


def test_a_change_of_mind_about_the_step_loses_nothing():
    rig = filling()
    rig["S.Hold"], rig["S.Step"] = True, "heat"
    rig.scan(5)
    assert rig["S.Reason"] == "(in another step, what the hold has stopped stays stopped)"
    rig["S.Step"], rig["S.Resume"] = "fill", True
    rig.scan(9)
    assert outputs(rig) == (1, 1)


def test_a_setpoint_that_only_the_hold_has_lowered_goes_back_after_the_pump():
    rig = filling(on_hold={"M.Command": False, "L.SP": "= L.SP - 10"})
    rig["S.Hold"] = True
    for _ in range(2):
        rig.scan(3)
        rig = rig.stop(clean=False).restarted()
    rig.scan(3)
    rig["S.Resume"], seen = True, set()
    for _ in range(9):
        rig.scan()
        seen.add((rig.nodes["pump"], rig["L.SP"]))
    assert seen == {(0, 40), (1, 40), (1, 50)}


def test_resume_waits_for_a_sequence_that_the_hold_has_started():
    file = table(on_hold={"M.Command": False, "C.Start": True})
    file["sequence"]["C"] = {"step": [{"name": "vent", "set": {"Vent.Command": True}, "wait": 1}]}
    (rig := filling()).reload(file)
    rig["S.Hold"] = True
    rig.scan(3)
    with pytest.raises(Refusal, match="C, which the hold started, has not ended"):
        rig["S.Resume"] = True
    rig.scan(12)
    rig["S.Resume"] = True


def test_a_reload_that_removes_a_finished_step_stops_nothing_and_forgets_nothing():
    rig = filling()
    rig.reload(table(STEPS[1:]))
    assert (set(rig.trace(5)), rig["S.StateText"], rig["V.Owner"]) == ({1}, "Running", "S")
    rig["S.Abort"] = True
    assert rig.scan(4) == 0


def test_a_new_setpoint_holds_it_and_the_heater_comes_to_rest_with_the_pump():
    rig = rig_of([*STEPS[:2], STEPS[2] | {"wait": 99}])
    rig["S.Start"], rig.nodes["level"] = True, 90
    rig.scan(12)
    assert rig.nodes["heat"] > 0
    rig["L.SP"] = 70
    rig.scan(3)
    assert (rig.nodes["heat"], rig.nodes["pump"], rig["L.SP"]) == (0, 0, 70)


def test_resume_undoes_a_holds_setpoint_but_starts_nothing_that_a_person_had_started():
    rig = rig_of([{"name": "idle", "wait": 99}], on_hold={"L.SP": 20, "Vent.Command": False})
    rig["Vent.Command"], rig["S.Start"], rig["S.Hold"] = True, True, True
    rig.scan(3)
    assert (rig["L.SP"], rig.nodes["v"]) == (20, 0)
    assert rig["S.Reason"] == "(it did not start Vent, so Resume leaves that stopped)"
    rig["S.Resume"] = True
    rig.scan(5)
    assert (rig["L.SP"], rig.nodes["v"], rig["S.Reason"]) == (50, 0, "")


def test_a_restart_rests_even_what_on_hold_leaves_on():
    rig = rig_of([*STEPS[:2], STEPS[2] | {"wait": 99}], on_hold={})
    rig["S.Start"], rig.nodes["level"] = True, 90
    rig.scan(12)
    rig = rig.restarted()
    rig.scan()
    assert (rig.nodes["heat"], outputs(rig)) == (0, (0, 0))


@pytest.mark.parametrize("depth", [20, 21, 150])
def test_the_depth_of_nesting_is_limited(depth):
    file = table([{"name": "a", "set": {"V.Command": True}, "wait": 99}])
    names = ["S", *(f"S{level}" for level in range(1, depth))]
    for inner, outer in pairwise(names):
        file["sequence"][outer] = {
            "step": [{"name": "a", "set": {f"{inner}.Start": True}, "wait": 99}]
        }
    rig = rig_of()
    if depth > 20:
        with pytest.raises(BadInput, match="nests sequences more than 20 deep"):
            rig.reload(file)
        return
    rig.reload(file)
    rig[f"{names[-1]}.Start"] = True
    assert rig.scan(30) == 1
    rig[f"{names[-1]}.Abort"] = True
    assert rig.scan() == 0


def test_a_child_in_trouble_gives_its_parent_the_cause_and_one_remedy():
    rig = with_a_child(until="Y.PV > 80", timeout=1)
    rig.scan(10)
    assert rig["S.Reason"] == "C: step open did not end within 1 s; write Resume or Abort"


def test_export_leaves_out_what_it_has_set(tmp_path):
    rig = rig_of([STEPS[2] | {"wait": 9}])
    rig["S.Start"], rig["L.Controllers.main.kp"] = True, 3
    rig.scan(3)
    (file := tmp_path / "plc.toml").write_text(tomlkit.dumps(table([STEPS[2] | {"wait": 9}])))
    loop = tomlkit.parse(with_live_tuning(Document.read(file), rig.restarted().stored))["loop"]["L"]
    assert (loop["mode"], loop["controllers"]["main"]["kp"]) == ("off", 3)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"set": {"V.command": True}}, r"step\[1\].set.'V.command': no such tag; did you mean"),
        ({"set": {"V.State": 1}}, "V.State is read-only"),
        ({"set": {"V.Reset": True}}, "only a person may write V.Reset"),
        ({"set": {"Y.Force.On": True}}, "only a person may write"),
        ({"set": {"L.Mode": "automatic"}}, "did you mean 'Auto'"),
        ({"set": {"L.SP": 500}}, "500 is outside 0 to 100"),
        ({"set": {"L.SP": "= 1 +"}}, "cannot be read"),
        ({"set": {"S.Hold": True}}, "S.Hold is its own tag"),
        ({"until": "Y.Pv > 1"}, r"step\[1\].until.expression: 'Y.Pv': no such tag"),
        ({"next": "frist"}, "there is no step 'frist'; did you mean 'first'"),
        ({"name": "end"}, "'end' completes a sequence; choose another"),
        ({"wait": 10, "timeout": 5}, r"step\[1\].timeout: would always run out"),
    ],
)
def test_a_wrong_step_is_explained(step, message):
    with pytest.raises(BadInput, match=message):
        rig_of([{"name": "first", **step}])


def test_a_valve_that_a_stalled_device_has_not_opened_does_not_open_in_the_hold():
    steps = [{"name": "fill", "set": {"V.Command": True, "M.Command": True}, "wait": 60}]
    table = unit_table(
        valve={"V": equipment("u")},
        motor={"M": equipment("v", permissives={"asked": {"expression": "V.Command"}})},
        sequence={"S": {"step": steps}},
    )
    rig = Rig(table, u=0, nodes={"v": 0})
    rig.scan(3)
    rig.plant.state = "frozen"
    rig["S.Start"] = True
    rig.scan(3)
    assert rig["V.Command"]
    rig["S.Hold"] = True
    rig.scan(2)
    rig.plant.state = "up"
    assert set(rig.trace(10)) == {0}
