"""The genetic algorithm on the thesis's tuning run, for three seeds."""

import json
import time

from benchmarks.figures import Figure
from plcsvc.files.demos import demo_folder
from tests.system.harness import run


async def measure() -> list[Figure]:
    figures, scenario = [], demo_folder("cstr") / "tune_thesis.toml"
    for seed in (1, 2, 3):
        began = time.monotonic()
        found = json.loads(run("plcsvc", "tune", scenario, "--seed", seed, "--json").stdout)
        figures.append(Figure(f"seed {seed}: ITAE", found["itae"], most=9.45))
        figures.append(Figure(f"seed {seed}: seconds", time.monotonic() - began))
    return [Figure("ITAE of the published gains", found["before"]["itae"]), *figures]
