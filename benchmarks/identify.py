"""`identify` on 500 seeded step tests, and on a million rows beside the first release."""

import os
import subprocess
import sys
import tarfile
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from io import BytesIO
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.figures import Figure
from plcsvc.lab.tuning.doubts import warnings_for
from plcsvc.lab.tuning.fit import Unsupported, fit
from tests.step_tests import step_test

TESTS, ROWS, RELEASE = 500, 1_000_000, "36faf40"
ROOT = Path(__file__).parents[1]


class Outcome(NamedTuple):
    error: float  # It is infinite for a refusal, and for the wrong kind of process.
    warned: bool
    covered: bool


def judge(seed: int) -> Outcome:
    test = step_test(seed)
    try:
        result = fit(test.cause, test.effect, test.cause.values[0], None)
    except Unsupported:
        return Outcome(np.inf, warned=True, covered=False)
    off = abs(result.process.gain - test.gain)
    off = off if result.process.integrates == test.integrates else np.inf
    warned = bool(warnings_for(result, test.cause, test.effect))
    return Outcome(off / abs(test.gain), warned, off <= result.margins.gain)


def sweep() -> list[Figure]:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        errors, warned, covered = map(np.array, zip(*pool.map(judge, range(TESTS)), strict=True))
    good, silent = errors <= 0.1, (errors > 0.25) & ~warned
    return [
        Figure("gains within 10 %, per cent", 100 * good.mean(), least=90),
        Figure("gains over 25 % off with no warning, per cent", 100 * silent.mean(), most=0.99),
        Figure("good fits with a warning, per cent", 100 * warned[good].mean(), most=10),
        Figure("95 % intervals that hold the true gain, per cent", 100 * covered.mean()),
    ]


def write_log(path: Path) -> None:
    seconds = np.arange(ROWS) / 10
    noise = np.random.default_rng(1).normal(0, 0.1, ROWS)
    y = 56 + 24 * (1 - np.exp(-np.maximum(seconds - 21_000, 0) / 9000)) + noise
    table = np.column_stack([seconds, 30 + 20 * (seconds >= 20_000), y])
    np.savetxt(path, table, ["%.1f", "%d", "%.2f"], ",", header="time,OUT,PV", comments="")


def cost(code: Path, module: str, log: Path) -> tuple[float, float]:
    """The seconds and the megabytes that one run of that code takes."""
    # A child's own peak would include this process's, so it reads the kernel's figure itself.
    program = (
        f"import atexit, sys; from {module} import main; "
        "atexit.register(lambda: print(open('/proc/self/status').read(), file=sys.stderr)); main()"
    )
    began, command = time.monotonic(), [sys.executable, "-c", program, "identify", str(log)]
    done = subprocess.run(command, cwd=code, capture_output=True, text=True, check=True)
    return time.monotonic() - began, int(done.stderr.partition("VmHWM:")[2].split()[0]) / 1000


def million_rows() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(release := Path(name) / "release", filter="data")
        write_log(log := Path(name) / "log.csv")
        versions = (release, "plcsvc.cli.app"), (ROOT, "plcsvc.__main__")
        runs = [[cost(*version, log) for version in versions] for _ in range(2)]
    (old_time, old_memory), (new_time, new_memory) = np.min(runs, axis=0)
    return [
        Figure("a million rows: seconds", new_time),
        Figure("  as a multiple of the release's", new_time / old_time, most=1.5),
        Figure("a million rows: MB", new_memory),
        Figure("  as a multiple of the release's", new_memory / old_memory, most=0.5),
    ]


async def measure() -> list[Figure]:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The workers inherit this.
    return [*sweep(), *million_rows()]
