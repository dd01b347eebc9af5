"""100 rounds of `kill -9` at random moments under a stream of writes."""

import random

from benchmarks.figures import Figure
from benchmarks.site import new_site
from tests.system.harness import hmi_at
from tests.system.kill_round import kill_round
from tests.system.test_reliability import HEAD, PLANT, loop


async def measure() -> list[Figure]:
    chance, outcomes = random.Random(1), []
    with new_site() as site:
        site.write("plant.toml", PLANT)
        site.write("plc.toml", HEAD + loop("A", "R1"))
        site.start_witness().wait_for("is serving")
        plc = site.start_plc().wait_for("is serving")
        async with hmi_at(site.plant_url) as plant:
            for number in range(100):
                plc, outcome = await kill_round(site, plc, plant, chance, whole_group=number % 2)
                outcomes.append(outcome)
    return [
        Figure("writes acknowledged", sum(each.acknowledged for each in outcomes)),
        Figure("of those, lost", sum(len(each.lost) for each in outcomes), most=0),
        Figure("largest step of OUT, % of span", max(each.bump for each in outcomes), most=0.5),
    ]
