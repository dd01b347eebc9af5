"""Restarts and reloads."""

import math

import pytest

from plcsvc.core.errors import BadInput
from plcsvc.engine.context import STATE_LOST
from tests.rig import TUNINGS, Rig, condition, loop_table, plc_table, signal, upstream

PI = {"type": "pid", "kp": 2, "ti": 8}
every_law = pytest.mark.parametrize("law", TUNINGS.values(), ids=TUNINGS)


def test_what_was_written_is_there_before_the_first_scan():
    rig = Rig(controllers={"main": PI, "other": PI}, alarms={"high": 80}, stored={})
    written = {
        "SP": 61,
        "Mode": 1,
        "Controller": "other",
        "Controllers.main.kp": 7,
        "Limits.OUTHigh": 90,
        "Alarms.High.Limit": 85,
    }
    rig.scan()
    for name, value in written.items():
        rig[name] = value
    rig["OUT"] = 33
    again = rig.restarted().restarted()
    assert {name: again[name] for name in written} == written
    assert again.scan() == 33


@every_law
def test_a_restart_has_no_bump_and_the_setpoint_is_reached(law):
    rig = Rig(law=law, stored={})
    last = rig.control(4)[-1]
    rig = rig.restarted()
    assert rig.control(300)[0] == pytest.approx(last)
    assert rig["PV"] == pytest.approx(50, abs=0.1)


def test_a_parameter_edited_in_the_file_wins_and_the_log_says_so():
    rig = Rig(law=PI, stored={})
    rig["Controllers.main.kp"], rig["Controllers.main.ti"] = 7, 20
    rig = rig.restarted(plc_table(L=loop_table(PI | {"kp": 3}, sp=10)))
    assert (rig["Controllers.main.kp"], rig["Controllers.main.ti"], rig["SP"]) == (3, 20, 50)
    assert "L.Controllers.main.kp: the file now says 3.0, which replaces 7.0" in rig.log
    assert rig.restarted(plc_table(L=loop_table(PI)))["Controllers.main.kp"] == 2


def test_a_profile_goes_on_from_where_it_was():
    rig = Rig(profile={"segments": [{"to": 90, "over": 40}], "autostart": True}, stored={})
    rig.control(20.05)
    again = rig.restarted()
    again.scan()
    assert again["Profile.StateText"] == "Running"
    assert again["SP"] == pytest.approx(rig["SP"], abs=1.1)  # it is retained every second


def test_estimates_are_retained():
    rig = Rig(law=TUNINGS["adaptive_pid"], stored={})
    rig.control(30, gain=2)
    rig["SP"] = 40
    learned = rig.loop.laws.selected.law.knowledge()
    assert learned != Rig(law=TUNINGS["adaptive_pid"]).loop.laws.selected.law.knowledge()
    assert rig.restarted().loop.laws.selected.law.knowledge() == learned


@pytest.mark.parametrize("state", [{"mode": 77}, "text", {"mode": 1, "shed_by": "", "sp": []}])
def test_unusable_state_is_reported_and_control_goes_on(state):
    rig = Rig(stored={"loop/L": state})
    assert "unusable" in rig.log
    rig["Mode"] = 2
    rig.control(100)
    assert rig["PV"] == pytest.approx(50, abs=0.1)


@every_law
def test_a_reload_to_any_law_has_no_bump(law):
    rig = Rig(law=PI, alarms={"low": 45})
    rig["SP"] = 60
    last = rig.control(3)[-1]
    rig["Alarms.Acknowledge"] = True
    rig.reload(plc_table(L=loop_table(law, alarms={"low": 46})))
    assert (rig["SP"], rig["Alarms.Active"], rig["Alarms.Unacknowledged"]) == (60, "Low", 0)
    assert rig.control(300)[0] == pytest.approx(last)
    assert rig["PV"] == pytest.approx(60, abs=0.1)


def test_a_reload_leaves_the_other_loops_exactly_alone():
    other = loop_table() | {"pv": signal("a"), "out": signal("b")}
    rigs = [Rig(plc_table(L=loop_table(), M=other), nodes={"a": 0, "b": 0}) for _ in range(2)]
    for rig in rigs:
        rig.control(2)
    rigs[0].reload(plc_table(L=loop_table(), M=other | {"sp_rate": 1}))
    assert rigs[0].control(5) == rigs[1].control(5)


