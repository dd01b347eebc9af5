"""Ten minutes of coverage-guided fuzzing of the running service's channel and requests.

It needs atheris: `pip install atheris`.
"""

import json
import sys

from benchmarks.figures import Figure
from benchmarks.site import new_site, write_files

SECONDS = 600


async def measure() -> list[Figure]:
    with new_site() as site:
        write_files(site, loops=3, scan=0.1)
        site.start_plant().wait_for("is serving")
        fuzzer = site.start("python", "-m", "benchmarks.peers.fuzzer", site.folder, SECONDS)
        if fuzzer.popen.wait():
            sys.exit(fuzzer.output[-5000:])
        found = json.loads((site.folder / "found.json").read_text())
    for what, example in found["faults"].items():
        print(f"{what}\n  from the input {example}")
    seconds, example = found["slowest"]
    print(f"the slowest input was {example}")
    return [
        Figure("inputs", found["inputs"]),
        Figure("kinds of crash or hang", len(found["faults"]), most=0),
        Figure("slowest answer, s", seconds, most=1),
        Figure("missed scans at 100 ms", found["missed"], most=0),
    ]
