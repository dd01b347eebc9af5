"""What a program declares in its class: state is each instance's own, and a constant stays one."""

import logging
import math
import threading
from collections import deque
from enum import Enum

import numpy as np
import pytest

from plcsvc.logic import TON, Program, parameter
from tests.rig import Rig, unit_table


class Delay(Program):
    """It copies `In` to `Out` with a delay of one second, through the timer that `timer` finds."""

    class Parameters(Program.Parameters):
        number: str = parameter("", "Which signals it uses")
        fails: bool = parameter(False, "Raise at the end of each scan")

    def scan(self, tags, dt):
        number = self.parameters.number
        tags[f"Out{number}.PV"] = float(self.result(tags[f"In{number}.PV"], dt))
        if self.parameters.fails:
            raise RuntimeError("as asked")

    def result(self, value, dt):
        return self.timer()(value, dt, preset=1)


class UpperCase(Delay):
    T1 = TON()

    def timer(self):
        return self.T1


class Inherited(UpperCase):
    pass


class InATuple(Delay):
    timers = (TON(), TON())

    def timer(self):
        return self.timers[1]


class Nested(Delay):
    UNITS = ({"dry": [(1, TON())]},)

    def timer(self):
        return self.UNITS[0]["dry"][0][1]


class TwoNames(Delay):
    T1 = TON()
    ALL = (T1,)

    def result(self, value, dt):
        self.ALL[0](value, dt, preset=1)
        return self.T1.q


class Tally(Delay):
    SEEN = {"scans": 0}

    def result(self, value, dt):
        self.SEEN["scans"] += bool(value)
        return self.SEEN["scans"] > 10


class Private(Delay):
    _timer = TON()

    def timer(self):
        return self._timer


class NotPlain(Delay):
    recent = deque([0.0] * 11, maxlen=11)

    def result(self, value, dt):
        self.recent.append(value)
        return self.recent[0]


class LargeBuffer(Delay):
    ROWS = [[0.0] * 20_000]

    def result(self, value, dt):
        self.ROWS[0][0] += value
        return self.ROWS[0][0] > 10


class Phase(Enum):
    FILL = 1


class Constants(Delay):
    GAIN = 2
    CURVE = [1.0, 2.0, math.nan]
    points = (3, 4)
    LARGE = [float(n) for n in range(1_000_000)]
    ARRAYS = [np.arange(3.0)]
    FIRST, BY_PHASE = Phase.FILL, {Phase.FILL: 5}
    NOTHING, LOCK, LOG, MATH = object(), threading.Lock(), logging.getLogger("own"), math

    def result(self, value, dt):
        assert (self.NOTHING, self.LOCK) == (Constants.NOTHING, Constants.LOCK)
        others = self.LARGE[6] + self.ARRAYS[0][1] + self.BY_PHASE[self.FIRST]
        return self.GAIN * self.CURVE[1] * self.points[0] + others


class Hoarder(Delay):
    LOG = []

    def result(self, value, dt):
        self.LOG.extend([value] * 4000)
        return len(self.LOG)


class Shadowing(UpperCase):
    T1 = 7

    def result(self, value, dt):
        return self.T1


RETAINED = [UpperCase, Inherited, InATuple, Nested, TwoNames, Tally]


def two_of(cls):
    keys = {"type": f"{__name__}:{cls.__name__}", "resume": "auto"}
    programs = {f"P{n}": keys | {"number": n, "writes": [f"Out{n}.PV"]} for n in "12"}
    signals = {f"{name}{n}": {"value": 0} for name in ("In", "Out") for n in "12"}
    rig = Rig(unit_table(signal=signals, program=programs), stored={})
    rig.scan()
    return rig


def outputs(rig, scans):
    rig.scan(scans)
    assert (rig["P1.Reason"], rig["P2.Reason"]) == ("", "")
    return rig["Out1.PV"], rig["Out2.PV"]


@pytest.mark.parametrize("cls", [*RETAINED, Private, NotPlain, LargeBuffer])
def test_each_instance_has_its_own_state(cls):
    rig = two_of(cls)
    rig["In1.PV"] = 1
    assert outputs(rig, 10) == (0, 0)
    assert outputs(rig, 1) == (1, 0)


@pytest.mark.parametrize("event", ["restart", "reload", "failed scan"])
@pytest.mark.parametrize("cls", RETAINED)
def test_the_state_is_retained_and_a_failed_scan_leaves_no_trace_in_it(cls, event):
    rig = two_of(cls)
    rig["In1.PV"] = 1
    rig.scan(6)
    if event == "restart":
        rig = rig.stop().restarted()
    elif event == "reload":
        rig.redescribe()
    else:
        rig["P1.Parameters.fails"] = True
        rig.scan()
        rig["P1.Parameters.fails"], rig["P1.Resume"] = False, True
    assert outputs(rig, 4) == (0, 0)
    assert outputs(rig, 1) == (1, 0)


def test_a_failed_scan_undoes_the_first_change_of_a_table():
    rig = two_of(Tally)
    rig["In1.PV"], rig["P1.Parameters.fails"] = 1, True
    rig.scan()
    rig["P1.Parameters.fails"], rig["P1.Resume"] = False, True
    assert outputs(rig, 10) == (0, 0)
    assert outputs(rig, 1) == (1, 0)


def test_an_upper_case_timer_has_tags():
    rig = two_of(UpperCase)
    rig["In1.PV"] = 1
    rig.scan(6)
    assert (rig["P1.Variables.T1.elapsed"], rig["P2.Variables.T1.elapsed"]) == (
        pytest.approx(0.5),
        0,
    )


def test_constants_of_any_type_are_not_stored_so_an_edit_takes_effect(monkeypatch):
    rig = two_of(Constants)
    assert outputs(rig, 2) == (24, 24)
    assert not [tag for tag in rig.changes() if ".Variables." in tag]
    rig.stop()
    for name, value in {"GAIN": 3, "CURVE": [1.0, 10.0], "points": (1, 4)}.items():
        monkeypatch.setattr(Constants, name, value)
    assert outputs(rig.restarted(), 2) == (42, 42)


def test_an_upper_case_list_may_outgrow_what_can_be_retained():
    rig = two_of(Hoarder)
    assert outputs(rig, 4) == (20_000, 20_000)
    rig["P1.Hold"] = True
    rig["P1.Resume"] = True
    assert outputs(rig, 1) == (24_000, 24_000)


def test_a_subclass_may_replace_state_with_a_constant():
    assert outputs(two_of(Shadowing), 1) == (7, 7)
