"""What every kind of block with an output must do, judged by what the device holds.

The tests run over the catalogue. A new kind fails the first until it has a line in `TABLES`; or, if
it drives no output, in `WITHOUT_OUTPUTS`.
"""

from contextlib import suppress

import pytest

from plcsvc.blocks.catalogue import KINDS
from plcsvc.core.quality import SENSOR_FAILURE
from plcsvc.core.tags import Refusal
from plcsvc.parts.output_block import OutputBlock
from tests.rig import condition, equipment, loop_table, signal, unit_table
from tests.unit.blocks.owners import ModelFreeRig

MPC = {
    "sample_period": 1,
    "horizon": 10,
    "manipulated": {"u": signal("u", safe=0)},
    "controlled": {"y": signal("y", sp=50)},
    "model": {"y": {"u": {"gain": 1, "time_constant": 3}}},
}
BATCH = {
    "duration": 60,
    "sample_period": 1,
    "model": "none.json",
    "inputs": {"u": signal("u", first=40, idle=0, step=1)},
    "tracked": {"y": signal("y", noise=1, reference=50, tolerance=1)},
}
# For each kind: a block X whose output is the node u, and the writes that switch that on.
TABLES = {
    "loop": (loop_table(mode="off", out={"safe": 0}), {"X.Mode": 1, "X.OUT": 40}),
    "mpc": (MPC | {"mode": "off"}, {"X.Mode": 1, "X.Manipulated.u.OUT": 40}),
    "batch": (BATCH, {"X.Mode": 1, "X.Inputs.u": 40}),
    "signal": ({"output": signal("u", safe=0)}, {"X.PV": 40}),
    "valve": (equipment("u"), {"X.Command": True}),
    "motor": (equipment("u", min_on=60), {"X.Command": True}),
}
WITHOUT_OUTPUTS = {"sequence", "program", "device"}
WITH_OUTPUTS = [kind.table for kind in KINDS if kind.table not in WITHOUT_OUTPUTS]
INTERLOCKED = [k.table for k in KINDS if "interlocks" in k.Settings.model_fields]

every_kind = pytest.mark.parametrize("kind", WITH_OUTPUTS)
by_anyone = pytest.mark.parametrize("by", ["hand", "sequence"])


def table_of(kind):
    block, writes = TABLES[kind]
    trip = {"interlocks": {"t": condition("trip", device="far")}} if kind in INTERLOCKED else {}
    sequence = {"S": {"step": [{"name": "on", "set": writes, "wait": 99}]}}
    return unit_table(**{kind: {"X": block | trip}}, sequence=sequence)


def rig_of(kind):
    return ModelFreeRig(table_of(kind), nodes={"trip": 0}, stored={})


def try_to_switch_on(rig, kind):
    with suppress(Refusal):
        for tag, value in TABLES[kind][1].items():
            rig[tag] = value


def switched_on(kind, by="hand"):
    rig = rig_of(kind)
    assert rig.scan(3) == 0
    if by == "hand":
        try_to_switch_on(rig, kind)
    else:
        rig["S.Start"] = True
    assert rig.scan(4) > 0
    return rig


@every_kind
def test_it_is_built_on_the_one_core(kind):
    assert isinstance(rig_of(kind).engine.named["X"], OutputBlock)


@every_kind
@pytest.mark.parametrize("end", ["Hold", "Abort", "removed", "fails"])
def test_it_rests_when_its_owner_does_not_run(kind, end):
    rig = switched_on(kind, by="sequence")
    if end == "removed":
        rig.reload(table_of(kind) | {"sequence": {}})
    elif end == "fails":
        rig.expects_failures, rig.engine.named["S"].steps = True, None
    else:
        rig[f"S.{end}"] = True
    assert set(rig.trace(5)) == {0}
    assert set(rig.restarted().trace(5)) == {0}


