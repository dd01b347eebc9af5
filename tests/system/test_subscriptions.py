import asyncio

import pytest
from asyncua import ua
from asyncua.ua import uaerrors

from plcsvc.core.settings import Span
from plcsvc.core.tags import Role
from plcsvc.security.users import Account, editing, hashed
from plcsvc.ua.server.subscription import ALWAYS_QUEUED
from tests.system.harness import hmi_at, until
from tests.system.served import ask, monitor, published, serving, subscribe, values, wanting

ABSOLUTE, PERCENT = ua.DeadbandType.Absolute, ua.DeadbandType.Percent
TEXT = ua.NodeId("A.text", 2)


@pytest.fixture
async def memory(tmp_path):
    async with serving(tmp_path) as memory:
        yield memory


@pytest.fixture
async def hmi(memory):
    async with hmi_at(memory.url) as hmi:
        yield hmi


def deadband(kind, size):
    return ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, kind, size)


@pytest.mark.parametrize("band", [deadband(ABSOLUTE, 2.5), deadband(PERCENT, 1.25)])
async def test_a_slow_ramp_and_a_change_of_quality_pass_a_deadband(memory, hmi, band):
    await monitor(hmi, await subscribe(hmi), Filter=band)
    for value in range(2, 9):
        memory.set(float(value))
    memory.set(8.0, ua.StatusCodes.Uncertain)
    seen = [(each.Value.Value, each.StatusCode.name) for each in await published(hmi)]
    assert seen == [(1, "Good"), (4, "Good"), (7, "Good"), (8, "Uncertain")]


async def test_a_deadband_that_means_nothing_is_refused(hmi):
    subscription = await subscribe(hmi)
    on_text = await monitor(hmi, subscription, TEXT, Filter=deadband(ABSOLUTE, 1))
    too_wide = await monitor(hmi, subscription, Filter=deadband(PERCENT, 101))
    assert on_text.StatusCode.name == "BadFilterNotAllowed"
    assert too_wide.StatusCode.name == "BadDeadbandFilterInvalid"


async def test_the_sampling_interval_thins_changes_and_keeps_the_last(memory, hmi):
    item = await monitor(hmi, await subscribe(hmi), SamplingInterval=200)
    assert item.RevisedSamplingInterval == 200
    for value in range(2, 50):
        memory.set(float(value))
    seen = []
    while seen[-1:] != [49]:
        seen += await values(hmi)
    assert seen in ([1, 49], [1, 2, 49])


@pytest.mark.parametrize(
    ("oldest", "kept", "flagged"), [(True, [4, 5, 6], 0), (False, [1, 2, 6], 2)]
)
async def test_a_full_queue_says_where_it_lost_values(memory, hmi, oldest, kept, flagged):
    await monitor(hmi, await subscribe(hmi), QueueSize=3, DiscardOldest=oldest)
    for value in range(2, 7):
        memory.set(float(value))
    seen = await published(hmi)
    assert [each.Value.Value for each in seen] == kept
    assert [each.StatusCode.value for each in seen] == [0x480 * (i == flagged) for i in range(3)]


async def test_the_modify_services_take_effect(memory, hmi):
    subscription = await subscribe(hmi, interval=60_000)
    number, item = subscription.SubscriptionId, (await monitor(hmi, subscription)).MonitoredItemId
    quicker = {"RequestedPublishingInterval": 20, "RequestedLifetimeCount": 10_000}
    revised = await ask(hmi, "ModifySubscription", SubscriptionId=number, **quicker)
    assert revised.RevisedPublishingInterval == 20
    assert await asyncio.wait_for(values(hmi), 30) == [1]

    async def after(value, service, **parameters):
        await ask(hmi, service, **parameters)
        memory.set(value)
        return await values(hmi)

    whole = {"SubscriptionIds": [number]}
    assert await after(2.0, "SetPublishingMode", PublishingEnabled=False, **whole) == []
    assert await after(3.0, "SetPublishingMode", PublishingEnabled=True, **whole) == [2, 3]
    one = {"SubscriptionId": number, "MonitoredItemIds": [item]}
    disabled, sampling, reporting = ua.MonitoringMode
    assert await after(4.0, "SetMonitoringMode", MonitoringMode=disabled, **one) == []
    assert await after(5.0, "SetMonitoringMode", MonitoringMode=sampling, **one) == []
    assert await after(6.0, "SetMonitoringMode", MonitoringMode=reporting, **one) == [4, 5, 6]
    change = ua.MonitoredItemModifyRequest(item, wanting(Filter=deadband(ABSOLUTE, 9)))
    assert (
        await after(7.0, "ModifyMonitoredItems", SubscriptionId=number, ItemsToModify=[change])
        == []
    )
    assert await after(99.0, "DeleteMonitoredItems", **one) == []


