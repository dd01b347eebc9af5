"""A user's program cannot take the scan, or the next start, with it."""

import asyncio
import os
import signal
from contextlib import suppress
from pathlib import Path

import pytest

from tests.system.harness import alive, until
from tests.system.test_outputs import Bench, changes
from tests.system.unruly import MISDEEDS

UNIT = """
signal.Go.value = -1
motor.M.out = { device = "io", node = "ns=2;s=Relay" }
program.Steady = { type = "unruly:Steady", writes = ["M.Command"] }
"""


@pytest.fixture
def bench(site):
    site.write("unruly.py", Path(__file__).with_name("unruly.py").read_text())
    return Bench(site)


def programs(**misdeeds):
    table = 'program.{} = {{ type = "unruly:Unruly", misdeed = "{}" }}\n'
    return UNIT + "".join(table.format(*each) for each in misdeeds.items())


def open_files(pid):
    found = set()
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(OSError):
            found.add(str(link.readlink()))
    return found


async def spins_nowhere(pid):
    """Say whether every thread is asleep in most of twenty looks."""
    running = 0
    for _ in range(20):
        running += has_a_running_thread(pid)
        await asyncio.sleep(0.013)
    return running < 10


def has_a_running_thread(pid):
    with suppress(OSError):
        return any(") R " in stat.read_text() for stat in Path(f"/proc/{pid}/task").glob("*/stat"))
    return False


async def test_a_programs_children_inherit_no_lock_pipe_or_socket(bench):
    listing = bench.site.folder / "children"
    async with bench.start(programs(P="breeds")) as hmi:
        await bench.last_sent(1, "Relay")
        (scan,) = bench.plc.descendants()
        private = open_files(scan) - {os.devnull, str(bench.plc.log)}
        await hmi.set("Go.PV", float(MISDEEDS.index("breeds")))
        await until(lambda: listing.exists() and listing.read_text())
    children = [int(pid) for pid in listing.read_text().split()]
    try:
        assert any(name.endswith("scan.lock") for name in private)
        assert [open_files(pid) & private for pid in children] == [set()] * 4
        bench.plc.stop()
        async with bench.start() as hmi:
            await hmi.scans(1)
        assert "waiting for the scan process" not in bench.plc.output
        assert all(map(alive, children))
        for pid in children:
            os.kill(pid, signal.SIGTERM)
        await until(lambda: not any(map(alive, children)))
    finally:
        for pid in filter(alive, children):
            os.kill(pid, signal.SIGKILL)


@pytest.mark.parametrize(
    "rounds",
    [
        [("dawdles", 14), ("backtracks", 1), ("locks_in_c", 1), ("spins", 1)],
        [("is_deaf", 1)],
    ],
    ids=["slow or stuck", "deaf"],
)
async def test_only_the_programs_that_hold_up_the_scan_fail(bench, rounds):
    guilty = {f"{misdeed}{n}": misdeed for misdeed, count in rounds for n in range(count)}
    async with bench.start(programs(Innocent="", **guilty)) as hmi:
        await bench.last_sent(1, "Relay")
        for misdeed, count in rounds:
            await hmi.set("Go.PV", float(MISDEEDS.index(misdeed)))
            for number in range(count):
                await hmi.wait(f"{misdeed}{number}.Reason", bool)
                assert "did not return within" in await hmi.get(f"{misdeed}{number}.Reason")
            await hmi.scans(5)
            assert await hmi.get("PLC.Restarts") == 0
        assert [await hmi.get(f"{n}.StateText") for n in ("Steady", "Innocent")] == ["Running"] * 2
        await until(lambda: spins_nowhere(*bench.plc.descendants()))
        assert changes(bench.sent("Relay")) in ([1], [0, 1])
    assert (bench.plc.stop(), bench.sent("Relay")[-1]) == (0, 0)
