"""Alarms and Conditions, and the information model."""

import math
import os
import signal

import pytest
from asyncua import Server, ua
from asyncua.ua import uaerrors

from plcsvc.service.alarms import AlarmList
from plcsvc.ua.server.conditions import new_event
from plcsvc.ua.server.events import EventFilter
from tests.rig import Rig, revise
from tests.system.harness import hmi_at, run, until
from tests.system.test_reliability import HEAD, loop, scan_process, start


async def events_at(hmi, source=ua.ObjectIds.Server):
    seen = []

    class Handler:
        def event_notification(self, event):
            seen.append(event)

    subscription = await hmi.client.create_subscription(20, Handler())
    await subscription.subscribe_events(source, ua.ObjectIds.AlarmConditionType)
    return seen, subscription


def states(events):
    return [(getattr(each, "ActiveState/Id"), getattr(each, "AckedState/Id")) for each in events]


async def test_conditions_and_alarm_tags_agree(site):
    start(site, loop("A", "R1", "alarms.high = 50") + loop("B", "R2"))
    async with hmi_at(site.url) as hmi:
        await hmi.wait("A.ModeText", "Auto")
        await hmi.set("A.Alarms.Acknowledge", True)
        seen, _ = await events_at(hmi)
        of_b, _ = await events_at(hmi, hmi.node("B"))
        await hmi.set("A.SP", 70.0)
        (came,) = await until(lambda: seen)
        assert (came.SourceName, came.ConditionName, came.Severity) == ("A", "High", 500)
        assert came.Message.Text == "A: PV is high (limit 50)"

        late, subscription = await events_at(hmi)
        number = ua.Variant(subscription.subscription_id, ua.VariantType.UInt32)
        conditions = hmi.client.get_node(ua.ObjectIds.ConditionType)
        await conditions.call_method("0:ConditionRefresh", number)
        ends = ua.ObjectIds.RefreshStartEventType, ua.ObjectIds.RefreshEndEventType
        await until(lambda: late and late[-1].EventType.Identifier == ends[1])
        assert late[0].EventType.Identifier == ends[0]
        assert came.EventId in [each.EventId for each in late]

        async def acknowledge(*arguments):
            await hmi.client.get_node(came.NodeId).call_method("0:Acknowledge", *arguments)

        note = ua.LocalizedText("seen")
        for arguments, error in [
            ((), uaerrors.BadArgumentsMissing),
            ((came.EventId, note, 1), uaerrors.BadTooManyArguments),
            (("text", note), uaerrors.BadInvalidArgument),
        ]:
            with pytest.raises(error):
                await acknowledge(*arguments)
        await acknowledge(came.EventId, note)
        assert await hmi.get("A.Alarms.High.Acked") is True
        with pytest.raises(uaerrors.BadConditionBranchAlreadyAcked):
            await acknowledge(came.EventId, note)

        for sp, active in ((30.0, False), (70.0, True)):
            await hmi.set("A.SP", sp)
            await hmi.wait("A.Alarms.High.Active", active)
        with pytest.raises(uaerrors.BadEventIdUnknown):
            await acknowledge(came.EventId, note)
        await hmi.set("A.Alarms.High.Acknowledge", True)
        await until(lambda: len(seen) == 5)
    yes, no = True, False
    assert states(seen) == [(yes, no), (yes, yes), (no, yes), (yes, no), (yes, yes)]
    assert [each.Retain for each in seen] == [yes, yes, no, yes, yes]
    assert (seen[1].Comment.Text, seen[1].ClientUserId) == ("seen", "anonymous@127.0.0.1")
    assert "High" not in [each.ConditionName for each in of_b]


