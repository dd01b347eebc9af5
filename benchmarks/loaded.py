"""One loop at 10 ms, with ten HMIs, a client that reads 1,000 nodes without pause, and history."""

import asyncio
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure
from benchmarks.peers.record import Window, recorded
from benchmarks.peers.references import PERIOD, SHOWN
from benchmarks.site import new_site, peer, write_files
from tests.system.harness import Site, hmi_at

SECONDS = 60
PRIORITY = 50
PLOT = Path("lateness.png")

Timings = dict[str, np.ndarray]  # in milliseconds


async def measure() -> list[Figure]:
    baseline = await run_baseline()
    curves = {"baseline": baseline}
    figures = [
        Figure("baseline: scans run, %", share_run(baseline)),
        Figure("baseline: p99 lateness, ms", p99(baseline)),
    ]
    for priority in (0, PRIORITY) if may_be_real_time() else (0,):
        timings, name = await run_plcsvc(priority), f"priority {priority}"
        ours, floor = p99(timings["plcsvc"]), p99(timings["floor"])
        exchange, bare = p99(timings["exchange"]), p99(await run_bare(priority))
        curves |= {f"{who}, {name}": timings[who] for who in ("plcsvc", "floor")}
        figures += [
            Figure(f"{name}: scans run, %", share_run(timings["plcsvc"]), least=99.9),
            Figure(f"{name}: writes at the plant, %", share_run(timings["gaps"]), least=99.9),
            Figure(f"{name}: p99 error of their spacing, ms", p99(abs(timings["gaps"] - 10))),
            Figure(f"{name}: p99 lateness, ms", ours),
            Figure(f"{name}: worst lateness, ms", timings["plcsvc"].max()),
            Figure(f"{name}: p99 lateness over the floor's", ours / floor, most=2),
            Figure(f"{name}: p99 lateness over the baseline's", ours / p99(baseline), most=0.1),
            Figure(f"{name}: p99 from read to write, ms", exchange),
            Figure(f"{name}: that over bare asyncua's", exchange / bare, most=1.5),
        ]
    plot(curves)
    return figures


async def run_plcsvc(priority: int) -> Timings:
    """The floor runs meanwhile."""
    with new_site() as site:
        start_plant(site, priority)
        site.start_plc().wait_for("is serving")
        peer(site, "references.floor", priority)
        async with hmi_at(site.url) as hmi:
            await hmi.wait("L0.ModeText", "Auto")
            assert not await hmi.get("PLC.RealTimeReason")
        window = await under_load(site)
        arrivals = np.loadtxt(site.folder / "writes.log")[:, 0]
        return {
            "plcsvc": milliseconds(site, "lateness", window),
            "exchange": milliseconds(site, "exchange", window),
            "floor": milliseconds(site, "floor", window),
            "gaps": 1000
            * np.diff(arrivals)[(window[0] <= arrivals[1:]) & (arrivals[1:] <= window[1])],
        }


async def run_bare(priority: int) -> np.ndarray:
    """In place of the scan, which is paused. So the load is lighter by what the HMIs are sent."""
    with new_site() as site:
        start_plant(site, priority)
        site.start_plc("--on-trial").wait_for("is serving")
        peer(site, "references.bare", site.plant_url, priority)
        return milliseconds(site, "bare", await under_load(site, busy=["reader"]))


async def run_baseline() -> np.ndarray:
    with new_site() as site:
        start_plant(site, 0)
        peer(site, "references.baseline", site.url, site.plant_url)
        return milliseconds(site, "baseline", await under_load(site))


def start_plant(site: Site, priority: int) -> None:
    """It stands for hardware, so it has the scan's priority."""
    write_files(
        site, 1, PERIOD, plc=f"priority = {priority}\nlock_memory = true" if priority else ""
    )
    plant = site.start_witness().wait_for("is serving")
    if priority:
        os.sched_setscheduler(plant.popen.pid, os.SCHED_FIFO, os.sched_param(priority))


async def under_load(site: Site, busy: Sequence[str] = ("hmis", "reader")) -> Window:
    """Stops every process, and returns the time in which the load was on."""
    tags = ",".join(SHOWN)
    peer(site, "clients.hmis", site.url, 0.1, *[tags] * 10)
    peer(site, "clients.reader", site.url, tags)
    window = (began := time.monotonic()), began + SECONDS
    await asyncio.sleep(SECONDS + 0.1)
    site.close()
    for client in busy:
        assert sum(recorded(site.folder, client, window)) > 500 * SECONDS, f"no load from {client}"
    return window


def milliseconds(site: Site, series: str, window: Window) -> np.ndarray:
    return 1000 * np.array(recorded(site.folder, series, window))


def may_be_real_time() -> bool:
    attempt = f"import os; os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param({PRIORITY}))"
    if subprocess.run([sys.executable, "-c", attempt], capture_output=True).returncode:
        print("  SCHED_FIFO is not permitted here, so it is not measured")
        return False
    return True


def p99(values: np.ndarray) -> float:
    return float(np.percentile(values, 99))


def share_run(per_scan: np.ndarray) -> float:
    return min(100 * len(per_scan) * PERIOD / SECONDS, 100)


def plot(curves: Timings) -> None:
    from matplotlib.figure import Figure as Picture

    axes = (picture := Picture((8, 4), layout="constrained")).subplots()
    for name, lateness in curves.items():
        colour = "C3" if name == "baseline" else "C0" if name.endswith(" 0") else "C2"
        later = 100 * np.arange(len(lateness), 0, -1) / len(lateness)
        style = ":" if name.startswith("floor") else "-"
        axes.loglog(np.sort(lateness), later, style, color=colour, label=name)
    axes.set(xlabel="Lateness, ms", ylabel="Scans at least this late, %", xlim=(0.01, None))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend()
    picture.savefig(PLOT, dpi=110)
    print(f"  the plot is in {PLOT}")
