"""The load: clients on stock asyncua."""

import asyncio
import itertools
import time
from contextlib import AsyncExitStack

from asyncua import Client, ua

from benchmarks.peers.record import series

GRANTED = 30.0  # A visitor asks for its session and its subscription to be kept this many seconds.


async def hmis(url: str, interval: str, *screens: str) -> None:
    """One client per screen, which is tags with commas between them."""

    class Screen:
        def datachange_notification(self, *_: object) -> None:
            series["hmis"].append((time.monotonic(), 1))

    async with AsyncExitStack() as stack:
        for screen in screens:
            client = await stack.enter_async_context(Client(url, 60, watchdog_intervall=60))
            subscription = await client.create_subscription(1000 * float(interval), Screen())
            nodes = [client.get_node(f"ns=2;s={tag}") for tag in screen.split(",")]
            await subscription.subscribe_data_change(nodes, queuesize=100, sampling_interval=0)
        print("is serving", flush=True)
        await asyncio.Future()


async def reader(url: str, tags: str) -> None:
    """Reads 1,000 nodes without pause, going round `tags` to make up the number."""
    names = itertools.islice(itertools.cycle(tags.split(",")), 1000)
    request = ua.ReadParameters()
    request.NodesToRead = [ua.ReadValueId(ua.NodeId(n, 2), ua.AttributeIds.Value) for n in names]
    async with Client(url, 60, watchdog_intervall=60) as client:
        print("is serving", flush=True)
        while True:
            results = await client.uaclient.read(request)
            series["reader"].append(
                (time.monotonic(), sum(r.StatusCode.is_good() for r in results))
            )


async def visitor(url: str, page: str, loops: str) -> None:
    """Does a bit of everything over OPC UA and HTTP, again and again, until it is killed."""
    from aiohttp import ClientSession

    tags = [f"L{number}.{tag}" for number in range(int(loops)) for tag in ("PV", "OUT")]

    class Screen:
        def datachange_notification(self, *_: object) -> None:
            pass

        event_notification = datachange_notification

    for visit in itertools.count():
        client = Client(url, 60)
        client.session_timeout = int(GRANTED * 1000)
        async with (
            client,
            ClientSession(f"http://{page}") as http,
            http.ws_connect("/page/live") as socket,
        ):
            await socket.send_json(tags)
            wanted = ua.CreateSubscriptionParameters(100, int(GRANTED * 10), 10, 0, True)
            subscription = await client.create_subscription(wanted, Screen())
            nodes = [client.get_node(f"ns=2;s={tag}") for tag in tags]
            await subscription.subscribe_data_change(nodes, queuesize=10)
            await subscription.subscribe_events()
            await client.nodes.objects.get_children_descriptions()
            await client.get_node("ns=2;s=L0.SP").write_value(45.0 + visit % 10)
            await nodes[0].read_raw_history(numvalues=100)
            for path in ("/metrics", "/api/tags?match=L1"):
                await (await http.get(path, raise_for_status=True)).read()
            print("is serving", flush=True)
            await socket.receive_json()
            await asyncio.sleep(0.5)
