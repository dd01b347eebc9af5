"""Starting a benchmark's processes, and looking at them from outside."""

import asyncio
import itertools
import multiprocessing
import os
import time
from collections.abc import Callable, Coroutine, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from benchmarks.peers.record import FOLDER
from tests.system.harness import Process, Site, free_url

T = TypeVar("T")

HEAD = """
[plc]
scan = {scan}
{plc}
[opcua]
endpoint = "opc.tcp://127.0.0.1:4840"
[device.plant]
endpoint = "opc.tcp://127.0.0.1:4841"
"""
LOOP = """
[loop.L{number}]
mode = "auto"
sp = 50
pv = {{ device = "plant", {y}, range = [-50, 150], unit = "°C" }}
out = {{ device = "plant", {u}, range = [0, 100], unit = "%" }}
alarms = {{ high = 90, low = -10 }}
controllers.main = {{ type = "{law}", kp = 1, ti = 10, td = 0.1 }}
"""
UNIT = """
[unit.R{number}]
model = "fopdt"
sensors.y.noise = 0.1
"""


@contextmanager
def new_site() -> Iterator[Site]:
    with TemporaryDirectory(prefix="plcsvc-bench-") as folder, closing(Site(Path(folder))) as site:
        os.environ |= {FOLDER: folder, "PYTHONPATH": str(Path(__file__).parents[1])}
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        yield site


def write_files(
    site: Site, loops: int, scan: float, arrays: bool = False, plc: str = "", probe: bool = True
) -> None:
    """Every PV is noisy, so PV and OUT change in every scan. L0 runs the probe, if there is one."""
    text = HEAD.format(scan=scan, plc=plc)
    for number in range(loops):
        y, u = (
            f'node = "ns=2;s={n}", index = {number}'
            if arrays
            else f'node = "ns=2;s=R{number + 1}.{n}"'
            for n in "yu"
        )
        law = "benchmarks.peers.probe:Probe" if probe and not number else "pid"
        text += LOOP.format(number=number, y=y, u=u, law=law)
    site.write("plc.toml", text)
    units = "".join(UNIT.format(number=number + 1) for number in range(loops))
    site.write("plant.toml", f'[emulator]\nendpoint = "opc.tcp://127.0.0.1:4841"\n{units}')


def peer(site: Site, name: str, *arguments: object) -> Process:
    return site.start("python", "-m", "benchmarks.peers", name, *arguments).wait_for("is serving")


def side_by_side(
    case: Callable[[Any], Coroutine[Any, Any, T]], arguments: Sequence[Any]
) -> list[T]:
    """For long cases that measure no time. Each runs in a process of its own."""
    with ProcessPoolExecutor(len(arguments), multiprocessing.get_context("fork")) as pool:
        return list(pool.map(partial(_apart, case), arguments, itertools.count()))


def _apart(case: Callable[[Any], Coroutine[Any, Any, T]], argument: Any, number: int) -> T:
    os.environ["PYTEST_XDIST_WORKER"] = f"gw{number}"  # This gives it ports of its own.
    return asyncio.run(case(argument))


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def empty_start(site: Site) -> float:
    """From launch until an empty asyncua server listens."""
    took = seconds(lambda: peer(site, "references.empty", free_url()))
    site.processes[-1].stop()
    return took


def megabytes(process: Process) -> float:
    """Resident, with its children's."""
    pids = [process.popen.pid, *process.descendants()]
    pages = sum(int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in pids)
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def cpu_seconds(*pids: int) -> float:
    tasks = (path for pid in pids for path in Path(f"/proc/{pid}/task").glob("*/schedstat"))
    return sum(int(path.read_text().split()[0]) for path in tasks) / 1e9
