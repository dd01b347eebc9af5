"""Shelving, comments and the journal, by tag and by method, on the real service."""

import asyncio
import csv
import os
import signal
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.ua import uaerrors

from tests.system.harness import hmi_at, run, until
from tests.system.test_conditions import events_at
from tests.system.test_reliability import loop, scan_process, start

HIGH, USER = "A.Alarms.High", "anonymous@127.0.0.1"
HOLDS = 'on_fault = "hold"\n'  # PV stays where it is while the service is down.


def journal(site, *options):
    done = run("plcsvc", "alarms", site.folder / "plc.toml", *options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def entries(site, alarm=HIGH):
    rows = csv.DictReader(journal(site, "--csv").splitlines())
    return [(row["action"], row["user"]) for row in rows if row["alarm"] == alarm]


async def field(hmi, path, alarm=HIGH):
    return await hmi.node(alarm).get_child([f"0:{name}" for name in path.split("/")])


async def value(hmi, path, alarm=HIGH):
    return await (await field(hmi, path, alarm)).read_value()


def selecting(*paths):
    names = ([ua.QualifiedName(name) for name in path.split("/")] for path in paths)
    return [ua.SimpleAttributeOperand(BrowsePath=each, AttributeId=13) for each in names]


async def test_shelving_outlives_a_kill_ends_by_itself_and_is_on_record(site):
    plc = start(site, loop("A", "R1", HOLDS + 'alarms.high = { limit = 30, max_shelve = "1h" }'))
    async with hmi_at(site.url) as hmi:
        await hmi.wait(f"{HIGH}.Active", True)
        shelving = await field(hmi, "ShelvingState")
        with pytest.raises(uaerrors.BadShelvingTimeOutOfRange):
            await shelving.call_method("0:TimedShelve", 3_600_001.0)
        with pytest.raises(uaerrors.BadConditionNotShelved):
            await shelving.call_method("0:Unshelve")
        await shelving.call_method("0:TimedShelve", 600_000.0)
        remark = await value(hmi, "EventId"), ua.LocalizedText("=sensor\nfouled")
        await hmi.node(HIGH).call_method("0:AddComment", *remark)
        await hmi.set("PLC.Alarms.History.ShelveFor", 600.0)
        assert (await hmi.get(f"{HIGH}.Shelved"), await hmi.get("A.Alarms.Active")) == (True, "")
    plc.stop(signal.SIGKILL)
    site.start_plc().wait_for("is serving")
    async with hmi_at(site.url) as hmi:
        assert 500_000 < await value(hmi, "ShelvingState/UnshelveTime") < 600_000
        assert (await value(hmi, "ShelvingState/CurrentState")).Text == "TimedShelved"
        assert await hmi.get("PLC.Alarms.History.Shelved") is True
        await hmi.wait("A.PV", lambda pv: pv > 35)
        seen, _ = await events_at(hmi, hmi.node("A"))
        await hmi.set(f"{HIGH}.ShelveFor", 0.3)
        await hmi.wait(f"{HIGH}.Acked", False)
        await hmi.set(f"{HIGH}.Acknowledge", True)
        await until(lambda: len(seen) == 4)
        assert [each.SuppressedOrShelved for each in seen] == [True, False, False, False]

        wanted = ua.EventFilter(selecting("EventId", "ClientUserId", "Comment"))
        wanted.WhereClause.Elements = [
            ua.ContentFilterElement(
                ua.FilterOperator.Equals,
                [*selecting("ConditionName"), ua.LiteralOperand(ua.Variant("High"))],
            )
        ]
        details = ua.ReadEventDetails(3, datetime.fromtimestamp(1, UTC), datetime.now(UTC), wanted)
        past, item = [], ua.HistoryReadValueId(hmi.node("A").nodeid)
        while True:
            request = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Both, False, [item])
            (page,) = await hmi.client.uaclient.history_read(request)
            past += [[v.Value for v in each.EventFields] for each in page.HistoryData.Events]
            if not page.ContinuationPoint:
                break
            item.ContinuationPoint = page.ContinuationPoint
    assert [each[0] for each in past[-4:]] == [each.EventId for each in seen]
    assert past[2][1:] == [USER, remark[1]]
    assert entries(site) == [
        *(("came", ""), ("shelved", USER), ("commented", USER), ("shelved", USER)),
        *(("unshelved", ""), ("came", ""), ("acknowledged", USER)),
    ]
    assert len(past) == 7
    assert entries(site, "PLC.Alarms.History") == [("shelved", USER)]
    assert "'=sensor" in journal(site, "--csv")
    text = journal(site)
    assert "=sensor\\nfouled" in text
    assert f"Worst offenders\n      2  100 %  {HIGH}" in text


