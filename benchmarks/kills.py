"""1,000 rounds of `kill -9` on a unit with a sequence, under a stream of writes."""

import random
from collections import Counter
from typing import NamedTuple

from benchmarks.figures import Figure
from benchmarks.site import new_site, side_by_side
from tests.system.harness import Hmi, Site, hmi_at, until
from tests.system.kill_round import kill_round
from tests.system.test_reliability import loop

ROUNDS, SITES = 1000, 2
SPEED = "speed = 50"
PARAMETERS = {"Cook.Parameters.target": (40, 60), "Cook.Parameters.soak": (10, 30)}
SAFE = {f"T1.{name}": 0.0 for name in ("heating", "inlet", "drain", "agitator", "horn")}
HELD, RUNNING = 2, 1


class Tally(NamedTuple):
    acknowledged: int
    lost: list[str]
    bump: float
    moved: list[str]
    steps: Counter[str]  # The sequence was found in each this many times.


async def measure() -> list[Figure]:
    tallies = side_by_side(kill_often, range(SITES))
    steps = sum((each.steps for each in tallies), Counter())
    print(f"  killed in {dict(steps)}", *(n for each in tallies for n in each.lost + each.moved))
    return [
        Figure("writes acknowledged", sum(each.acknowledged for each in tallies)),
        Figure("of those, lost", sum(len(each.lost) for each in tallies), most=0),
        Figure("outputs moved but not made safe", sum(len(t.moved) for t in tallies), most=0),
        Figure("largest step of a loop that goes on, %", max(t.bump for t in tallies), most=0.5),
        Figure("steps of the sequence in which it was killed", len(steps), least=4),
    ]


async def kill_often(seed: int) -> Tally:
    """The tank, and beside it a loop that stays in Auto."""
    chance, outcomes, moved, steps = random.Random(seed), [], [], Counter()
    with new_site() as site:
        site.copy_demo("tank")
        more = {
            "plant": '\n[unit.R1]\nmodel = "fopdt"\n',
            "plc": loop("A", "R1").replace("0.5", "1000"),
        }
        for name, table in more.items():
            text = (site.folder / f"{name}.toml").read_text().replace("speed = 10", SPEED)
            site.write(f"{name}.toml", text.replace("web = ", "# web = ") + table)
        site.start_witness(*SAFE).wait_for("is serving")
        plc = site.start_plc().wait_for("is serving")
        async with hmi_at(site.plant_url) as plant:
            for number in range(ROUNDS // SITES):
                plc, outcome = await kill_round(
                    site, plc, plant, chance, number % 2, PARAMETERS, SAFE
                )
                outcomes.append(outcome)
                async with hmi_at(site.url) as hmi:
                    await hmi.scans(5)
                    moved += moves_by_itself(site, outcome.left_at)
                    steps[await hmi.get("Cook.Step")] += 1
                    await resume(hmi)
                    await hmi.scans(chance.randrange(20))
    lost = [tag for each in outcomes for tag in each.lost]
    bump = max(each.bump for each in outcomes)
    return Tally(sum(each.acknowledged for each in outcomes), lost, bump, moved, steps)


def moves_by_itself(site: Site, left_at: dict[str, float]) -> list[str]:
    """What the plant has been sent since the restart, other than what it had or a safe value."""
    writes = (line.split() for line in (site.folder / "writes.log").read_text().splitlines())
    return [
        f"{name} from {left_at[name]} to {value}"
        for _, value, name in (each for each in writes if len(each) == 3 and each[2] in SAFE)
        if float(value) not in (left_at[name], SAFE[name])
    ]


async def resume(hmi: Hmi) -> None:
    """As an operator would. A valve that was on its way has to arrive first."""

    async def must_choose() -> bool:
        """With the scan killed too, a valve stays open, and the tank fills or drains meanwhile."""
        return "Skip" in await hmi.get("Cook.LastRefusal")

    async def is_running() -> bool:
        for equipment in ("XV100", "XV101", "M101"):
            await hmi.attempt(f"{equipment}.Reset", True)
        if await hmi.get("Cook.State") != HELD:
            await hmi.attempt("Cook.Start", True)
        elif await hmi.attempt("Cook.Resume", True) != "Good" and await must_choose():
            await hmi.attempt("Cook.Skip", True)
        return await hmi.get("Cook.State") == RUNNING

    await until(is_running, "for the sequence to run")