@every_kind
@pytest.mark.parametrize("meanwhile", [None, "a reload", "a kill"])
def test_resume_puts_it_back(kind, meanwhile):
    rig = switched_on(kind, by="sequence")
    before, rig["S.Hold"] = rig.nodes["u"], True
    rig.scan(3)
    if meanwhile == "a reload":
        rig.redescribe()
    elif meanwhile:
        rig = rig.stop(clean=False).restarted()
    assert set(rig.trace(3)) == {0}
    rig["S.Resume"] = True
    assert (rig.scan(8), rig["S.StateText"]) == (before, "Running")


@every_kind
@by_anyone
@pytest.mark.parametrize("trouble", ["lost", "refusing"])
def test_a_device_that_comes_back_gets_the_safe_value_and_no_earlier_write(kind, by, trouble):
    rig = switched_on(kind, by)
    rig.plant.state = "lost" if trouble == "lost" else "up"
    rig.plant.refuses = lambda _: trouble == "refusing"
    rig.scan(3)
    assert rig["X.Alarms.Fault.Active"]
    try_to_switch_on(rig, kind)
    rig.scan(3)
    rig.plant.state, rig.plant.refuses = "up", lambda _: False
    assert set(rig.trace(5)) == {0}
    assert rig["S.StateText"] == ("Held" if by == "sequence" else "Idle")


@pytest.mark.parametrize("kind", INTERLOCKED)
@by_anyone
@pytest.mark.parametrize("cause", ["tripped", "bad", "lost"])
def test_an_interlock_makes_it_safe_at_once_and_it_stays_so(kind, by, cause):
    rig = switched_on(kind, by)
    rig.nodes["trip"], rig.far.state = cause == "tripped", "lost" if cause == "lost" else "up"
    rig.qualities |= {"trip": SENSOR_FAILURE} if cause == "bad" else {}
    assert (rig.scan(), rig["X.Alarms.Interlock.Active"]) == (0, True)
    try_to_switch_on(rig, kind)
    assert set(rig.trace(3)) == {0}
    rig.nodes["trip"], rig.far.state = 0, "up"
    rig.qualities.clear()
    assert set(rig.trace(5)) == {0}


@pytest.mark.parametrize("kind", INTERLOCKED)
def test_nothing_starts_before_an_interlocks_device_has_answered(kind):
    rig = rig_of(kind)
    rig.far.state = "connecting"
    rig.scan(3)
    try_to_switch_on(rig, kind)
    assert set(rig.trace(5)) == {0}
    rig.far.state = "up"
    assert set(rig.trace(5)) == {0}


@every_kind
@by_anyone
def test_a_reload_moves_nothing(kind, by):
    rig = switched_on(kind, by)
    before = rig.nodes["u"]
    rig.redescribe()
    assert set(rig.trace(5)) == {before}


@every_kind
@pytest.mark.parametrize("device", ["up", "lost"])
def test_a_reload_that_removes_it_makes_it_safe_and_holds_its_owner(kind, device):
    rig = switched_on(kind, by="sequence")
    rig.plant.state = device
    rig.scan(2)
    table = table_of(kind) | {kind: {}}
    rig.reload(table | {"sequence": {"S": {"step": [{"name": "on", "wait": 99}]}}})
    rig.scan()
    assert (rig["S.StateText"], rig["S.Alarms.Active"]) == ("Held", "Fault")
    rig = rig.restarted()
    rig.plant.state = "up"
    assert rig.scan(2) == 0


@every_kind
@by_anyone
@pytest.mark.parametrize("how", ["stop", "kill", "power cut"])
def test_it_is_safe_when_the_service_ends_and_stays_so_after_the_restart(kind, by, how):
    rig = switched_on(kind, by)
    if how != "power cut":
        assert rig.stop(clean=how == "stop").nodes["u"] == 0
    elif by == "hand" and kind in ("loop", "mpc"):
        rig.nodes["u"] = 0  # The device's own watchdog has acted, and must not be undone.
    assert set(rig.restarted().trace(5)) == {0}


@every_kind
def test_an_exception_in_its_code_makes_it_safe(kind):
    rig = switched_on(kind)
    rig.expects_failures, block = True, rig.engine.named["X"]
    block.sense = None
    assert (rig.scan(), rig["X.Alarms.Fault.Active"]) == (0, True)
    del block.sense
    assert set(rig.trace(5)) == {0}
