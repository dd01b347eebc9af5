"""A tag server in the test's own process, and raw requests to it."""

import asyncio
import time
from contextlib import asynccontextmanager
from pathlib import Path

from asyncua import ua
from asyncua.ua.ua_binary import struct_from_binary

from plcsvc.core.settings import Span
from plcsvc.core.tags import Kind, Role, Tag
from plcsvc.files.document import Document
from plcsvc.security.settings import ServerSettings
from plcsvc.security.setup import server_security
from plcsvc.ua.server.server import TagServer
from plcsvc.ua.source import Stamped
from tests.system.harness import free_url

X = ua.NodeId("A.x", 2)


class Memory:
    tags = (
        Tag("A.x", Kind.DOUBLE, "", range=Span(0, 200), writer=Role.OPERATOR, history=True),
        Tag("A.text", Kind.STRING, ""),
    )

    def __init__(self):
        self.values = {"A.x": Stamped(1.0, 0, 1.0), "A.text": Stamped("", 0, 1.0)}
        self.answering = asyncio.Event()
        self.answering.set()

    def refresh(self):
        pass

    def sample(self, name):
        return self.values[name]

    def set(self, value, quality=0, name="A.x"):
        self.values[name] = Stamped(value, quality, time.time())
        self.server.notify([name])

    async def write(self, writes, user):
        await self.answering.wait()
        for name, value in writes:
            self.set(value, name=name)
        return [None] * len(writes)


@asynccontextmanager
async def serving(folder, archive=None, more_tags=0, **keys):
    memory = Memory()
    for name in (f"B.value{number}" for number in range(more_tags)):
        memory.tags += (Tag(name, Kind.DOUBLE, ""),)
        memory.values[name] = Stamped(1.0, 0, 1.0)
    settings = ServerSettings.model_validate({"endpoint": free_url(), **keys})
    memory.security = server_security(
        Document(Path(folder, "plc.toml"), {}), settings, folder, "test"
    )
    memory.server, memory.url = (
        TagServer("test", memory.security, memory, archive),
        settings.endpoint,
    )
    async with memory.server.serving():
        yield memory


async def ask(hmi, service, **parameters):
    """One request, with none of the client's own bookkeeping."""
    request = getattr(ua, f"{service}Request")()
    for key, value in parameters.items():
        setattr(request.Parameters, key, value)
    data = await hmi.client.uaclient.protocol.send_request(request)
    response = struct_from_binary(getattr(ua, f"{service}Response"), data)
    return getattr(response, "Parameters", response)


async def subscribe(hmi, interval=10, keep_alive=2, lifetime=10_000, **more):
    return await ask(
        hmi,
        "CreateSubscription",
        RequestedPublishingInterval=interval,
        RequestedMaxKeepAliveCount=keep_alive,
        RequestedLifetimeCount=lifetime,
        PublishingEnabled=True,
        **more,
    )


def wanting(**keys):
    usual = {"SamplingInterval": 0, "QueueSize": 1000, "DiscardOldest": True}
    return ua.MonitoringParameters(**usual | keys)


async def monitor(hmi, subscription, node=X, count=1, part=None, mode="Reporting", **keys):
    target = ua.ReadValueId(node, ua.AttributeIds.Value, part)
    item = ua.MonitoredItemCreateRequest(target, ua.MonitoringMode[mode], wanting(**keys))
    number = subscription.SubscriptionId
    done = await ask(
        hmi, "CreateMonitoredItems", SubscriptionId=number, ItemsToCreate=[item] * count
    )
    return done.Results[-1]


async def published(hmi):
    """The DataValues of the next message; none if that is a keep-alive."""
    message = (await ask(hmi, "Publish")).NotificationMessage
    return [item.Value for part in message.NotificationData for item in part.MonitoredItems]


async def values(hmi):
    return [each.Value.Value for each in await published(hmi)]
