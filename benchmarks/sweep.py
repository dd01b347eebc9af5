"""500 seeded cases of harm to one file of the state folder, before a start or during a run."""

import asyncio
from collections import Counter

from benchmarks.figures import Figure
from benchmarks.site import new_site
from tests.system.disks import small_disk
from tests.system.sweep import Case, Site

CASES, AT_ONCE = 500, 3


async def measure() -> list[Figure]:
    outcomes: Counter[str] = Counter()
    cases = map(Case.of, range(CASES))

    async def work() -> None:
        with new_site() as site, small_disk(site.folder / "disk") as disk:
            await (bench := Site(site, disk)).prepare()
            for case in cases:
                try:
                    outcome = await bench.play(case)
                except (AssertionError, OSError) as error:
                    outcome = "unsafe"
                    print(repr(error)[-300:], bench.plc.output[-1500:])
                    bench.plc.stop()
                outcomes[outcome] += 1
                if outcome in ("silent", "unsafe"):
                    print(f"  {outcome}: {case}", flush=True)

    await asyncio.gather(*(work() for _ in range(AT_ONCE)))
    return [
        Figure("cases with an alarm", outcomes["alarm"]),
        Figure("cases in which nothing was lost, and no alarm came", outcomes["harmless"]),
        Figure(
            "cases in which the kernel killed the service, which started again", outcomes["killed"]
        ),
        Figure("cases with a loss and no alarm", outcomes["silent"], most=0),
        Figure("no start, a heater on, or a role gained", outcomes["unsafe"], most=0),
    ]
