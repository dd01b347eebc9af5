"""Sequences as release 9f13a49 stored them, judged by what the plant is sent."""

import json
import shutil
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import pytest

from tests.rig import Rig

RELEASE = Path(__file__).parents[3] / "releases/9f13a49"
KINDS = "plc", "device", "valve", "motor", "signal", "loop", "sequence"


@pytest.fixture
def stored(tmp_path):
    with closing(sqlite3.connect(shutil.copy(RELEASE / "stored/state.db", tmp_path))) as database:
        rows = database.execute("SELECT key, value FROM retained")
        return {key: json.loads(value) for key, value in rows}


@pytest.fixture
def table():
    whole = tomllib.loads((RELEASE / "plc.toml").read_text())
    return {kind: whole[kind] for kind in KINDS}


def upgraded(table, stored):
    units = tomllib.loads((RELEASE / "plant.toml").read_text())["unit"]
    nodes = {f"{unit}.{end}": 0.0 for unit in units for end in "uy"}
    rig = Rig(table, nodes=nodes, stored=stored)
    assert moves(rig) == []
    return rig


def moves(rig):
    """Scan while the contacts lag behind their outputs. Returns what changed, in order."""
    found = []
    for scan in range(1, 61):
        before = dict(rig.nodes)
        rig.scan()
        for unit in ("Inlet", "Pump") if scan % 3 == 0 else ():
            rig.nodes[f"{unit}.y"] = before[f"{unit}.u"]
        changed = (node for node, value in rig.nodes.items() if bool(value) != bool(before[node]))
        found += [f"{'+' if rig.nodes[node] else '-'}{node}" for node in changed]
    return found


STARTS = ["+Vent.u", "+Inlet.u", "+Inlet.y", "+Lamp.u", "+Pump.u", "+Pump.y", "+Heater.u"]


@pytest.mark.parametrize("inner_first", [False, True])
@pytest.mark.parametrize("restarts", [False, True])
def test_nested_sequences_resume_in_their_order_and_finish(table, stored, inner_first, restarts):
    if inner_first:
        table["sequence"] = dict(reversed(table["sequence"].items()))
    rig = upgraded(table, stored)
    if restarts:
        rig = rig.restarted()
        assert moves(rig) == []
    rig["Make.Resume"] = True
    assert moves(rig) == STARTS
    assert (rig["Make.Step"], rig["Circulate.Step"], rig["Heater.SP"]) == ("heat", "pump", 42)
    rig["Done.PV"] = True
    assert sorted(moves(rig)) == sorted(each.replace("+", "-") for each in STARTS)
    assert (rig["Make.StateText"], rig["Make.Reason"]) == ("Complete", "")


def test_a_valve_waits_for_the_pump_of_an_inner_sequence(table, stored):
    rig = upgraded(table, stored)
    rig["Make.Resume"] = True
    moves(rig)
    rig["Make.Hold"] = True
    found = moves(rig)
    assert found.index("-Pump.y") < found.index("-Inlet.u")


def test_resume_undoes_the_order_in_which_a_hold_had_stopped_things(table, stored):
    assert [tag for tag, _ in stored["sequence/Empty"]["actions"]["standing"]] == [
        "Transfer.Command",
        "Suction.Command",
    ]
    rig = upgraded(table, stored)
    rig["Empty.Resume"] = True
    assert moves(rig) == ["+Suction.u", "+Transfer.u"]


@pytest.mark.parametrize("edit", ["none", "no on_hold", "drain step first"])
def test_resume_does_not_open_a_drain_that_an_operator_had_opened(table, stored, edit):
    assert ["Drain.Command", True] in stored["sequence/Wash"]["actions"]["standing"]
    wash = table["sequence"]["Wash"]
    if edit == "no on_hold":
        del wash["on_hold"]
    elif edit == "drain step first":
        fill, drain, close = wash["step"]
        wash["step"] = [drain, close, fill]
    rig = upgraded(table, stored)
    rig["Wash.Resume"] = True
    assert moves(rig) == ["+Water.u"]
    assert (rig["Wash.StateText"], rig["Wash.Step"]) == ("Running", "fill")


def test_resume_puts_back_what_a_step_further_down_had_started(table, stored):
    """Here the sequence has opened the drain itself, on its way back to the first step."""
    table["sequence"]["Wash"]["step"][2]["set"] = {"Horn.PV": False}
    rig = upgraded(table, stored)
    rig["Wash.Resume"] = True
    assert moves(rig) == ["+Drain.u", "+Water.u"]
