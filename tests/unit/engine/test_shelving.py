"""Shelving and suppression hide an alarm from the operator, and change nothing else."""

import math

import pytest

from plcsvc.core.errors import BadInput
from plcsvc.core.tags import Refusal
from plcsvc.service.alarms import AlarmList
from tests.rig import Rig, condition, loop_table, plc_table

HIGH = "Alarms.High"


def hot(**keys):
    rig = Rig(y=90, nodes={"idle": 0}, stored={}, alarms={"high": {"limit": 80, **keys}})
    rig.scan()
    return rig


def state(rig):
    return rig[f"{HIGH}.Active"], rig[f"{HIGH}.Acked"], rig["Alarms.Active"]


def journal(rig):
    entries = AlarmList().follow(rig.engine.context.take_alarms())
    return [f"{each.action} {each.user}".strip() for each in entries if each.action]


def test_a_shelved_alarm_calls_nobody_until_its_time_is_up():
    rig = hot()
    rig[f"{HIGH}.ShelveFor"] = 10
    assert (state(rig), rig[f"{HIGH}.Shelved"]) == ((True, True, ""), True)
    for rig.nodes["y"] in (50, 90):
        rig.scan(40)
    assert (state(rig), rig[f"{HIGH}.ShelveFor"]) == ((True, True, ""), pytest.approx(2))
    rig.scan(20)
    assert (state(rig), rig[f"{HIGH}.Shelved"]) == ((True, False, "High"), False)
    assert journal(rig) == ["came", "shelved test", "returned", "came", "unshelved", "came"]


def test_a_one_shot_shelving_ends_when_the_alarm_does():
    rig = hot()
    rig[f"{HIGH}.ShelveOnce"] = True
    for rig.nodes["y"] in (90, 50, 90):
        rig.scan()
    assert journal(rig) == ["came", "shelved test", "returned", "unshelved", "came"]


@pytest.mark.parametrize(("tag", "value"), [("ShelveFor", 1), ("ShelveOnce", True)])
def test_an_alarm_may_be_kept_from_being_shelved(tag, value):
    rig = hot(max_shelve=0)
    with pytest.raises(Refusal):
        rig[f"{HIGH}.{tag}"] = value
    assert state(rig) == (True, False, "High")


@pytest.mark.parametrize(("outage", "left"), [(30, 50), (math.inf, 80), (500, 0)])
def test_a_shelving_outlives_a_restart_less_the_time_down(outage, left):
    rig = hot()
    rig[f"{HIGH}.ShelveFor"] = 100
    rig.scan(200)
    again = rig.restarted(outage=outage)
    again.scan()
    assert again[f"{HIGH}.ShelveFor"] == pytest.approx(left, abs=1.2)
    assert again[f"{HIGH}.Acked"] is bool(left)


def test_a_reload_keeps_a_shelving_within_the_new_limit():
    rig = hot()
    rig[f"{HIGH}.ShelveFor"] = 100
    rig.reload(plc_table(L=loop_table(alarms={"high": {"limit": 80, "max_shelve": 5}})))
    rig.scan(40)
    assert rig[f"{HIGH}.Shelved"]
    rig.scan(11)
    assert state(rig) == (True, False, "High")


def test_a_shelved_interlock_still_trips():
    rig = Rig(u=40, nodes={"hot": 0}, out={"safe": 7}, interlocks={"hot": condition("hot")})
    rig["Alarms.Interlock.ShelveFor"] = 60
    rig.nodes["hot"] = 1
    rig.scan()
    assert (rig.nodes["u"], rig["Alarms.Unacknowledged"]) == (7, 0)


def test_a_suppression_holds_only_while_its_signal_is_true_and_trusted():
    rig = hot(suppress_when=condition("idle"))
    seen = []
    for rig.nodes["idle"] in (1, math.nan, 1, 0):
        rig.scan(2)
        seen.append((rig[f"{HIGH}.Suppressed"], rig[f"{HIGH}.Acked"]))
    assert seen == [(True, True), (False, False)] * 2


def test_a_loops_own_mode_can_suppress_its_alarm():
    rig = hot(suppress_when={"tag": "L.ActualMode", "equals": False})
    rig["Mode"] = 0
    rig.scan(2)
    assert state(rig) == (True, True, "")
    rig["Mode"] = 1
    rig.scan(2)
    assert state(rig) == (True, False, "High")
    with pytest.raises(
        BadInput, match=r"high.suppress_when.tag: no such tag; did you mean 'L.Mode'"
    ):
        hot(suppress_when={"tag": "L.Mod"})


def test_a_suppression_by_the_loops_mode_outlasts_a_restart_and_a_lost_device():
    rig = hot(suppress_when={"tag": "L.ActualMode", "equals": False})
    rig["Mode"] = 0
    rig.scan(20)
    rig = rig.restarted()
    rig.scan(5)
    assert (state(rig), journal(rig)) == ((True, True, ""), [])
    rig.plant.state = "lost"
    rig.scan(5)
    assert (rig["ModeText"], rig[f"{HIGH}.Acked"]) == ("Fault", True)


def test_the_delay_starts_afresh_when_a_suppression_ends():
    rig = hot(suppress_when=condition("idle"), delay=1)
    rig.nodes["idle"] = 1
    rig.scan(30)
    rig.nodes["idle"] = 0
    rig.scan(10)
    assert state(rig) == (True, True, "")
    rig.scan()
    assert state(rig) == (True, False, "High")


def test_every_change_is_reported_though_nobody_takes_them_for_a_while():
    rig = hot()
    for rig.nodes["y"] in (50, 90) * 20:
        rig.scan()
    rig[f"{HIGH}.Comment"] = "seen"
    rig["Alarms.Acknowledge"] = True
    assert journal(rig) == [
        "came",
        *["returned", "came"] * 20,
        "commented test",
        "acknowledged test",
    ]
    with pytest.raises(Refusal, match="not valid Unicode"):
        rig[f"{HIGH}.Comment"] = "\ud800"
