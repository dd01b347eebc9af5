import asyncio
import logging
import time
from types import SimpleNamespace

import pytest

from plcsvc.core.table import TagTable
from plcsvc.engine.context import Context
from plcsvc.engine.engine import Engine
from plcsvc.engine.image import DeviceImage
from plcsvc.engine.plc_settings import PlcSettings
from plcsvc.host.logs import FloodFilter
from plcsvc.scan import scanner as scanner_module
from plcsvc.scan.clock import Schedule
from plcsvc.scan.group import Exchange, make_groups
from plcsvc.scan.scanner import Scanner
from plcsvc.scan.statistics import ScanStatistics
from tests.rig import Rig


def test_lateness_does_not_accumulate():
    schedule = Schedule(100.0, 0.01)
    for _ in range(1000):
        assert schedule.begin(schedule.deadline + 0.004) == (pytest.approx(0.004), 0)
    assert schedule.deadline == pytest.approx(110)


def test_missed_slots_are_counted_and_skipped():
    schedule = Schedule(0.0, 0.01)
    assert schedule.begin(0.035) == (0.035, 3)
    assert schedule.deadline == pytest.approx(0.04)


def test_counters_and_deadlines_pass_32_bits():
    schedule, statistics = Schedule(0.0, 0.001), ScanStatistics()
    schedule.begin(2**32 * 0.001 + 0.0005)
    before = schedule.deadline
    schedule.begin(before)
    assert schedule.deadline - before == pytest.approx(0.001, rel=1e-4)
    statistics.scans = 2**32 - 1
    statistics.count(0, 0)
    assert TagTable(statistics.points()).read("ScanCount") == 2**32


def test_percentile_and_maximum():
    statistics = ScanStatistics()
    for scan in range(1, 1001):
        statistics.count(scan / 1000, now=scan)
    assert (statistics.lateness_p99, statistics.lateness_max) == (0.99, 1)


def test_one_noisy_source_does_not_silence_another():
    flood = FloodFilter()
    passed = [flood.filter(logging.makeLogRecord({"source": "A"})) for _ in range(1000)]
    assert sum(passed) == 10
    assert flood.filter(logging.makeLogRecord({"source": "B"}))


class FakeDriver:
    def __init__(self, image):
        self.image = image
        self.answering = asyncio.Event()
        self.answering.set()
        self.requests = []

    async def run(self):
        await asyncio.Future()

    async def read(self):
        self.requests.append("read")
        await self.answering.wait()

    async def write(self):
        self.requests.append("write")


class Counter:
    def __init__(self, *devices):
        self.name = "+".join(devices)
        self.wiring = SimpleNamespace(
            name=self.name, devices=devices, read_blocks=(), driven_blocks=()
        )
        self.times = []

    def scan(self, now):
        self.times.append(now)


def groups_of(drivers, blocks, tasks):
    engine = Engine(drivers, Context(1))
    engine.blocks = blocks
    return make_groups({name: Exchange(driver, tasks) for name, driver in drivers.items()}, engine)


async def test_loops_that_share_no_device_share_no_group():
    drivers = {name: FakeDriver(DeviceImage(name)) for name in "abcd"}
    async with asyncio.TaskGroup() as tasks:
        blocks = [Counter("a", "b"), Counter("b", "c"), Counter("d")]
        assert len(groups_of(drivers, blocks, tasks)) == 2


async def test_a_frozen_device_holds_up_no_block_and_is_sent_nothing():
    a, b = FakeDriver(DeviceImage("a")), FakeDriver(DeviceImage("b"))
    both, alone = Counter("a", "b"), Counter("b")
    async with asyncio.TaskGroup() as tasks:
        (group,) = groups_of({"a": a, "b": b}, [both, alone], tasks)
        a.answering.clear()
        await group.scan(time.monotonic, period=0.1)
        for _ in range(4):  # These would hang if the group waited for `a` again.
            await group.scan(time.monotonic, period=1e6)
        assert (len(both.times), len(alone.times), a.image.missed_scans) == (5, 5, 5)
        assert (a.image.late, b.image.late) == (True, False)
        assert (a.requests, b.requests) == (["read"], ["read", "write"] * 5)
        a.answering.set()
        await group.scan(time.monotonic, period=1e6)
        assert (a.image.late, a.requests) == (False, ["read", "write"])


async def test_the_blocks_of_a_lone_frozen_device_run_to_report_the_stall():
    a, block = FakeDriver(DeviceImage("a")), Counter("a")
    async with asyncio.TaskGroup() as tasks:
        (group,) = groups_of({"a": a}, [block], tasks)
        a.answering.clear()
        await group.scan(time.monotonic, period=0.01)
        assert (len(block.times), a.image.stall.text) == (1, "device a is slow to answer")
        a.answering.set()


async def test_a_step_of_the_wall_clock_goes_unnoticed(monkeypatch, no_leaked_tasks):
    engine, counter, scanned = Rig().engine, Counter("plant"), asyncio.Event()
    engine.blocks.append(counter)
    drivers = {"plant": FakeDriver(engine.devices["plant"])}
    scanner = Scanner(PlcSettings(scan=0.002), engine, drivers, scanned.set)
    task = asyncio.create_task(scanner.run())
    real = time.time
    for step in (0, 3600, -3600) * 3:
        monkeypatch.setattr(time, "time", lambda step=step: real() + step)
        scanned.clear()
        await scanned.wait()
    task.cancel()
    assert counter.times == sorted(counter.times)
    assert counter.times[-1] < 1800


async def test_a_slow_answer_makes_the_next_scan_late_not_lost(monkeypatch, no_leaked_tasks):
    """The clock moves only when the test moves it."""
    now, waiting = 0.0, asyncio.Queue()

    async def sleep_until(deadline):
        await waiting.put(wake := asyncio.Event())
        await wake.wait()

    monkeypatch.setattr(scanner_module, "time", SimpleNamespace(monotonic=lambda: now))
    monkeypatch.setattr(scanner_module, "sleep_until", sleep_until)
    engine = Rig().engine
    (driver := FakeDriver(engine.devices["plant"])).answering.clear()
    scanner = Scanner(PlcSettings(scan=1000), engine, {"plant": driver}, lambda: None)
    task = asyncio.create_task(scanner.run())
    (await waiting.get()).set()
    second = await waiting.get()
    now = 1000.0
    second.set()
    await asyncio.sleep(0)
    now = 1300.0
    driver.answering.set()
    await waiting.get()
    task.cancel()
    statistics = scanner.statistics
    assert (statistics.scans, statistics.missed, statistics.lateness_max) == (2, 0, 300)
