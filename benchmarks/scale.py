"""100 and 1,000 loops on arrays, and 300 with a node per signal, at 100 ms."""

import asyncio
import time
from typing import NamedTuple

import numpy as np

from benchmarks.figures import Figure
from benchmarks.peers.record import recorded
from benchmarks.site import cpu_seconds, empty_start, megabytes, new_site, peer, write_files
from tests.system.harness import hmi_at

SECONDS = 60
SCAN = 0.1


class Outcome(NamedTuple):
    ready: float  # seconds from launch until the last loop is in Auto
    missed: int
    scan_times: np.ndarray  # from asking for inputs until the outputs are confirmed
    busy: float  # the scan process's share of a core, which includes serving the service
    megabytes: float
    delivered: float  # the share of their tags' changes that the HMIs were sent


async def measure() -> list[Figure]:
    with new_site() as site:
        empty = np.median([empty_start(site) for _ in range(3)])
    one, hundred = await run(1, seconds=10), await run(100, seconds=20)
    thousand, by_node = await run(1000), await run(300, arrays=False)
    slower = np.median(thousand.scan_times) / np.median(hundred.scan_times)
    larger = (thousand.megabytes - one.megabytes) / (hundred.megabytes - one.megabytes)
    return [
        Figure("1,000 loops: missed scans", thousand.missed, most=0),
        Figure("1,000 loops: median scan, % of the period", percent(thousand, 50), most=50),
        Figure("1,000 loops: p99 scan, % of the period", percent(thousand, 99), most=50),
        Figure("1,000 loops: the scan process, % of a core", 100 * thousand.busy, most=50),
        Figure("1,000 loops: changes sent to the HMIs, %", 100 * thousand.delivered, least=90),
        Figure("1,000 loops: seconds until ready", thousand.ready),
        Figure("1,000 loops: that over an empty server's start", thousand.ready / empty, most=5),
        Figure("1,000 loops: MB in both processes", thousand.megabytes, most=600),
        Figure("1 loop: MB in both processes", one.megabytes),
        Figure("from 100 to 1,000 loops: growth of scan time", slower, most=12),
        Figure("from 100 to 1,000 loops: of start-up", thousand.ready / hundred.ready, most=12),
        Figure("from 100 to 1,000 loops: of added memory", larger, most=12),
        Figure("300 loops by node: missed scans", by_node.missed, most=0),
        Figure("300 loops by node: changes sent to the HMIs, %", 100 * by_node.delivered, least=90),
        Figure("300 loops by node: median scan, % of the period", percent(by_node, 50)),
        Figure("300 loops by node: p99 scan, % of the period", percent(by_node, 99)),
    ]


def percent(outcome: Outcome, percentile: float) -> float:
    return float(100 * np.percentile(outcome.scan_times, percentile) / SCAN)


async def run(loops: int, arrays: bool = True, seconds: float = SECONDS) -> Outcome:
    """Ten HMIs watch PV and OUT of 50 loops each, and history is on."""
    with new_site() as site:
        write_files(site, loops, SCAN, arrays)
        if arrays:
            peer(site, "references.arrays", site.plant_url, loops)
        else:
            site.start_plant().wait_for("is serving")
        launched = time.monotonic()
        plc = site.start_plc().wait_for("is serving")
        async with hmi_at(site.url) as hmi:
            await hmi.wait(f"L{loops - 1}.ModeText", "Auto")
            ready = time.monotonic() - launched
            tags = [f"L{number % loops}.{tag}" for number in range(500) for tag in ("PV", "OUT")]
            screens = (",".join(tags[first : first + 100]) for first in range(0, 1000, 100))
            peer(site, "clients.hmis", site.url, SCAN, *screens)
            (scan,) = plc.descendants()
            missed, used = await hmi.get("PLC.MissedScans"), cpu_seconds(scan)
            window = (began := time.monotonic()), began + seconds
            await asyncio.sleep(seconds)
            busy, size = (cpu_seconds(scan) - used) / seconds, megabytes(plc)
            missed = await hmi.get("PLC.MissedScans") - missed
        site.close()
        delivered = sum(recorded(site.folder, "hmis", window)) / (len(tags) * seconds / SCAN)
        times = np.array(recorded(site.folder, "exchange", window))
        return Outcome(ready, missed, times, busy, size, delivered)
