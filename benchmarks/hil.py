"""`hil` against `simulate`: the four papers' scenarios in lockstep, and the CSTR in real time."""

import json

from benchmarks.figures import Figure
from benchmarks.site import new_site
from tests.system.harness import run
from tests.system.test_hil import largest_difference

SCENARIOS = {"cstr": "steps", "film": "ramp", "sludge": "batch", "semibatch": "campaign"}


async def measure() -> list[Figure]:
    figures = []
    for demo, name in SCENARIOS.items():
        with new_site() as site:
            site.copy_demo(demo)
            difference = largest_difference(site, f"{name}.toml")
            figures.append(Figure(f"{demo}: largest difference in lockstep", difference, most=1e-9))
            if demo == "cstr":
                simulated, real = (iae(site, command) for command in ("simulate", "hil"))
                error = 100 * abs(real / simulated - 1)
                figures.append(Figure("cstr: difference of IAE in real time, %", error, most=3))
    return figures


def iae(site, command):
    done = run("plcsvc", command, "steps.toml", "--json", cwd=site.folder)
    return json.loads(done.stdout)["scenarios"][0]["loops"]["TIC101"]["iae"]
