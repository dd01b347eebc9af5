"""A 20 ms loop beside a learning batch unit, and beside a loop that is reloaded."""

import asyncio

from benchmarks.figures import Figure
from benchmarks.site import new_site
from tests.system.harness import hmi_at
from tests.system.test_reliability import loop

UNITS = '\n[unit.R2]\nmodel = "fopdt"\n[unit.R3]\nmodel = "fopdt"\n'


async def measure() -> list[Figure]:
    with new_site() as site:
        site.copy_demo("semibatch")
        site.write("plant.toml", (site.folder / "plant.toml").read_text() + UNITS)
        text = (site.folder / "plc.toml").read_text().replace('scan = "20s"', 'scan = "8s"')
        text += loop("A", "R2", kp=0.01)
        site.write("plc.toml", text + loop("B", "R3", kp=0.01))
        site.start_both()
        async with hmi_at(site.url) as hmi:
            await hmi.wait("B1.Elapsed", lambda seconds: seconds > 600)
            await hmi.set("PLC.ResetStatistics", True)
            for number in (2, 3, 4):
                await hmi.wait("B1.Number", number)
            between_batches = await hmi.get("PLC.MissedScans")
            await hmi.set("PLC.ResetStatistics", True)
            for count in range(2, 22):
                site.write("plc.toml", text + loop("B", "R3", kp=count / 100))
                await hmi.set("PLC.Reload", True)
                await asyncio.sleep(0.1)
            return [
                Figure("scans missed in three batches and their designs", between_batches, most=0),
                Figure("scans missed in 20 reloads", await hmi.get("PLC.MissedScans"), most=0),
            ]
