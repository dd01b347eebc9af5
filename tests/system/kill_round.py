"""One `kill -9` of a service whose loop A drives R1, under a stream of writes.

The plant must be a `witness.py`, which logs to writes.log.
"""

import asyncio
import os
import signal
from contextlib import suppress
from typing import NamedTuple

from tests.system.harness import alive, hmi_at, until

# None of these commands a step of OUT, as lowering an output limit would.
TAGS = {"A.SP": (20, 80), "A.Controllers.main.kp": (0.5, 2), "A.Limits.SPHigh": (90, 100)}


class Outcome(NamedTuple):
    acknowledged: int
    lost: list[str]
    bump: float  # from the last output to the first, in per cent of span
    left_at: dict[str, float]  # where the other outputs were while nothing ran


async def kill_round(site, plc, plant, chance, whole_group, more_tags=(), outputs=()):
    """Returns the new service too. The write in flight at the kill may or may not have stood."""
    allowed, count, tags = {}, 0, TAGS | dict(more_tags)

    async def stream(hmi):
        nonlocal count
        with suppress(Exception):
            while True:
                tag = chance.choice(list(tags))
                value = chance.uniform(*tags[tag])
                allowed[tag].append(value)
                await hmi.set(tag, value)
                allowed[tag], count = [value], count + 1

    with suppress(ConnectionError):
        async with hmi_at(site.url) as hmi:
            await hmi.wait("A.ModeText", "Auto")
            allowed |= {tag: [await hmi.get(tag)] for tag in tags}
            writing = asyncio.create_task(stream(hmi))
            await until(lambda: count)
            await asyncio.sleep(chance.uniform(0, 0.3))  # the random moment
            (scan,) = plc.descendants()
            plc.popen.kill()
            if whole_group:
                with suppress(ProcessLookupError):
                    os.kill(scan, signal.SIGKILL)
            await writing
    await until(lambda: not alive(scan) and plc.popen.poll() is not None)

    last, log = await plant.get("R1.u"), site.folder / "writes.log"
    left_at = {name: float(await plant.get(name)) for name in outputs}
    log.write_text("")

    def outputs_of_a():
        lines = log.read_text().split("\n")[:-1]
        return [float(fields[1]) for fields in map(str.split, lines) if len(fields) == 2]

    plc = site.start_plc()
    await until(lambda: "is serving" in plc.output and outputs_of_a())
    async with hmi_at(site.url) as hmi:
        lost = [tag for tag in tags if await hmi.get(tag) not in allowed[tag]]
    return plc, Outcome(count, lost, abs(outputs_of_a()[0] - last), left_at)
