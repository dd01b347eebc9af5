"""A reload in steps."""

import gc
from contextlib import suppress
from copy import deepcopy
from pathlib import Path

import pytest

from plcsvc.config.plc import read_plc
from plcsvc.core.errors import BadInput
from plcsvc.core.tags import Refusal
from plcsvc.engine.part import Part
from plcsvc.engine.revision import Revision
from plcsvc.files.document import Document
from plcsvc.host.collector import collector_paused
from tests.rig import TUNINGS, Rig, equipment, loop_table, signal, unit_table, upstream


def plain(number, **keys):
    return loop_table(**keys) | {"pv": signal(f"y{number}"), "out": signal(f"u{number}", safe=0)}


def works():
    loops = {f"L{number}": plain(number) for number in range(4)}
    loops["L3"]["interlocks"] = {"hot": {"tag": "T.PV", "above": 90}}
    loops |= {"Inner": plain(4, mode="cascade"), "Outer": upstream("y5", setpoint_of="Inner")}
    step = {"name": "open", "set": {"V.Command": True}, "wait": 1000}
    table = unit_table(
        loop=loops,
        signal={"T": {"input": signal("y6")}},
        valve={"V": equipment("u6")},
        sequence={"S": {"step": [step]}},
    )
    rig = Rig(table, nodes={f"{node}{n}": 45.0 * (n < 6) for node in "yu" for n in range(8)})
    rig.scan(5)
    return rig


def redescribed(rig):
    table = deepcopy(rig.table)
    for kind in ("loop", "signal", "valve", "sequence"):
        for block in table[kind].values():
            block["description"] = "new"
    return table


def begin(rig, table):
    old, new = (read_plc(Document(Path("plc.toml"), t)).blocks for t in (rig.table, table))
    revision = Revision(rig.engine, old.keys() - new.keys())
    for name, definition in new.items():
        if old.get(name) != definition:
            revision.prepare(definition)
    revision.plan(size=1)
    return revision


def steps(rig, table):
    """The blocks that each step replaces, with a scan after each."""
    revision, taken = begin(rig, table), []
    while not revision.done:
        before = dict(rig.engine.named)
        revision.step()
        after = rig.engine.named
        taken.append(
            {name for name in {*before, *after} if before.get(name) is not after.get(name)}
        )
        rig.scan()
    return taken


def test_blocks_that_work_together_change_together_and_logic_goes_first():
    rig = works()
    first, *rest = steps(rig, redescribed(rig))
    assert first == {"S", "V"}
    assert sorted(map(sorted, rest)) == [["Inner", "Outer"], ["L0"], ["L1"], ["L2"], ["L3", "T"]]


def test_the_devices_cannot_tell_that_a_reload_is_under_way():
    reloaded, calm = works(), works()
    calm.scan(len(steps(reloaded, redescribed(reloaded))))
    assert sorted(reloaded.received) == sorted(calm.received)


def test_an_output_that_changes_hands_never_has_two_blocks():
    rig = works()
    loops = (table := deepcopy(rig.table))["loop"]
    loops["L0"]["out"], loops["L1"]["out"] = loops["L1"]["out"], loops["L0"]["out"]
    loops["L2"]["description"] = "new"
    assert steps(rig, table) == [{"L0", "L1"}, {"L2"}]


def test_a_block_that_is_added_last_finds_its_nodes():
    rig = works()
    (table := deepcopy(rig.table))["loop"] |= {"L0": plain(0, sp=40), "New": plain(7)}
    assert steps(rig, table) == [{"L0"}, {"New"}]
    rig.scan(3)
    assert (rig["New.ModeText"], rig.nodes["u7"]) == ("Auto", rig["New.OUT"])
    assert rig.nodes["u7"] > 0


@pytest.mark.parametrize("refused", [False, True])
def test_numerous_blocks_are_freed_without_the_collector(refused):
    """In a large file, the collector no longer looks at them."""
    rig = works()
    rig["L0.Relay.Start"] = refused
    (table := redescribed(rig))["sequence"] = rig.table["sequence"]
    gc.collect()
    with collector_paused():
        before = sum(isinstance(each, Part) for each in gc.get_objects())
        with suppress(BadInput):
            rig.reload(table)
        after = sum(isinstance(each, Part) for each in gc.get_objects())
    assert (rig["L1.Description"] == "new") is not refused
    assert after == before


@pytest.mark.parametrize("law", TUNINGS)
def test_a_loop_is_freed_without_the_collector_whatever_its_law(law):
    rig = Rig(unit_table(loop={"L": loop_table(TUNINGS[law])}))
    rig.scan(5)
    gc.collect()
    with collector_paused():
        before = sum(isinstance(each, Part) for each in gc.get_objects())
        rig.reload(unit_table(loop={"L": loop_table(TUNINGS[law], description="new")}))
        rig.scan()  # A predictive law looks ahead through the old setpoint until its next period.
        after = sum(isinstance(each, Part) for each in gc.get_objects())
    assert (rig["L.Description"], after) == ("new", before)


def test_a_loop_that_awaits_its_turn_takes_writes_but_starts_no_relay_test():
    rig = works()
    revision = begin(rig, redescribed(rig))
    revision.step()
    rig["L2.SP"] = 33
    with pytest.raises(Refusal, match="a reload is about to replace it"):
        rig["L2.Relay.Start"] = True
    while not revision.done:
        revision.step()
    rig["L2.Relay.Start"] = True
    assert (rig["L2.SP"], rig["L2.Description"]) == (33, "new")
