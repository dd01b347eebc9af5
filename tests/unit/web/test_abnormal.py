"""What the page is told is abnormal, and which interlock came first."""

from pathlib import Path

import pytest

from plcsvc.config.plc import read_plc
from plcsvc.engine.mode import Mode
from plcsvc.files.document import Document
from plcsvc.service.missed_scans import MissedScans
from tests.rig import Rig, condition, loop_table, plc_table, signal, unit_table, upstream
from tests.unit.blocks.mpc.plant import MpcRig


def abnormal(rig):
    rig.scan(3)

    def of(name, block):
        def read(leaf):
            return rig[f"{name}.{leaf}"] if f"{name}.{leaf}" in rig.engine.tags else None

        return list(block.abnormalities(read))

    blocks = read_plc(Document(Path(), rig.table)).blocks.items()
    return {name: found for name, block in blocks if (found := of(name, block))}


def test_a_loop_is_abnormal_out_of_its_normal_mode_or_at_a_limit():
    rig = Rig(y=50, u=50)
    assert abnormal(rig) == {}
    rig.nodes["y"] = 0
    assert abnormal(rig) == {"L": ["OUT at high limit"]}
    rig["Mode"] = Mode.MANUAL
    assert abnormal(rig) == {"L": ["Manual"]}
    assert abnormal(Rig(mode="manual", normal_modes=["manual"])) == {}


def test_a_primary_names_the_secondary_that_limits_it():
    table = plc_table(L=loop_table(mode="cascade"), P=upstream("p", setpoint_of="L"))
    rig = Rig(table, y=50, u=50, nodes={"p": 49})
    rig.scan(3)
    rig.nodes["y"] = 0
    assert abnormal(rig) == {"L": ["OUT at high limit"], "P": ["Limited by L"]}
    rig["Mode"], rig.nodes["y"] = Mode.AUTO, 50
    assert abnormal(rig)["L"][0] == "Auto"


def test_an_override_at_rest_is_normal_and_one_that_acts_is_shown_on_the_main_loop():
    table = plc_table(L=loop_table(), O=upstream("p", ceiling_of="L"))
    rig = Rig(table, y=50, u=50, nodes={"p": 0})
    assert abnormal(rig) == {}
    rig = Rig(table, y=49, u=50, nodes={"p": 51})
    assert abnormal(rig) == {"L": ["Overridden by O"]}


def test_a_forced_signal_and_a_predictive_block_at_a_limit():
    rig = Rig(unit_table(signal={"S": {"input": signal("y")}}))
    rig["S.Force.On"] = True
    assert abnormal(rig) == {"S": ["Forced"]}
    rig = MpcRig(u={"limits": [0, 51]}, v={"enabled": condition("on")}, nodes={"on": 0})
    rig["y.SP"] = 90
    assert abnormal(rig) == {"L": ["u at high limit"]}


def test_first_out_is_the_first_in_time_and_stays_until_the_next_trip():
    interlocks = {"a": condition("a"), "b": condition("b")}
    rig, seen = Rig(out={"safe": 0}, interlocks=interlocks, nodes={"a": 0, "b": 0}), []
    for rig.nodes["a"], rig.nodes["b"] in ((0, 0), (0, 1), (1, 1), (1, 0), (0, 0), (1, 0)):
        rig.scan()
        rig = rig.stop().restarted()
        rig.scan()
        seen.append(rig["FirstOut"])
    assert seen == ["", "b", "b", "b", "b", "a"]


def test_the_share_of_missed_scans_is_that_of_the_last_ten_seconds():
    counts = MissedScans()
    for second in range(60):
        counts.note(second, 50 * second, 50 * second)
    assert counts.share == pytest.approx(0.5)
    for tick in range(60):
        counts.note(60 + tick / 4, 3000 + 25 * tick, 3000)
    assert counts.share == 0
