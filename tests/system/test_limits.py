"""Each limit just inside and just outside, on a service whose loop must keep controlling."""

from contextlib import AsyncExitStack

import pytest
from asyncua import ua
from asyncua.ua import uaerrors

from tests.system.harness import hmi_at, until
from tests.system.served import monitor, subscribe
from tests.system.test_reliability import loop, near, start

SP = ua.NodeId("A.SP", 2)
LIMITS = """
[opcua.limits]
message_size = 100_000
nodes_per_request = 1000
sessions = 3
subscriptions = 2
monitored_items = 50
queue_size = 20
publishing_interval = "50ms"
"""


async def test_every_limit(site):
    plc = start(site, loop("A", "R1") + LIMITS)
    async with hmi_at(site.url) as hmi:
        await hmi.wait("A.ModeText", "Auto")

        async def advertised(name):
            number = getattr(ua.ObjectIds, f"Server_ServerCapabilities_{name}")
            variant = (await hmi.client.get_node(number).read_data_value()).Value
            assert variant.VariantType is ua.VariantType.UInt32
            return variant.Value

        most = await advertised("OperationLimits_MaxNodesPerRead")
        assert len(await hmi.client.read_values([hmi.node("A.SP")] * most)) == 1000
        with pytest.raises(uaerrors.BadTooManyOperations):
            await hmi.client.read_values([hmi.node("A.SP")] * (most + 1))
        with pytest.raises(uaerrors.BadTooManyOperations):
            await hmi.request(*[hmi.item("A.SP", 1.0)] * 1001)

        first, second = await subscribe(hmi, 0.001), await subscribe(hmi, 51)
        assert (first.RevisedPublishingInterval, second.RevisedPublishingInterval) == (50, 51)
        assert await advertised("MaxSubscriptions") == 2
        with pytest.raises(uaerrors.BadTooManySubscriptions):
            await subscribe(hmi)

        sizes = [(await monitor(hmi, first, SP, QueueSize=n)).RevisedQueueSize for n in (0, 20, 21)]
        assert sizes == [1, 20, await advertised("MaxMonitoredItemsQueueSize")]
        room = await advertised("MaxMonitoredItems") - 3
        assert (await monitor(hmi, second, SP, count=room)).StatusCode.is_good()
        assert (await monitor(hmi, second, SP)).StatusCode.name == "BadTooManyMonitoredItems"

        async with AsyncExitStack() as stack:
            for _ in range(await advertised("MaxSessions") - 1):
                other = await stack.enter_async_context(hmi_at(site.url))
            with pytest.raises(uaerrors.BadTooManySessions):
                await stack.enter_async_context(hmi_at(site.url))
            assert await other.attempt("A.Controller", "x" * 99_000) == "BadOutOfRange"
            with pytest.raises(uaerrors.BadRequestTooLarge):
                await other.attempt("A.Controller", "x" * 100_000)

        await hmi.set("A.SP", 60.0)
        await hmi.wait("A.PV", near(60))
    assert "Fault" not in plc.output


async def test_clients_that_died_or_never_logged_in_keep_nobody_out(site):
    start(site, loop("A", "R1") + LIMITS.replace("subscriptions = 2", ""))
    for _ in range(5):
        async with hmi_at(site.url) as hmi:
            await monitor(hmi, await subscribe(hmi), SP)
            hmi.client.uaclient.protocol.transport.abort()
    async with hmi_at(site.url) as idler:
        for _ in range(5):
            await idler.client.create_session()
        async with hmi_at(site.url) as hmi:
            assert await until(lambda: hmi.get("A.SP")) == 40
