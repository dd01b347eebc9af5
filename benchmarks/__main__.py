"""python -m benchmarks [CASE...]. Exits 1 if a target is missed."""

import asyncio
import logging
import sys
from importlib import import_module

from benchmarks.figures import Figure

CASES = (
    *("release", "loaded", "fast", "scale", "large", "costs", "blocks", "fanout", "startup"),
    *("soak", "undisturbed", "kills", "hil", "fmu", "genetic", "history", "sweep"),
    *("devices", "identify", "fuzz", "predictive", "overview"),
)


def main(names: list[str]) -> int:
    if unknown := set(names) - set(CASES):
        sys.exit(f"there is no case {unknown.pop()}; choose from {', '.join(CASES)}")
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    figures: list[Figure] = []
    for name in names or CASES:
        case = import_module(f"benchmarks.{name}")
        print(f"{name}: {case.__doc__.splitlines()[0]}", flush=True)
        figures += (measured := asyncio.run(case.measure()))
        print(*measured, sep="\n", flush=True)
    return 0 if all(figure.met for figure in figures) else 1


sys.exit(main(sys.argv[1:]))