async def test_republish_gives_what_is_unacknowledged_and_refuses_the_rest(hmi):
    subscription = await subscribe(hmi)
    await monitor(hmi, subscription)
    sent = (await ask(hmi, "Publish")).NotificationMessage
    which = {"SubscriptionId": subscription.SubscriptionId, "RetransmitSequenceNumber": 1}
    assert (await ask(hmi, "Republish", **which)).NotificationMessage == sent
    receipt = ua.SubscriptionAcknowledgement(subscription.SubscriptionId, 1)
    await ask(hmi, "Publish", SubscriptionAcknowledgements=[receipt])
    with pytest.raises(uaerrors.BadMessageNotAvailable):
        await ask(hmi, "Republish", **which)


async def test_a_large_backlog_comes_whole_in_several_messages(memory, hmi):
    await monitor(hmi, await subscribe(hmi, MaxNotificationsPerPublish=400))
    for value in range(2, 1001):
        memory.set(float(value))
    parts = [await values(hmi) for _ in range(3)]
    assert [len(part) for part in parts] == [400, 400, 200]
    assert [value for part in parts for value in part] == list(range(1, 1001))


async def test_a_subscriber_that_takes_nothing_is_bounded_and_then_dropped(memory, hmi):
    shared = memory.server.shared
    shared.limits = shared.limits.model_copy(update={"queued_bytes": 2 * ALWAYS_QUEUED})
    await monitor(hmi, await subscribe(hmi, lifetime=500), TEXT, count=200)
    (subscription,) = shared.subscriptions.values()
    for number in range(4):
        memory.set(f"{number:1000}", name="A.text")
    await until(lambda: shared.short_of_memory)
    queued = subscription.queued
    for number in range(200):
        memory.set(f"{number:1000}", name="A.text")
    assert 4 * 200 * 1000 < queued < subscription.queued < 1.3 * queued
    await until(lambda: shared.items == 0)
    assert (subscription.queued, shared.watchers) == (0, {})
    (notice,) = (await ask(hmi, "Publish")).NotificationMessage.NotificationData
    assert notice.Status.name == "BadTimeout"


async def test_the_servers_own_clock_can_be_watched(hmi):
    await monitor(
        hmi, await subscribe(hmi), ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)
    )
    seen = []
    while len(seen) < 2:
        seen += await values(hmi)
    assert seen[0] < seen[1]


async def test_a_shorter_queue_loses_what_its_policy_says(memory, hmi):
    subscription = await subscribe(hmi)
    item = await monitor(hmi, subscription, DiscardOldest=False)
    for value in range(2, 7):
        memory.set(float(value))
    change = ua.MonitoredItemModifyRequest(
        item.MonitoredItemId, wanting(QueueSize=3, DiscardOldest=False)
    )
    await ask(
        hmi,
        "ModifyMonitoredItems",
        SubscriptionId=subscription.SubscriptionId,
        ItemsToModify=[change],
    )
    seen = [(each.Value.Value, each.StatusCode.value) for each in await published(hmi)]
    assert seen == [(1, 0), (2, 0), (6, 0x480)]


async def test_a_reload_gives_a_per_cent_deadband_the_new_range(memory, hmi):
    await monitor(hmi, await subscribe(hmi), Filter=deadband(PERCENT, 10), QueueSize=2)
    assert await values(hmi) == [1]
    memory.tags = (memory.tags[0]._replace(range=Span(0, 20)), *memory.tags[1:])
    memory.server.redeclare()
    for value in (2.0, 4.0, 7.0):
        memory.set(value)
    # The value that carried SemanticsChanged was lost from the queue, so the next one has it.
    seen = [(each.Value.Value, each.StatusCode.value) for each in await published(hmi)]
    assert seen == [(4, 0x4480), (7, 0)]


async def test_an_index_range_is_monitored_and_read_with_its_timestamps(memory, hmi):
    memory.set("abcdef", name="A.text")
    subscription = await subscribe(hmi)
    await monitor(hmi, subscription, TEXT, part="1:2")
    await monitor(hmi, subscription, ua.NodeId(ua.ObjectIds.Server_NamespaceArray), part="2")
    assert await values(hmi) == ["bc", ["urn:test"]]
    for text in ("Xbcdef", "aXcdef", "a"):
        memory.set(text, name="A.text")
    seen = [(each.Value.Value, each.StatusCode.name) for each in await published(hmi)]
    assert seen == [("Xc", "Good"), (None, "BadIndexRangeNoData")]
    wrong = await monitor(hmi, subscription, TEXT, part="2:1")
    assert wrong.StatusCode.name == "BadIndexRangeInvalid"
    wanted = ua.ReadParameters(NodesToRead=[ua.ReadValueId(TEXT, ua.AttributeIds.Value, "0")])
    (part,) = await hmi.client.uaclient.read(wanted)
    assert part.Value.Value == "a"
    assert part.SourceTimestamp == (await hmi.data("A.text")).SourceTimestamp


