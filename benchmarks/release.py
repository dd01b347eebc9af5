"""CPU, memory, start and `simulate`, beside the first release, which is installed from git."""

import asyncio
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.figures import Figure
from benchmarks.site import cpu_seconds, megabytes, new_site, peer, write_files
from tests.system.harness import hmi_at

RELEASE = "36faf40"
ROOT = Path(__file__).parents[1]
ROUNDS, SECONDS, SETTLE = 7, 8, 2
SIMULATE = """
import sys, timeit, typer
from plcsvc.cli.app import app
command = typer.main.get_command(app)
arguments = ["simulate", sys.argv[1]]
print(min(timeit.repeat(lambda: command(arguments, standalone_mode=False), number=1, repeat=8)))
"""


class Cost(NamedTuple):
    start: float  # seconds from launch until the last loop is in Auto
    cpu: float  # per cent of a core, in both processes
    memory: float  # resident megabytes, in both processes


async def measure() -> list[Figure]:
    with TemporaryDirectory(prefix="plcsvc-release-") as folder:
        versions = install_release(Path(folder)), ROOT
        one_then, one = await in_turns(versions, loops=1, scan=0.01)
        many_then, many = await in_turns(versions, loops=1000, scan=0.1)
        scenario = Path(folder, "plcsvc/demos/cstr/steps.toml")
        # The host's slow spells last for seconds, and each version must have a turn outside them.
        rounds = [[simulate(each, scenario) for each in versions] for _ in range(2 * ROUNDS)]
    simulate_then, simulate_now = map(min, zip(*rounds, strict=True))
    return [
        *compared("1 loop at 10 ms: % of a core", one.cpu, one_then.cpu, most=0.5),
        *compared("1,000 loops at 100 ms: % of a core", many.cpu, many_then.cpu, most=0.6),
        *compared("1,000 loops: MB", many.memory, many_then.memory, most=0.6),
        *compared("1,000 loops: seconds to start", many.start, many_then.start, most=0.6),
        *compared("simulate on the CSTR: seconds", simulate_now, simulate_then, most=1),
    ]


def compared(what: str, now: float, then: float, most: float) -> list[Figure]:
    ratio = Figure("    the first over the second", now / then, most=most)
    return [Figure(what, now), Figure("    the release", then), ratio]


def install_release(folder: Path) -> Path:
    """It shares this environment's libraries, so that only plcsvc differs."""
    options = "--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--target", folder
    source = f"git+{ROOT.as_uri()}@{RELEASE}"
    command = sys.executable, "-m", "pip", "install", *options, source
    subprocess.run(command, check=True, capture_output=True)
    return folder


async def in_turns(versions: tuple[Path, Path], loops: int, scan: float) -> list[Cost]:
    """So that a slow spell of the machine falls on both alike. Gives the median of each."""
    rounds = [[await run(each, loops, scan) for each in versions] for _ in range(ROUNDS)]
    return [Cost(*map(median, zip(*runs, strict=True))) for runs in zip(*rounds, strict=True)]


async def run(version: Path, loops: int, scan: float) -> Cost:
    """History is on, and no client is connected while the CPU is counted."""
    with new_site() as site:
        write_files(site, loops, scan, arrays=loops > 1, probe=False)
        if loops > 1:
            peer(site, "references.arrays", site.plant_url, loops)
        else:
            site.start_plant().wait_for("is serving")
        launched, command = (
            time.monotonic(),
            ("-P", "-m", "plcsvc", "run", site.folder / "plc.toml"),
        )
        plc = site.start("python", *command, env=running(version)).wait_for("is serving")
        async with hmi_at(site.url) as hmi:
            await hmi.wait(f"L{loops - 1}.ModeText", "Auto")
            start = time.monotonic() - launched
        await asyncio.sleep(SETTLE)
        pids = plc.popen.pid, *plc.descendants()
        used = cpu_seconds(*pids)
        await asyncio.sleep(SECONDS)
        cost = Cost(start, 100 * (cpu_seconds(*pids) - used) / SECONDS, megabytes(plc))
        async with hmi_at(site.url) as hmi:  # A scan that is skipped would cost nothing.
            scans, missed = [await hmi.get(f"PLC.{name}") for name in ("ScanCount", "MissedScans")]
            assert missed < scans / 10, f"{version} missed {missed} scans, and ran {scans}"
        return cost


def simulate(version: Path, scenario: Path) -> float:
    """The whole command, without Python's start and the imports."""
    command = sys.executable, "-P", "-c", SIMULATE, scenario
    done = subprocess.run(command, env=running(version), check=True, capture_output=True)
    return float(done.stdout.split()[-1])


def running(version: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(version), "PYTHONDONTWRITEBYTECODE": ""}
