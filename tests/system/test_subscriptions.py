import asyncio

import pytest
from asyncua import ua
from asyncua.ua import uaerrors

from plcsvc.ua.server.subscription import MOST_QUEUED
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
    await monitor(hmi, await subscribe(hmi, lifetime=100), TEXT, count=200)
    (subscription,) = next(iter(shared.sessions.values())).subscriptions.values()
    for number in range(200):
        memory.set(f"{number:1000}", name="A.text")
    assert MOST_QUEUED < subscription.queued < 1.1 * MOST_QUEUED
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