def test_a_primary_can_be_added_and_taken_away():
    rig = Rig(y=50, u=50, nodes={"z": 10})
    rig.scan()
    rig.reload(plc_table(L=loop_table(), P=upstream("z", setpoint_of="L")))
    rig["Mode"] = 3
    assert rig.scan() == pytest.approx(50)
    rig.scan(5)
    assert rig["SP"] > 50
    rig.reload(plc_table(L=loop_table()))
    rig.scan()
    assert (rig["ModeText"], rig["Reason"]) == ("Auto", "it has no primary any more")
    assert "P.PV" not in rig.engine.tags


def test_a_reload_that_fails_changes_nothing():
    rig = Rig()
    rig.scan()
    blocks = rig.engine.blocks
    with pytest.raises(BadInput, match="sample_period"):
        rig.reload(plc_table(L=loop_table(TUNINGS["adaptive_pid"] | {"sample_period": 0.01})))
    assert rig.engine.blocks == blocks


@pytest.mark.parametrize("mode", [1, 2])
def test_an_output_that_a_reload_moves_is_made_safe_and_the_new_one_is_not_bumped(mode):
    keys = {"on_fault": "safe", "out": {"safe": 0}}
    rig = Rig(y=50, u=44, nodes={"v": 10}, **keys)
    rig.scan()
    rig["Mode"] = mode
    rig.reload(plc_table(L=loop_table(**keys) | {"out": signal("v", safe=0)}))
    rig.scan()
    assert (rig.nodes["u"], rig.nodes["v"], rig["OUT"]) == (0, 10, 10)


def test_a_manual_output_is_not_restored_onto_another_node():
    rig = Rig(u=44, nodes={"v": 10}, mode="manual", stored={})
    rig.scan()
    rig["OUT"] = 45
    rig = rig.restarted(plc_table(L=loop_table() | {"out": signal("v")}))
    rig.scan()
    assert (rig["ModeText"], rig.nodes["v"]) == ("Manual", 10)


@pytest.mark.parametrize("mode", [0, 1, 2])
def test_clients_see_nothing_of_a_reload_but_what_it_changed(mode):
    rig = Rig(y=50, u=44, law=PI)
    rig["Mode"] = mode
    rig.scan(2)
    before = rig.changes()
    rig.reload(plc_table(L=loop_table(PI | {"kp": 7})))
    changed = [name for name, reading in rig.changes().items() if reading != before[name]]
    assert changed == ["L.Controllers.main.kp"]


def test_what_changes_by_itself_in_auto_is_retained():
    profile = {"segments": [{"to": 90, "rate": 1}], "autostart": True}
    rig = Rig(profile=profile, stored={})
    rig.scan(100)
    assert rig.restarted()["SP"] == pytest.approx(rig["SP"], abs=1.1)
    rig = Rig(out={"cycle": 1}, y=49, stored={})
    rig.scan(100)
    assert rig.restarted().loop.output.stage.position() == pytest.approx(rig["OUT"], abs=0.3)
    rig = Rig(controllers={"main": PI, "spare": PI}, fallback="spare", stored={})
    rig.scan(100)
    rig.loop.laws.selected.law.compute = None
    rig.scan()
    assert rig.restarted()["Controller"] == "spare"


@pytest.mark.parametrize("change", [Rig.redescribe, Rig.restarted], ids=["reload", "restart"])
def test_a_frozen_sensor_is_not_trusted_again(change):
    rig = Rig(pv={"stale": 3}, y=20, stored={})
    held = rig.scan(40)
    rig = change(rig) or rig
    assert (set(rig.trace(40)), rig["ModeText"]) == ({held}, "Fault")


def test_a_reload_that_changes_the_tuning_forgets_no_timer():
    keys = {"pv": {"stale": 3}, "alarms": {"low": {"limit": 30, "delay": 2}}}
    rig = Rig(y=20, **keys)
    rig.scan(15)
    rig.reload(plc_table(L=loop_table(PI | {"kp": 9}, **keys)))
    rig.scan(6)
    assert rig["Alarms.Active"] == "Low"
    rig.scan(10)
    assert rig["ModeText"] == "Fault"


