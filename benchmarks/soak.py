"""30 minutes of clients that come, go and are killed, on 20 loops at 100 ms, on each driver."""

import asyncio
import random
import signal
import time
from pathlib import Path

from benchmarks.figures import Figure
from benchmarks.peers.clients import GRANTED
from benchmarks.peers.record import recorded
from benchmarks.site import megabytes, new_site, peer, side_by_side, write_files
from tests.system.harness import Process, Site, free_port, hmi_at

LOOPS = 20
WARM_UP, SECONDS = 300, 1800


async def measure() -> list[Figure]:
    drivers = "OPC UA", "Modbus"
    results = zip(drivers, side_by_side(soak, drivers), strict=True)
    return [each._replace(what=f"{name}: {each.what}") for name, own in results for each in own]


def use_modbus(site: Site) -> None:
    address = f"127.0.0.1:{free_port()}"
    plc, plant = ((site.folder / f"{name}.toml").read_text() for name in ("plc", "plant"))
    plc = plc.replace(site.plant_url, f"modbus+tcp://{address}")
    plant += f'[modbus]\nlisten = "{address}"\n'
    for number in range(LOOPS):
        for signal_name, table in (("y", "input"), ("u", "holding")):
            tag, node = f"R{number + 1}.{signal_name}", f"{table}:{2 * number}:float32"
            plc, plant = plc.replace(f"ns=2;s={tag}", node), plant + f'map."{tag}" = "{node}"\n'
    site.write("plc.toml", plc)
    site.write("plant.toml", plant)


async def soak(driver: str) -> list[Figure]:
    with new_site() as site:
        write_files(site, LOOPS, 0.1)
        if driver == "Modbus":
            use_modbus(site)
        site.start_plant().wait_for("is serving")
        command = "-m", "benchmarks.peers.census", "run", site.folder / "plc.toml"
        plc = site.start("python", *command, "--web", site.page).wait_for("is serving")
        began, chance = time.monotonic(), random.Random(1)
        await churn(site, began + WARM_UP, chance)
        warm, size, open_before = time.monotonic(), megabytes(plc), descriptors(plc)
        killed = await churn(site, began + SECONDS, chance)
        ended, growth = time.monotonic(), 100 * (megabytes(plc) / size - 1)
        figures = [
            Figure("clients killed after the warm-up", killed),
            Figure("growth of memory, %", growth, most=5),
            Figure("descriptors gained", descriptors(plc) - open_before, most=0),
        ]
        async with hmi_at(site.url) as hmi:
            assert await hmi.get(f"L{LOOPS - 1}.ModeText") == "Auto"
            figures.append(Figure("scans missed", await hmi.get("PLC.MissedScans")))
        site.close()
        for name in ("tasks", "sessions", "monitored items"):
            # The least of each quiet spell, since housekeeping has tasks of its own now and then.
            before, after = (fewest(site, name, until) for until in (warm, ended))
            figures.append(Figure(f"{name} gained", after - before, most=0))
        return figures


async def churn(site: Site, until: float, chance: random.Random) -> int:
    """Three clients at a time. Ends once the last has been dead for longer than it was granted."""
    visitors: list[Process] = []
    killed = 0
    while time.monotonic() < until:
        visitors.append(peer(site, "clients.visitor", site.url, site.page, LOOPS))
        await asyncio.sleep(chance.uniform(0, 6))
        if len(visitors) == 3:
            assert visitors.pop(0).stop(signal.SIGKILL) == -signal.SIGKILL
            killed += 1
    for visitor in visitors:
        visitor.stop(signal.SIGKILL)
    await asyncio.sleep(GRANTED + 10)
    return killed + len(visitors)


def fewest(site: Site, name: str, until: float) -> float:
    return min(
        [
            recorded(site.folder, name, (0, until - 5))[-1],
            *recorded(site.folder, name, (until - 5, until)),
        ]
    )


def descriptors(process: Process) -> int:
    pids = [process.popen.pid, *process.descendants()]
    return sum(len(list(Path(f"/proc/{pid}/fd").iterdir())) for pid in pids)
