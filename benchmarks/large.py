"""2,500 loops and more at 100 ms; and, with 1,000, a request of 10,000 writes and whole reloads."""

import asyncio
import signal
import time
from collections.abc import Awaitable

from benchmarks.figures import Figure
from benchmarks.scale import SCAN, percent, run
from benchmarks.site import new_site, peer, write_files
from tests.system.harness import Hmi, Process, hmi_at

LOOPS, RELOADS = 1000, 3
SIZES = 2500, 3500, 5000, 6500
WRITES = {
    **{"SP": 55.0, "Limits.SPHigh": 120.0, "Limits.OUTHigh": 99.0},
    **{"Alarms.High.Limit": 95.0, "Alarms.Low.Limit": -15.0},
    **{f"Controllers.main.{key}": 0.8 for key in ("kp", "td", "setpoint_weight")},
    **{f"Controllers.main.{key}": 12.0 for key in ("ti", "n")},
}


async def measure() -> list[Figure]:
    figures, most = await disturb(), 0
    for loops in SIZES:
        outcome = await run(loops)
        name, required = f"{loops:,} loops", loops == SIZES[0]
        figures += [
            Figure(f"{name}: missed scans", outcome.missed, most=0 if required else None),
            Figure(f"{name}: p99 scan, % of the period", percent(outcome, 99)),
            Figure(f"{name}: MB in both processes", outcome.megabytes),
            Figure(
                f"{name}: changes sent to the HMIs, %",
                100 * outcome.delivered,
                least=90 if required else None,
            ),
        ]
        if outcome.missed:
            break
        most = loops
    return [*figures, Figure("the most loops that missed no scan", most)]


async def disturb() -> list[Figure]:
    with new_site() as site:
        write_files(site, LOOPS, SCAN, arrays=True, probe=False)
        device = peer(site, "references.arrays", site.plant_url, LOOPS)
        site.start_plc().wait_for("is serving")
        async with hmi_at(site.url) as hmi:
            await hmi.wait(f"L{LOOPS - 1}.ModeText", "Auto")
            await hmi.scans(20)
            figures = await meanwhile(hmi, "10,000 writes", write_all(hmi))
            text = (site.folder / "plc.toml").read_text()
            for number in range(1, RELOADS + 1):
                site.write("plc.toml", text.replace("kp = 1,", f"kp = 1.{number},"))
                figures += await meanwhile(hmi, f"reload {number}", hmi.set("PLC.Reload", True))
                assert await hmi.get(f"L{LOOPS - 1}.Controllers.main.kp") == float(f"1.{number}")
            return figures + await meanwhile(hmi, "a lost device", lose(device, hmi), most=None)


async def lose(device: Process, hmi: Hmi) -> None:
    """Every loop goes to Fault, and raises its alarms, in one scan."""
    device.stop(signal.SIGKILL)
    await hmi.wait(f"L{LOOPS - 1}.ModeText", "Fault")


async def write_all(hmi: Hmi) -> None:
    """Each write goes to another loop than the last, which is the most work."""
    items = [hmi.item(f"L{n}.{tag}", value) for tag, value in WRITES.items() for n in range(LOOPS)]
    assert await hmi.request(*items) == ["Good"] * 10_000


async def meanwhile(
    hmi: Hmi, what: str, work: Awaitable[None], most: int | None = 0
) -> list[Figure]:
    await hmi.set("PLC.ResetStatistics", True)
    began = time.monotonic()
    await work
    took = time.monotonic() - began
    await asyncio.sleep(2)  # What it leaves to be tidied up counts too.
    return [
        Figure(f"{what}: missed scans", await hmi.get("PLC.MissedScans"), most=most),
        Figure(f"{what}: worst lateness, ms", 1000 * await hmi.get("PLC.LatenessMax")),
        Figure(f"{what}: seconds until it is over", took),
    ]