async def test_a_sampled_item_reports_only_with_its_trigger(memory, hmi):
    subscription = await subscribe(hmi)
    trigger = (await monitor(hmi, subscription, TEXT)).MonitoredItemId
    sampled = (await monitor(hmi, subscription, mode="Sampling", QueueSize=1)).MonitoredItemId
    which = {"SubscriptionId": subscription.SubscriptionId, "TriggeringItemId": trigger}
    done = await ask(hmi, "SetTriggering", LinksToAdd=[sampled, 99], **which)
    assert [code.name for code in done.AddResults] == ["Good", "BadMonitoredItemIdInvalid"]
    assert await values(hmi) == [""]
    memory.set(2.0)
    assert await values(hmi) == []
    memory.set("now", name="A.text")
    assert await values(hmi) == ["now", 2]
    await ask(hmi, "SetTriggering", LinksToRemove=[sampled], **which)
    memory.set(3.0)
    memory.set("again", name="A.text")
    assert await values(hmi) == ["again"]


async def transfer(hmi, subscription, **keys):
    wanted = ua.TransferSubscriptionsParameters([subscription.SubscriptionId], **keys)
    (result,) = await hmi.client.uaclient.transfer_subscriptions(wanted)
    return result.StatusCode.name, result.AvailableSequenceNumbers


async def test_a_subscription_moves_to_another_session_and_the_first_is_told(memory, hmi):
    await monitor(hmi, subscription := await subscribe(hmi))
    assert await values(hmi) == [1]
    assert await transfer(hmi, subscription, SendInitialValues=False) == ("Good", [1])
    async with hmi_at(memory.url) as heir:
        assert await transfer(heir, subscription, SendInitialValues=True) == ("Good", [1])
        memory.set(2.0)
        assert await values(heir) == [1, 2]
        (notice,) = (await ask(hmi, "Publish")).NotificationMessage.NotificationData
        assert notice.Status.name == "GoodSubscriptionTransferred"


async def test_a_subscription_that_comes_back_is_not_reported_as_gone(memory, hmi):
    await monitor(hmi, subscription := await subscribe(hmi))
    assert await values(hmi) == [1]
    async with hmi_at(memory.url) as standby:
        for session in (standby, hmi):
            assert (await transfer(session, subscription, SendInitialValues=False))[0] == "Good"
    memory.set(2.0)
    assert await values(hmi) == [2]


async def test_a_subscription_outlives_its_session_for_its_own_user_alone(memory, tmp_path):
    with editing(tmp_path / "users.json") as accounts:
        accounts["ann"] = accounts["bob"] = Account(Role.VIEWER, hashed("correct horse"))
    async with hmi_at(memory.url, "ann") as first:
        await monitor(first, subscription := await subscribe(first))
        await first.client.uaclient.close_session(False)
    memory.set(2.0)
    async with hmi_at(memory.url, "bob") as other, hmi_at(memory.url, "ann") as again:
        assert (await transfer(other, subscription))[0] == "BadUserAccessDenied"
        assert (await transfer(again, subscription))[0] == "Good"
        assert await values(again) == [1, 2]


async def test_the_subscriptions_of_a_client_that_has_gone_make_way(tmp_path):
    async with serving(tmp_path, limits={"subscriptions": 2, "monitored_items": 10}) as memory:
        for count in (1, 1, 1, 8, 8):
            async with hmi_at(memory.url) as hmi:
                assert (await monitor(hmi, await subscribe(hmi), count=count)).StatusCode.is_good()
                hmi.client.uaclient.protocol.transport.abort()
            await until(lambda: not any(s.channel for s in memory.server.shared.sessions.values()))


async def test_a_server_method_lists_the_items_and_another_sends_them_again(hmi):
    subscription = await subscribe(hmi)
    item = await monitor(hmi, subscription, ClientHandle=7)
    assert await values(hmi) == [1]
    number, server = (
        ua.Variant(subscription.SubscriptionId, ua.VariantType.UInt32),
        hmi.client.nodes.server,
    )
    assert await server.call_method("0:GetMonitoredItems", number) == [[item.MonitoredItemId], [7]]
    await server.call_method("0:ResendData", number)
    assert await values(hmi) == [1]