async def test_an_alarm_outlives_the_scan_and_follows_a_reload(site):
    plc = start(site, loop("A", "R1", "alarms.high = 30"))
    async with hmi_at(site.url) as hmi:
        await hmi.wait("A.Alarms.High.Active", True)
        seen, _ = await events_at(hmi, hmi.node("A"))
        os.kill(scan_process(plc), signal.SIGKILL)
        await until(lambda: len(seen) == 2)
        await hmi.wait("PLC.Running", True)
        site.write("plc.toml", HEAD + loop("A", "R1", 'alarms.high = {limit=20, priority="low"}'))
        await hmi.set("PLC.Reload", True)
        await until(lambda: len(seen) == 3)
        comment = hmi.client.get_node(ua.ObjectIds.ConditionType_AddComment)
        await hmi.node("A.Alarms.High").call_method(
            comment.nodeid, seen[0].EventId, ua.LocalizedText("x")
        )
        await until(lambda: len(seen) == 4)
    assert states(seen) == [(True, False)] * 4
    assert [each.Quality.is_good() for each in seen] == [False, True, True, True]
    assert (seen[3].Severity, seen[3].Message.Text[-3:], seen[3].Comment.Text) == (250, "20)", "x")


@pytest.mark.parametrize(
    ("operator", "field", "literal", "passes"),
    [
        ("Like", "SourceName", "TIC_0%", True),
        ("Like", "SourceName", "FIC%", False),
        ("Like", "SourceName", r"[^F]IC\101", True),
        ("Equals", "ActiveState", "Active", True),
        ("Equals", "ActiveState", "Inactive", False),
        ("Equals", "Retain", "true", True),
        ("Equals", "SourceNode", "i=2253", True),
        ("GreaterThan", "Severity", "0", True),
        ("GreaterThan", "Severity", 100, False),
    ],
)
def test_event_filters(operator, field, literal, passes):
    path = ua.SimpleAttributeOperand(BrowsePath=[ua.QualifiedName(field)])
    operands = [path, ua.LiteralOperand(ua.Variant(literal))]
    where = ua.ContentFilter([ua.ContentFilterElement(ua.FilterOperator[operator], operands)])
    fields = {"SourceName": "TIC101", "ActiveState": ua.LocalizedText("Active"), "Retain": True}
    event = new_event(ua.ObjectIds.BaseEventType, "", 0, fields)
    assert EventFilter(ua.EventFilter([path], where)).passes(event) == passes


def test_an_alarm_that_came_and_went_between_two_snapshots_is_told():
    rig, alarms = Rig(), AlarmList()
    for rig.nodes["y"] in (math.nan, 50):
        rig.scan()
    told = [
        each for each in alarms.follow(rig.engine.context.take_alarms()) if each.kind == "BadPV"
    ]
    assert [(each.active, each.acknowledged) for each in told] == [(True, False), (False, False)]
    revise(rig.engine, [], ["L"])
    ended = alarms.follow(rig.engine.context.take_alarms())
    assert [each.acknowledged for each in ended] == [True, True]


async def test_loops_share_a_type_live_and_in_the_exported_nodeset(heater, tmp_path):
    exported = run("plcsvc", "tags", heater.folder / "plc.toml", "--format", "nodeset2").stdout
    (tmp_path / "tags.xml").write_text(exported)
    await (stock := Server()).init()
    await stock.import_xml(tmp_path / "tags.xml")
    async with hmi_at(heater.url) as hmi:
        for side in (hmi.client, stock):
            kind = side.get_node(await side.get_node("ns=2;s=TIC101").read_type_definition())
            assert (await kind.read_browse_name()).Name == "LoopType"
            members = {(await each.read_browse_name()).Name for each in await kind.get_children()}
            assert {"PV", "SP", "OUT", "Mode"} <= members
            assert await side.get_node("ns=2;s=TIC101.PV.EURange").read_value() == ua.Range(0, 150)
            mode = side.get_node("ns=2;s=TIC101.Mode")
            assert await mode.read_data_type() == ua.NodeId(ua.ObjectIds.Int32)
            names = await (await mode.get_child("0:EnumStrings")).read_value()
            assert [name.Text for name in names] == ["Off", "Manual", "Auto", "Cascade"]
