"""The alarm for an output that something else keeps changing: the Modbus driver on a mock unit."""

import math
import random
import struct
from pathlib import Path

import pytest

from plcsvc.config.build import load_plc
from plcsvc.drivers import read_back
from plcsvc.drivers.modbus.driver import ModbusDriver
from plcsvc.drivers.plant import scan_once, without_waiting
from plcsvc.files.document import Document
from tests.rig import ENGINEER, loop_table

OUT, BEAT, PV = 0, 5, 9


class Unit:
    """Holding registers. `takes` gives what a write of OUT leaves there."""

    waited = 0.0

    def __init__(self):
        self.held, self.wanted = {OUT: 500, BEAT: 0, PV: 50}, 500
        self.takes, self.is_write_only = lambda value: value, False
        self.reads_of_out = 0
        self.after_request = lambda: None

    async def ask(self, request, not_after=None):
        function, at, _ = struct.unpack_from(">BHH", pdu := request.pdu)
        if function == 16:
            value, reply = int.from_bytes(pdu[6:]), pdu[:5]
            self.held[at] = self.takes(value) if at == OUT else 0
            self.wanted = value if at == OUT else self.wanted
        elif at == OUT and self.is_write_only:
            reply = bytes([0x83, 2])
        else:
            self.reads_of_out += at == OUT
            reply = struct.pack(">BBH", 3, 2, round(self.held[at]))
        self.after_request()
        return reply


class Bench:
    """A loop in Manual at 50 %, which is 500 on the unit. The unit clears each heartbeat."""

    def __init__(self, **keys):
        loop = loop_table(mode="manual", out={"raw": [0, 1000], "initial": 50})
        loop["pv"]["node"], loop["out"]["node"] = f"holding:{PV}:int16", f"holding:{OUT}:int16"
        device = {"endpoint": "modbus+tcp://plc", "heartbeat": {"node": f"holding:{BEAT}:int16"}}
        table = {"plc": {"scan": 0.1}, "device": {"plant": device | keys}, "loop": {"L": loop}}
        file, self.engine = load_plc(Document(Path("plc.toml"), table))
        self.unit, self.image, self.scans = Unit(), self.engine.devices["plant"], 0
        self.driver = ModbusDriver(file.device["plant"], self.image, file.plc, self.unit)
        self.image.connect()
        self.alarm = self.engine.named["Devices.plant"].fault_alarm
        self.chance = random.Random(1)

    def run(self, seconds, between=lambda: None):
        """Scan, with `between` and sometimes a sample after each. Returns whether it alarmed."""
        alarmed = False
        for _ in range(round(10 * seconds)):
            self.scans += 1
            without_waiting(scan_once(self.engine, [self.driver], self.scans / 10))
            between()
            if self.chance.random() < 0.2:
                without_waiting(self.driver.read_back.sample())
            alarmed |= self.alarm.active
        return alarmed

    def set_out(self, value):
        assert not self.engine.write("L.OUT", float(value), ENGINEER)

    def overwrite(self, value=120, every=1):
        if self.scans % every == 0:
            self.unit.held[OUT] = value

    def wander(self):
        self.set_out(round(50 + 45 * math.sin(self.scans / 30), 1))

    def jump(self):
        if self.scans % 70 == 0:
            self.set_out(self.chance.choice([0, 50, 100]))


@pytest.fixture
def make(monkeypatch):
    def make(**keys):
        bench = Bench(**keys)
        monkeypatch.setattr(read_back, "monotonic", lambda: bench.scans / 10)
        monkeypatch.setattr(read_back, "random", random.Random(2))
        return bench

    return make


@pytest.mark.parametrize("keys", [{}, {"write": "on_change"}, {"min_interval": 2}])
def test_a_second_writer_raises_the_alarm_until_it_stops(make, keys):
    bench = make(**keys)
    bench.run(0.3)
    assert bench.run(20, bench.overwrite)
    if keys.get("write") != "on_change":
        assert "holding:0:int16 keeps changing to 120 after 500" in bench.alarm.message
    bench.run(25)
    assert (bench.alarm.active, bench.unit.held[OUT]) == (False, 500)


