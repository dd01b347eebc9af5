"""What happens to users' files while the service runs cannot keep the scan from coming back."""

import os
import signal

import pytest

from tests.system.harness import hmi_at

FILE = """
plc.scan = "50ms"
opcua.endpoint = "opc.tcp://127.0.0.1:4840"
signal.N.value = 0
program.P = { type = "mine:Counter", writes = ["N.PV"] }
"""
COUNTER = """
from plcsvc.logic import Program
from shelf.numbers import ANSWER

class Counter(Program):
    class Parameters(Program.Parameters):
        step: float = 1.0

    total = 0.0

    def scan(self, tags, dt):
        self.total += self.parameters.step
        tags["N.PV"] = ANSWER
"""


@pytest.fixture
def site(site):
    (site.folder / "shelf").mkdir()
    site.write("shelf/numbers.py", "ANSWER = 42")
    site.write("mine.py", COUNTER)
    site.write("plc.toml", FILE)
    return site


async def restart_scan(plc, hmi):
    restarts = await hmi.get("PLC.Restarts")
    os.kill(plc.descendants()[0], signal.SIGKILL)
    await hmi.wait("PLC.Restarts", restarts + 1)
    await hmi.wait("PLC.Running", True)
    await hmi.scans(3)


async def test_a_restarted_scan_runs_the_code_that_the_service_loaded(site):
    plc = site.start_plc().wait_for("is serving")
    async with hmi_at(site.url) as hmi:
        site.write("mine.py", "def half_saved(:")
        site.write("shelf/numbers.py", "ANSWER = 1000")
        await restart_scan(plc, hmi)
        assert (await hmi.get("P.StateText"), await hmi.get("N.PV")) == ("Running", 42)

        site.write("plc.toml", FILE.replace("mine:", "later:"))
        site.write("later.py", "def half_saved(:")
        assert await hmi.attempt("PLC.Reload", True) != "Good"
        site.write("later.py", COUNTER.replace("= ANSWER", "= ANSWER + 1"))
        await hmi.set("PLC.Reload", True)
        await hmi.wait("N.PV", 43)
        (site.folder / "later.py").unlink()
        (site.folder / "shelf").rename(site.folder / "gone")
        await restart_scan(plc, hmi)
        assert (await hmi.get("P.StateText"), await hmi.get("N.PV")) == ("Running", 43)
    assert plc.stop() == 0