@pytest.mark.parametrize("while_running", [True, False])
def test_a_new_loop_with_an_old_name_starts_from_the_file(while_running):
    other = loop_table() | {"pv": signal("a"), "out": signal("b")}
    nodes = {"a": 0, "b": 0, "y3": 0, "u3": 7}
    rig = Rig(plc_table(L=loop_table(PI, mode="manual"), M=other), nodes=nodes, stored={})
    rig.scan()
    rig["Mode"], rig["SP"], rig["Controllers.main.kp"] = 2, 90, 9
    namesake = loop_table(PI, mode="manual", sp=20) | {"pv": signal("y3"), "out": signal("u3")}
    for table in (plc_table(M=other), plc_table(L=namesake, M=other)):
        rig = (rig.reload(table) or rig) if while_running else rig.restarted(table)
        rig.scan(5)
    assert [rig[tag] for tag in ("ModeText", "SP", "Controllers.main.kp")] == ["Manual", 20, 2]
    assert rig.nodes["u3"] == 7


def test_a_loop_that_was_off_stays_off_on_nodes_that_are_spelt_anew():
    rig = Rig(nodes={"Y": 0, "U": 0}, stored={})
    rig["Mode"] = 0
    rig = rig.restarted(plc_table(L=loop_table() | {"pv": signal("Y"), "out": signal("U")}))
    assert rig["Mode"] == 0


@pytest.mark.parametrize("change", [Rig.reload, Rig.restarted], ids=["reload", "restart"])
def test_a_relay_keeps_its_share_across_a_change_of_range(change):
    rig = Rig(mode="manual", out={"range": [0, 3000], "cycle": 1}, stored={})
    rig.scan()
    rig["OUT"] = 600
    rig.scan()
    rig = change(rig, plc_table(L=loop_table(mode="manual", out={"cycle": 1}))) or rig
    assert sum(rig.trace(100)) == pytest.approx(20, abs=1)


@pytest.mark.parametrize(
    ("pv", "mode", "sp"),
    [
        ({"range": [0, 200], "unit": "°C"}, "Manual", 50),
        ({"range": [0, 200], "unit": "°F"}, "Auto", 122),
        ({"range": [32, 392], "unit": "degF"}, "Auto", 122),
    ],
)
def test_a_setpoint_is_not_carried_into_another_unit(pv, mode, sp):
    rig = Rig(sp=122, y=122, u=30, pv={"range": [32, 392], "unit": "°F"})
    rig.scan()
    rig.reload(plc_table(L=loop_table(sp=50, pv=pv)))
    assert (rig.scan(5), rig["ModeText"], rig["SP"]) == (30, mode, sp)


def test_a_latch_outlasts_a_new_name_for_its_interlock():
    def table(name):
        return plc_table(L=loop_table(interlocks={name: condition("t", value=0, latch=True)}))

    rig = Rig(table("hot"), u=40, nodes={"t": 1})
    rig.scan()
    rig.nodes["t"] = 0
    rig.reload(table("too_hot"))
    assert (rig.scan(5), rig["Interlocks.too_hot.Tripped"]) == (0, True)


def test_a_refused_value_is_not_forgotten_at_a_change_of_range():
    rig = Rig(y=40, u=59, on_fault="safe", out={"safe": 0})
    rig.plant.refuses, rig.plant.blames_the_value = lambda value: value > 60, True
    rig.scan(20)
    rig.reload(plc_table(L=loop_table(on_fault="safe", out={"safe": 0, "range": [0, 120]})))
    assert (set(rig.trace(20)), rig["ModeText"]) == ({0}, "Fault")


@pytest.mark.parametrize("mode", [0, 1])
@pytest.mark.parametrize("how", ["reload", "restart", "removed first"])
def test_a_new_loop_waits_in_the_mode_in_which_its_output_was_left(mode, how):
    other = loop_table() | {"out": signal("v")}
    loop = loop_table(out={"safe": 0})
    rig = Rig(plc_table(Old=loop, M=other), nodes={"v": 0}, stored={})
    rig.scan()
    rig["Old.Mode"] = mode
    if how == "removed first":
        rig.reload(plc_table(M=other))
    renamed = plc_table(L=loop, M=other)
    rig = (rig.reload(renamed) or rig) if how == "reload" else rig.restarted(renamed)
    assert (set(rig.trace(10)), rig["Mode"], rig["M.Mode"]) == ({0}, mode, 2)
    assert "another loop had left" in rig["Reason"]
    rig["Mode"] = 2
    assert rig.restarted()["Mode"] == 2


