import csv
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime

import pytest
from asyncua import ua

from plcsvc.config.plc import HistorySettings
from plcsvc.core.errors import Failure
from plcsvc.service.historian import Historian
from plcsvc.storage.history_file import EARLIEST, FILE, LATEST
from plcsvc.storage.history_writer import Batch, HistoryWriter
from plcsvc.ua.source import Stamped
from tests.system.harness import hmi_at, run
from tests.system.served import Memory, serving
from tests.system.test_reliability import loop, near, start

TAG = Memory.tags[0]


def moment(seconds):
    return ua.get_win_epoch() if seconds is None else datetime.fromtimestamp(seconds, UTC)


@pytest.mark.parametrize(
    ("start", "end", "bounds", "expected"),
    [
        (20, 60, False, [20, 30, 40, 50]),
        (60, 20, False, [60, 50, 40, 30]),
        (25, 55, True, [20, 30, 40, 50, 60]),
        (55, 25, True, [60, 50, 40, 30, 20]),
        (20, 40, True, [20, 30, 40]),
        (30, 30, False, [30]),
        (31, 39, False, []),
        (31, 39, True, [30, 40]),
        (65, None, False, [70, 80, 90]),
        (None, 35, False, [30, 20, 10]),
        (5, 25, True, [10, 20, 30]),
    ],
)
async def test_paging_gives_each_value_once(tmp_path, start, end, bounds, expected):
    with closing(HistoryWriter(tmp_path / FILE, 1e9)) as file:
        rows = [(TAG.name, (n * 10**6, float(n), 0)) for n in range(10, 100, 10)]
        file.append(Batch(0, 10**8, rows))
    historian = Historian(tmp_path, HistorySettings(), {})
    async with serving(tmp_path, historian) as memory, hmi_at(memory.url) as hmi:
        for page in (0, 1, 2, 3):
            details = ua.ReadRawModifiedDetails(False, moment(start), moment(end), page, bounds)
            seen, point = [], None
            while True:
                result = await hmi.node("A.x").history_read(details, point)
                assert len(result.HistoryData.DataValues) <= (page or 9)
                seen += result.HistoryData.DataValues
                if not (point := result.ContinuationPoint):
                    break
            assert [each.Value.Value for each in seen] == expected
            assert [each.SourceTimestamp for each in seen] == list(map(moment, expected))
        other = await hmi.node("A.text").history_read(details)
        assert other.StatusCode.name == "BadHistoryOperationUnsupported"
    await historian.close()


async def test_a_damaged_file_is_kept_and_a_later_version_refused(tmp_path):
    (tmp_path / FILE).write_bytes(b"not a database" * 100)
    historian = Historian(tmp_path, HistorySettings(), {TAG.name: Stamped(7.0, 0, time.time())})
    historian.declare({TAG.name: TAG})
    assert [row.value for row in await historian.read(TAG, EARLIEST, LATEST, 9)] == [7]
    await historian.close()
    assert next(tmp_path.glob("damaged-*")).read_bytes().startswith(b"not a database")
    with closing(sqlite3.connect(tmp_path / FILE)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(Failure, match="has version 2"):
        Historian(tmp_path, HistorySettings(), {})


async def test_every_operator_change_outlives_a_restart_and_is_exported(site):
    plc, written = start(site, loop("A", "R1")), [40.0 + n for n in range(1, 21)]
    async with hmi_at(site.url) as hmi:
        await hmi.wait("A.ModeText", "Auto")
        for value in written[:-2]:
            await hmi.set("A.SP", value)
        await hmi.request(*(hmi.item("A.SP", value) for value in written[-2:]))
        await hmi.wait("A.PV", near(60))
    plc.stop()
    history = ("plcsvc", "history", site.folder / "plc.toml")
    assert run(*history, "A.PV").stdout.endswith(",A.PV,,Bad\n")
    assert run(*history, "--from", "2999-01-01").stdout == "time,tag,value,quality\n"
    site.start_plc()
    site.wait_for_auto("A")
    async with hmi_at(site.url) as hmi:
        assert (await hmi.node("A.PV").read_attribute(ua.AttributeIds.Historizing)).Value.Value
        sp, pv = [await hmi.node(tag).read_raw_history(moment(1)) for tag in ("A.SP", "A.PV")]
    assert [each.Value.Value for each in sp] == [40, *written, 60]
    gap = [index for index, each in enumerate(pv) if each.StatusCode.is_bad()][1]
    assert pv[gap - 1].Value.Value == pytest.approx(60, abs=3)
    assert pv[gap].SourceTimestamp < sp[-1].SourceTimestamp  # it starts when the last run ended
    exported = run(*history, "*.sp", "--from", "1h").stdout
    assert [float(row["value"]) for row in csv.DictReader(exported.splitlines())][1:-1] == written
