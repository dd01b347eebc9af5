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
from tests.system.served import Memory, X, serving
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
    assert await historian.study(
        TAG, lambda kept: [v for _, v, _ in kept.rows(EARLIEST, LATEST)]
    ) == [7]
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


async def test_aggregates_come_in_pages_and_each_in_its_own_type(tmp_path):
    async def limit(client):
        client.max_messagesize = 8192

    with closing(HistoryWriter(tmp_path / FILE, 1e9)) as file:
        file.append(Batch(0, 10**9, [(TAG.name, (n * 10**6, float(n), 0)) for n in range(1000)]))
    historian = Historian(tmp_path, HistorySettings(), {})
    names = "Average", "Count", "Maximum", "VarianceSample"
    async with serving(tmp_path, historian) as memory, hmi_at(memory.url, secure=limit) as hmi:
        seen, points = {name: [] for name in names}, dict.fromkeys(names)
        while points:
            kinds = [ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{n}")) for n in points]
            details = ua.ReadProcessedDetails(moment(1), moment(900), 2000, kinds)
            details.AggregateConfiguration.UseServerCapabilitiesDefaults = True
            nodes = [ua.HistoryReadValueId(X, ContinuationPoint=p) for p in points.values()]
            request = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Both, False, nodes)
            pages = dict(zip(points, await hmi.client.uaclient.history_read(request), strict=True))
            for name, page in pages.items():
                bad = page.StatusCode.is_bad()
                seen[name] += [page.StatusCode.name] if bad else page.HistoryData.DataValues
            points = {
                n: page.ContinuationPoint for n, page in pages.items() if page.ContinuationPoint
            }
        stepped = await hmi.node("A.x").get_child(["0:HA Configuration", "0:Stepped"])
        assert await stepped.read_value() is True
    await historian.close()
    assert [each.Value.Value for each in seen["Average"]] == [
        *(n + 0.5 for n in range(1, 898, 2)),
        899,
    ]
    assert {each.Value.VariantType for each in seen["Count"]} == {ua.VariantType.Int32}
    assert [each.StatusCode.value for each in seen["Maximum"][-2:]] == [0x401, 0x404]
    assert seen["VarianceSample"] == ["BadAggregateNotSupported"]