@pytest.mark.parametrize(
    "out", [{}, {"cycle": 1}, {"initial": 50}], ids=["valve", "relay", "blind"]
)
def test_with_a_state_that_is_not_trusted_a_loop_moves_nothing_and_alarms(out):
    rig = Rig(mode="manual", out=out, stored={})
    rig.scan()
    rig["OUT"] = 80
    rig.engine.context.retained.put(STATE_LOST, "the disk was on fire")
    rig = rig.restarted()
    rig.nodes["u"] = math.nan if "initial" in out else 0
    rig.scan(20)
    assert {value for _, value in rig.received} <= {0}
    assert ("on fire" in rig["Reason"], rig["Alarms.Active"]) == (True, "Fault")


def test_a_latch_keeps_the_output_through_a_stop_before_the_first_scan():
    interlocks = {"hot": condition("t", value=100, latch=True)}
    rig = Rig(interlocks=interlocks, on_stop="safe", out={"safe": 0}, nodes={"t": 1}, stored={})
    rig.scan(2)
    rig = rig.restarted()
    rig.stop()
    assert rig.nodes["u"] == 100


def test_a_loop_that_is_added_after_a_start_without_trust_waits_too():
    other = loop_table() | {"out": signal("v")}
    rig = Rig(plc_table(M=other), nodes={"v": 0}, stored={})
    rig.engine.context.retained.put(STATE_LOST, "the disk was on fire")
    rig = rig.restarted()
    rig.scan()
    rig["M.Mode"] = 2
    rig.reload(plc_table(L=loop_table(), M=other | {"sp": 1}))
    assert (set(rig.trace(10)), rig["ModeText"], rig["M.ModeText"]) == ({0}, "Manual", "Auto")


def test_a_primary_that_is_renamed_in_manual_stays_in_manual():
    def table(primary):
        outer = loop_table() | {"pv": signal("z"), "out": {"setpoint_of": "L", "range": [0, 100]}}
        return plc_table(L=loop_table(mode="cascade"), **{primary: outer})

    rig = Rig(table("P"), nodes={"z": 0}, stored={})
    rig.scan(3)
    rig["P.Mode"] = 1
    rig = rig.restarted(table("Q"))
    rig.scan(5)
    assert rig["Q.ModeText"] == "Manual"


def test_a_device_that_first_answers_at_the_stop_gets_the_value_of_a_tripped_interlock():
    rig = Rig(interlocks={"hot": condition("t", value=10)}, u=70, nodes={"t": 1})
    rig.plant.state = "lost"
    rig.scan(2)
    rig.plant.state = "up"
    assert rig.stop().nodes["u"] == 10


def test_a_retained_number_is_not_taken_for_the_flag_that_was_written_before_it():
    rig = Rig()
    rig["Controllers.main.anti_windup"] = False
    rig["Controllers.main.setpoint_weight"] = 0.0
    assert rig.restarted()["Controllers.main.setpoint_weight"] == 0


def test_a_new_loop_waits_in_manual_on_an_output_whose_interlock_was_latched():
    loop = loop_table(out={"safe": 0}, interlocks={"hot": condition("hot", latch=True)})
    rig = Rig(plc_table(Old=loop), y=20, nodes={"hot": 1}, stored={})
    rig.scan(2)
    rig.nodes["hot"] = 0
    rig.scan(2)
    rig.reload(plc_table(L=loop))
    assert (set(rig.trace(10)), rig["ModeText"]) == ({0}, "Manual")


@pytest.mark.parametrize(("on_fault", "left_at"), [("safe", 0), ("hold", 100)])
def test_a_loop_that_may_not_resume_after_a_power_cut_takes_its_fault_action(on_fault, left_at):
    loop = loop_table(out={"safe": 0}, on_fault=on_fault, resume="manual", sp=100)
    rig = Rig(plc_table(L=loop), y=0, stored={})
    assert rig.scan(600) == 100
    rig = rig.restarted()
    assert (set(rig.trace(10)), rig["ModeText"]) == ({left_at}, "Manual")
    rig["OUT"] = 30
    assert rig.scan() == 30
