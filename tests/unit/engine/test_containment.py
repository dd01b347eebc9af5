"""A block that raises takes its fault action and says why, and the others never notice."""

import pytest

from plcsvc.blocks.loop.definition import LoopDefinition
from plcsvc.core.errors import BadInput
from plcsvc.core.quality import INTERNAL_ERROR
from plcsvc.core.tags import Refusal
from tests.rig import Rig, condition, loop_table, plc_table, signal, upstream


def explode(*_, **__):
    raise ZeroDivisionError("a slip")


def two_loops(**keys):
    other = loop_table(on_stop="safe") | {"out": signal("v", safe=7)}
    table = plc_table(L=loop_table(out={"safe": 3}, **keys), M=other)
    rig = Rig(table, y=40, u=50, nodes={"v": 50, "trip": 0}, stored={})
    rig.expects_failures = True
    rig.scan(3)
    return rig


@pytest.mark.parametrize("on_fault", ["hold", "safe"])
@pytest.mark.parametrize("where", ["inputs", "pv_alarms"])
def test_it_takes_its_fault_action_and_its_neighbour_goes_on_as_before(on_fault, where):
    rig, calm = two_loops(on_fault=on_fault), two_loops()
    expected = 3 if on_fault == "safe" else rig.nodes["u"]
    getattr(rig.loop, where).update = explode
    for _ in range(5):
        calm.scan()
        assert (rig.scan(), rig.nodes["v"]) == (expected, calm.nodes["v"])
        assert (rig["ModeText"], rig["Alarms.Active"]) == ("Fault", "Fault")
        assert "ZeroDivisionError: a slip" in rig["Reason"]
    del getattr(rig.loop, where).update
    assert (rig.scan(5), rig["ModeText"], rig["Alarms.Active"]) == (expected, "Manual", "Fault")
    rig["Mode"] = 2
    assert (rig.scan(5) > expected, rig["Alarms.Active"], rig["Reason"]) == (True, "", "")


@pytest.mark.parametrize("where", ["pv", "pv_alarms"])
def test_its_interlock_still_acts(where):
    rig = two_loops(interlocks={"hot": condition("trip", value=1)})
    getattr(rig.loop, where).update = explode
    rig.scan()
    rig.nodes["trip"] = 1
    assert rig.scan() == 1


def test_its_primary_hears_that_it_is_not_listening():
    rig = Rig(plc_table(L=loop_table(mode="cascade"), P=upstream("y", setpoint_of="L")), y=40)
    rig.expects_failures = True
    rig.scan(3)
    rig.loop.inputs.update = explode
    rig.scan(2)
    assert (rig["P.Reason"], rig["P.Alarms.Active"]) == ("L is in Fault", "")


def test_a_command_that_raises_is_refused():
    rig = two_loops(on_fault="safe")
    rig.loop.sp.set = explode
    with pytest.raises(Refusal, match="a slip"):
        rig["SP"] = 1
    assert rig.scan() == 3


def test_a_tag_that_raises_is_bad_and_hides_no_other():
    rig = two_loops()
    del rig.loop.sp.working
    readings = rig.engine.changes()
    assert (readings["L.WorkingSP"], readings["M.PV"]) == ((0, INTERNAL_ERROR), (40, 0))
    assert "working" in rig["Reason"]


def test_the_others_are_stored_and_stopped():
    rig = two_loops()
    rig.loop.save = rig.loop.shut_down = explode
    rig["M.SP"] = 12
    assert (rig.stop().nodes["v"], rig.restarted()["M.SP"]) == (7, 12)


def test_a_fault_action_that_did_not_arrive_gives_way_to_an_interlock():
    rig = two_loops(on_fault="safe", interlocks={"hot": condition("trip", value=1)})
    rig.plant.refuses = lambda value: value == 3
    rig.loop.pv_alarms.update = explode
    rig.scan()
    del rig.loop.pv_alarms.update
    rig.nodes["trip"] = 1
    assert rig.scan() == 1


def test_an_exception_behind_an_inlet_is_the_receivers():
    rig = Rig(plc_table(L=loop_table(mode="cascade"), P=upstream("y", setpoint_of="L")), y=40)
    rig.expects_failures = True
    rig.scan(3)
    rig.loop.sp.follow = explode
    rig.scan()
    assert (list(rig.engine.context.failures), rig["Alarms.Active"]) == (["L"], "Fault")


def test_a_save_that_keeps_raising_is_one_failure():
    rig = two_loops()
    rig.loop.save = explode
    rig["SP"] = 12
    rig.scan(20)
    assert (rig.log.count("L: an error in its code"), rig["ModeText"]) == (1, "Fault")


def test_a_block_that_cannot_be_built_leaves_a_reload_undone(monkeypatch):
    rig = two_loops()
    monkeypatch.setattr(LoopDefinition, "build", explode)
    with pytest.raises(BadInput, match=r"loop\.L: cannot be built: ZeroDivisionError"):
        rig.redescribe()
    assert (rig.scan() > 50, rig["ModeText"]) == (True, "Auto")
