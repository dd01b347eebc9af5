"""What a server spends on a changed value that ten clients subscribe to."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from benchmarks.figures import Figure
from benchmarks.peers.record import recorded
from benchmarks.peers.references import stock_server
from benchmarks.site import new_site, peer
from tests.system.harness import Site, free_url
from tests.system.served import serving

CYCLES, BURST = 40, 100  # publishing cycles, and changes in each
INTERVAL = 0.25


async def measure() -> list[Figure]:
    with new_site() as site:
        async with serving(site.folder) as memory:

            async def change(value: float) -> None:
                memory.set(value)

            ours = await cost(site, memory.url, change)
    with new_site() as site:
        server, (node,) = await stock_server(url := free_url(), {"A.x": 1.0})
        async with server:
            stock = await cost(site, url, node.write_value)
    return [
        Figure("µs of CPU per change, delivery included", ours * 1e6),
        Figure("times cheaper than stock asyncua", stock / ours, least=4),
    ]


async def cost(site: Site, url: str, change: Callable[[float], Awaitable[None]]) -> float:
    """The server is in this process, and the clients are in another."""
    clients = await asyncio.to_thread(peer, site, "clients.hmis", url, INTERVAL, *["A.x"] * 10)
    await asyncio.sleep(3 * INTERVAL)
    began, used = time.monotonic(), time.process_time()
    for cycle in range(CYCLES):
        for number in range(BURST):
            await change(2.0 + cycle * BURST + number)
        await asyncio.sleep(INTERVAL * 1.2)
    await asyncio.sleep(3 * INTERVAL)
    used = time.process_time() - used
    await asyncio.to_thread(clients.stop)
    sent = sum(recorded(site.folder, "hmis", (began, time.monotonic())))
    assert sent == 10 * CYCLES * BURST, f"{sent} values arrived"
    return used / (CYCLES * BURST)