def test_it_is_noticed_while_our_own_value_moves(make):
    bench = make()
    bench.run(1)
    assert bench.run(20, lambda: (bench.wander(), bench.overwrite()))


@pytest.mark.parametrize("write", ["always", "on_change"])
def test_a_writer_that_comes_only_every_two_seconds_is_noticed(make, write):
    bench = make(write=write)
    assert bench.run(300, lambda: bench.overwrite(every=20))


def test_a_writer_that_follows_the_first_request_of_each_write_is_noticed(make):
    """So does a second device table with the same unit, since both are written at one moment."""
    bench = make()
    write = bench.driver.write

    def rival():
        bench.overwrite()
        bench.unit.after_request = lambda: None

    async def write_beside_a_rival():
        bench.unit.after_request = rival
        await write()

    bench.driver.write = write_beside_a_rival
    assert bench.run(20)


def test_a_device_that_stops_taking_a_value_that_it_held_raises_the_alarm(make):
    bench = make()
    bench.run(5)
    bench.unit.takes = lambda value: 0
    assert bench.run(10)


@pytest.mark.parametrize("moves", [Bench.wander, Bench.jump])
@pytest.mark.parametrize(
    "takes",
    [lambda value: value // 50 * 50, lambda value: min(max(value, 200), 600), lambda value: 0],
    ids=["rounds to 5 %", "clamps", "reads 0"],
)
def test_a_device_that_stores_its_own_version_of_a_value_raises_no_alarm(make, takes, moves):
    bench = make()
    bench.unit.takes = takes
    bench.run(1)
    bench.unit.reads_of_out = 0
    assert not bench.run(300, lambda: moves(bench))
    assert bench.unit.reads_of_out < bench.scans / 3


@pytest.mark.parametrize("moves", [Bench.wander, Bench.jump])
@pytest.mark.parametrize("step", [5, 50])
def test_a_device_that_ramps_raises_no_alarm(make, step, moves):
    unit = (bench := make()).unit
    unit.takes = lambda value: unit.held[OUT]

    def ramp():
        moves(bench)
        unit.held[OUT] += min(max(unit.wanted - unit.held[OUT], -step), step)

    bench.run(1)
    assert not bench.run(600, ramp)


def test_a_device_that_shows_each_pulse_a_second_late_raises_no_alarm(make):
    unit, shown = (bench := make()).unit, [500] * 10
    unit.takes = lambda value: unit.held[OUT]

    def lag():
        bench.set_out(100 * (bench.scans % 40 < 4))
        shown.append(unit.wanted)
        unit.held[OUT] = shown.pop(0)

    bench.run(1)
    assert not bench.run(600, lag)


@pytest.mark.parametrize("keys", [{}, {"write": "on_change"}, {"min_interval": 30}])
def test_a_single_change_raises_no_alarm(make, keys):
    bench = make(**keys)
    bench.run(5)
    bench.overwrite()
    assert (bench.run(120), bench.unit.held[OUT]) == (False, 500)


def test_an_output_that_cannot_be_read_raises_no_alarm(make):
    bench = make()
    bench.unit.is_write_only = True
    assert not bench.run(60, bench.overwrite)


def test_an_output_that_nothing_changes_is_read_only_between_scans(make):
    bench = make()
    bench.run(1)
    bench.chance.random, bench.unit.reads_of_out = lambda: 1, 0
    bench.run(10, bench.wander)
    assert bench.unit.reads_of_out == 0


def test_read_back_can_be_switched_off(make):
    bench = make(read_back=False)
    bench.run(1)
    bench.unit.reads_of_out = 0
    assert (bench.run(30, bench.overwrite), bench.unit.reads_of_out) == (False, 0)
