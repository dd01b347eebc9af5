"""What plcsvc is measured against. None of it uses plcsvc's scan or its server."""

import asyncio
import os
import time
from collections.abc import Iterator

from benchmarks.peers.record import series

PERIOD = 0.01
SHOWN = ("L0.PV", "L0.OUT", "L0.SP", "L0.WorkingSP", "PLC.ScanTime", "PLC.Time")


def _deadlines(period: float, priority: str = "0") -> Iterator[float]:
    """Slots that have passed are skipped."""
    if int(priority):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(int(priority)))
    print("is serving", flush=True)
    deadline = time.monotonic()
    while True:
        deadline += period
        yield deadline
        deadline += (time.monotonic() - deadline) // period * period


async def floor(priority: str, period: float = PERIOD) -> None:
    """A bare sleeping loop. Its period is a little off, so that it meets every phase of a scan."""
    for deadline in _deadlines(float(period) * 1.013, priority):
        time.sleep(max(deadline - time.monotonic(), 0))  # noqa: ASYNC251
        series["floor"].append((deadline, time.monotonic() - deadline))


async def bare(plant_url: str, priority: str) -> None:
    """One read and one write of stock asyncua."""
    from asyncua import Client, ua

    async with Client(plant_url) as client:
        y, u = (client.get_node(f"ns=2;s=R1.{name}") for name in "yu")
        for deadline in _deadlines(PERIOD, priority):
            time.sleep(max(deadline - time.monotonic(), 0))  # noqa: ASYNC251
            began = time.monotonic()
            await u.write_attribute(ua.AttributeIds.Value, ua.DataValue(50 - await y.read_value()))
            series["bare"].append((began, time.monotonic() - began))


async def baseline(url: str, plant_url: str) -> None:
    """asyncua's server and simple-pid in one event loop."""
    from asyncua import Client
    from simple_pid import PID

    pid = PID(2, 0.2, 0, 50, None, (0, 100))
    server, nodes = await stock_server(url, dict.fromkeys(SHOWN, 0.0))
    async with server, Client(plant_url, timeout=60) as client:
        y, u = (client.get_node(f"ns=2;s=R1.{name}") for name in "yu")
        for deadline in _deadlines(PERIOD):
            await asyncio.sleep(deadline - time.monotonic())
            series["baseline"].append((began := time.monotonic(), began - deadline))
            await u.write_value(out := float(pid(pv := await y.read_value())))
            values = pv, out, 50.0, 50.0, time.monotonic() - began, began
            for node, value in zip(nodes, values, strict=True):
                await node.write_value(value)


async def empty(url: str) -> None:
    server, _ = await stock_server(url, {})
    async with server:
        print("is serving", flush=True)
        await asyncio.Future()


async def arrays(url: str, loops: str) -> None:
    """A device on stock asyncua: each element of `y` lags that of `u`, with noise."""
    import numpy as np

    noise, y = np.random.default_rng(1), np.zeros(int(loops))
    server, (y_node, u_node) = await stock_server(url, {"y": y.tolist(), "u": y.tolist()})
    async with server:
        print("is serving", flush=True)
        while True:
            await asyncio.sleep(0.05)
            y += 0.005 * (np.array(await u_node.read_value()) - y)
            await y_node.write_value((y + noise.normal(0, 0.1, len(y))).tolist())


async def stock_server(url: str, values: dict[str, object]) -> tuple:
    from asyncua import Server, ua

    server, nodes = Server(), []
    await server.init()
    server.set_endpoint(url)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    index = await server.register_namespace("urn:stock")
    for name, value in values.items():
        nodes.append(await server.nodes.objects.add_variable(ua.NodeId(name, index), name, value))
        await nodes[-1].set_writable()
    return server, nodes
