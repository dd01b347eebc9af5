"""Values that the state file cannot hold."""

import asyncio
import sqlite3
from contextlib import asynccontextmanager, closing

import pytest

from plcsvc.core.alarm_state import Action
from plcsvc.engine.context import STATE_LOST, Change
from plcsvc.scan.messages import Snapshot
from plcsvc.service.state_writer import StateWriter
from plcsvc.storage.lock import is_behind
from plcsvc.storage.state_file import read, read_alarms, read_changes
from plcsvc.storage.store import Store
from tests.rig import Rig

TOO_LONG = 10**5000


@asynccontextmanager
async def writing(folder):
    with closing(Store(folder)) as store:
        store.open()
        task = asyncio.create_task((writer := StateWriter(store)).run())
        yield writer
        assert not task.done()
        task.cancel()


@pytest.mark.parametrize("value", [TOO_LONG, {1}, {(1, 2): 3}], ids=["long", "set", "key"])
async def test_such_a_value_is_reported_and_all_else_is_saved(tmp_path, value):
    async with writing(tmp_path) as writer:
        writer.take(Snapshot(1.0, {}, {"program/P": {"check": value}, "loop/A": 1}, []))
        await writer.saved()
        writer.put("loop/B", 2)
        await writer.saved()
        assert read(tmp_path / "state.db").values.items() >= {("loop/A", 1), ("loop/B", 2)}
        assert "program/P cannot be stored" in writer.content.problem

        writer.put("program/P", {"check": 1})
        await writer.saved()
        assert read(tmp_path / "state.db").values["program/P"] == {"check": 1}
        assert not writer.content.problem


async def test_its_block_does_not_start_from_older_state(tmp_path):
    rig = Rig()
    rig.scan(3)
    rig.stop()
    async with writing(tmp_path) as writer:
        writer.take(Snapshot(1.0, {}, rig.stored, []))
        await writer.saved()
        writer.put("loop/L", rig.stored["loop/L"] | {"check": TOO_LONG})
        await writer.saved()
    stored = read(tmp_path / "state.db").values
    after = Rig(stored=stored)
    after.scan(3)
    assert (rig["ModeText"], after["ModeText"], STATE_LOST in stored) == ("Auto", "Manual", False)


async def test_the_journals_take_any_text_and_any_number(tmp_path):
    alarm = Rig().loop.fault_alarm.report(Action.CAME)._replace(message="no file \udcff")
    async with writing(tmp_path) as writer:
        writer.journal(alarm)
        writer.take(Snapshot(1.0, {}, {"loop/A": 1}, [Change("ann", "P.x", 2**64, "\udcff")]))
        await writer.saved()
        assert (writer.health.problem, list(writer.health.losses)) == ("", [])
    path = tmp_path / "state.db"
    assert read(path).values == {"loop/A": 1}
    assert [entry.message for entry in read_alarms(path)] == ["no file \\udcff"]
    assert list(read_changes(path)) == [(1.0, "ann", "P.x", 2.0**64, "\\udcff")]


async def until(condition):
    async with asyncio.timeout(4):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


async def test_a_latch_that_waits_behind_a_stuck_write_would_be_missed_after_a_kill(tmp_path):
    async with writing(tmp_path) as writer:
        with closing(sqlite3.connect(tmp_path / "state.db")) as browser:
            browser.execute("BEGIN EXCLUSIVE")
            writer.put("motor/M", {"seconds_on": 1})
            await asyncio.sleep(0.6)
            assert not is_behind(tmp_path)
            writer.take(Snapshot(1.0, {}, {"motor/M": {"latched": True}}, [], has_latched=True))
            await until(lambda: is_behind(tmp_path))
        await until(lambda: not is_behind(tmp_path))
        assert read(tmp_path / "state.db").values["motor/M"] == {"latched": True}
