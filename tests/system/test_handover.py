"""What a service manager relies on: one writer at a time, and a true sign of life."""

import asyncio
import re
import signal
from contextlib import asynccontextmanager, suppress

from plcsvc.host.endpoint import host_and_port
from tests.system.harness import alive, free_url, hmi_at, until
from tests.system.test_outputs import Bench, changes, loop
from tests.system.test_watch import HEAD, constant, metrics


@asynccontextmanager
async def link_that_can_stall(target):
    """Gives its URL, and an event. While that is clear, it keeps back what it is sent."""
    url, flowing = free_url(), asyncio.Event()
    flowing.set()

    async def carry(reader, writer):
        with suppress(OSError):
            while data := await reader.read(2**16):
                await flowing.wait()
                writer.write(data)
        writer.close()

    async def attend(reader, writer):
        far_reader, far_writer = await asyncio.open_connection(*host_and_port(target))
        await asyncio.gather(carry(reader, far_writer), carry(far_reader, writer))

    async with await asyncio.start_server(attend, *host_and_port(url)):
        yield url, flowing


async def test_a_new_service_waits_for_the_scan_that_outlives_the_old_one(site):
    bench = Bench(site)
    site.write("plc.toml", HEAD + loop('on_fault = "safe"', out=", safe = 1", name="A"))
    bench.device.wait_for("is serving")
    async with link_that_can_stall(site.plant_url) as (url, flowing):
        old = site.start_plc("--device", f"io={url}")
        await until(lambda: max(bench.sent(), default=0) > 1)
        (scan,) = old.descendants()
        flowing.clear()
        old.stop(signal.SIGKILL)

        site.write("plc.toml", HEAD + constant("A", "U", 12.345))
        new = site.start_plc()
        await until(lambda: "waiting for the scan process" in new.output or 12.345 in bench.sent())
        assert alive(scan)
        flowing.set()
        await until(lambda: not alive(scan))
    await bench.last_sent(12.345)
    site.add_user("ann", "viewer")  # It locks the state folder too, and must not have to wait.
    sent = changes(bench.sent())
    assert sent[sent.index(12.345) - 1 :] == [1, 12.345]


async def test_the_alive_file_comes_back_though_the_device_is_lost(site):
    site.write("plc.toml", HEAD + constant("A", "U", 10))
    file = site.folder / "alive"
    site.start_plc("--alive-file", file).wait_for("is serving")
    async with hmi_at(site.url) as hmi:
        await hmi.wait("Devices.io.Connected", False)
        for _ in range(2):
            await until(file.exists)
            file.unlink()


async def test_a_copy_of_a_unit_shows_the_same_outputs_whatever_its_names(site):
    async def fingerprint(blocks):
        site.write("plc.toml", HEAD + blocks)
        async with hmi_at(site.url) as hmi:
            await hmi.set("PLC.Reload", True)
        return re.search(r'outputs="(\w+)"', metrics(site))[1]

    site.write("plc.toml", HEAD + constant("A", "U", 10))
    site.start_plc().wait_for("the page is at")
    first = await fingerprint(constant("A", "U", 10))
    assert await fingerprint(constant("Renamed", "U", 20)) == first
    assert await fingerprint(constant("A", "U2", 10)) != first