async def test_a_deviation_has_its_own_fields_and_a_lost_device_degrades_the_server(site):
    start(site, loop("A", "R1", "alarms.deviation = 20"))
    deviation = "A.Alarms.Deviation"
    async with hmi_at(site.url) as hmi:
        level = hmi.client.get_node(ua.ObjectIds.Server_ServiceLevel)
        await hmi.wait("A.PV", lambda pv: pv > 35)
        assert await level.read_value() == 255
        await hmi.set("A.Limits.OUTHigh", 40.0)
        await hmi.set("A.SP", 90.0)
        await hmi.wait(f"{deviation}.Active", True)
        fields = "LowState/Id", "HighState/Id", "HighLimit", "SetpointNode", "ActiveState"
        assert await asyncio.gather(*(value(hmi, path, deviation) for path in fields)) == [
            *(True, False, 20),
            *(ua.NodeId("A.WorkingSP", 2), ua.LocalizedText("Active")),
        ]
        kind = await hmi.node(deviation).read_type_definition()
        assert kind.Identifier == ua.ObjectIds.NonExclusiveDeviationAlarmType
        conditions = await hmi.node("A").get_referenced_nodes(ua.ObjectIds.HasCondition)
        assert hmi.node(deviation) in conditions
        assert "/" not in run("plcsvc", "read", deviation, "--url", site.url).stdout
        site.processes[0].stop()

        async def is_degraded():
            return 1 < await level.read_value() < 200

        await until(is_degraded)


async def test_an_alarm_that_comes_during_a_stop_is_journalled_and_keeps_its_time(site):
    plc = start(site, loop("A", "R1", HOLDS + "alarms.high = 55"))
    async with hmi_at(site.url) as hmi:
        await hmi.set("A.SP", 70.0)
        os.kill(plc.popen.pid, signal.SIGSTOP)
        hmi.client.uaclient.protocol.transport.abort()
    async with hmi_at(site.plant_url) as plant:
        await plant.wait("R1.y", lambda y: y > 65)
    os.kill(plc.popen.pid, signal.SIGTERM)
    plc.stop(signal.SIGCONT)
    assert entries(site) == [("came", "")]
    stopped = datetime.now(UTC)
    site.start_plc().wait_for("is serving")
    async with hmi_at(site.url) as hmi:
        assert await value(hmi, "Time") == await value(hmi, "ActiveState/TransitionTime") < stopped


async def test_a_conditions_fields_report_each_change_and_are_bad_while_the_scan_is_down(site):
    plc = start(site, loop("A", "R1", "alarms.high = 30"))
    async with hmi_at(site.url) as hmi:
        await hmi.wait(f"{HIGH}.Active", True)
        seen = await hmi.record(f"{HIGH}/ActiveState/Id")
        for limit in (90.0, 1.0) * 3:
            await hmi.set(f"{HIGH}.Limit", limit)
            await hmi.wait(f"{HIGH}.Active", limit == 1)
        os.kill(scan_process(plc), signal.SIGKILL)
        await until(lambda: len(seen) > 7)
    assert [each.Value.Value for each in seen[:7]] == [True, False] * 3 + [True]
    assert seen[7].StatusCode.name == "BadNoCommunication"
