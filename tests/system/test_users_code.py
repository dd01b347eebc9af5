"""What happens to users' files while the service runs cannot keep the scan from coming back."""

import os
import signal

import pytest

from tests.system.harness import PATIENCE, free_port, hmi_at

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


FRAGILE = """
from pathlib import Path
from plcsvc.control import Law

GAIN = float(Path(__file__).with_name("gain.txt").read_text())

class Fixed(Law):
    class Parameters(Law.Parameters):
        level: float = 1.0

    def start(self, *_): pass
    def compute(self, *_): return GAIN
"""
OTHERS = """
signal.M.value = 0
program.Q = { type = "fragile:Counter", writes = ["M.PV"] }
device.io.endpoint = "modbus+tcp://127.0.0.1:%d"
[loop.L]
pv = { device = "io", node = "input:0:int16", range = [0, 100] }
out = { device = "io", node = "holding:0:int16", range = [0, 100], safe = 0 }
controllers.main = { type = "fragile:Fixed", level = 2 }
"""


async def test_code_that_can_no_longer_be_imported_fails_alone_and_keeps_its_state(site):
    gain = site.write("gain.txt", "1")
    site.write("fragile.py", FRAGILE + COUNTER.replace("N.PV", "M.PV"))
    site.write("plc.toml", FILE + OTHERS % free_port())
    plc = site.start_plc().wait_for("is serving")
    async with hmi_at(site.url) as hmi:
        await hmi.wait("Q.Variables.total", lambda total: total > 10)
        await hmi.set("L.Controllers.main.level", 5.0)
        await hmi.set("Q.Parameters.step", 0.0)
        await hmi.wait("Q.Variables.total", lambda total: total > 10)
        gain.unlink()
        await restart_scan(plc, hmi)
        assert [await hmi.get(f"{name}.StateText") for name in "PQ"] == ["Running", "Held"]
        assert await hmi.get("Q.Alarms.Fault.Active")
        assert "gain.txt' (fragile.py, line 5)" in await hmi.get("Q.Reason")
        assert not (await hmi.data("Q.Parameters.step")).StatusCode.is_good()
        assert await hmi.attempt("Q.Parameters.step", 1.0) != "Good"
    assert (plc.stop(), "fragile:Fixed cannot be loaded" in plc.output) == (0, True)
    assert site.start_plc().popen.wait(PATIENCE) == 2

    gain.write_text("1")
    site.start_plc().wait_for("is serving")
    async with hmi_at(site.url) as hmi:
        assert await hmi.get("Q.Variables.total") > 10
        assert await hmi.get("Q.Parameters.step") == 0
        assert await hmi.get("L.Controllers.main.level") == 5


async def test_code_that_only_the_scan_cannot_import_is_refused(site):
    site.write("picky.py", "import sys\nassert 'scan' not in sys.argv[0]\n" + COUNTER)
    plc = site.start_plc().wait_for("is serving")
    async with hmi_at(site.url) as hmi:
        site.write("plc.toml", FILE.replace("mine:", "picky:"))
        assert await hmi.attempt("PLC.Reload", True) != "Good"
        assert "(picky.py, line 2)" in await hmi.get("PLC.LastReload")
        assert await hmi.get("PLC.Restarts") == 0
    plc.stop()
    plc = site.start_plc()
    assert (plc.popen.wait(PATIENCE), "(picky.py, line 2)" in plc.output) == (2, True)


def test_a_stop_that_could_not_set_the_last_outputs_is_a_failure(site):
    ends = f"import os\nif os.path.exists({str(site.folder / 'end')!r}): os._exit(0)\n"
    site.write("mine.py", ends + COUNTER)
    plc = site.start_plc().wait_for("is serving")
    site.write("end", "")
    os.kill(plc.descendants()[0], signal.SIGKILL)
    plc.wait_for("trying again")
    assert (plc.stop(), "error: the last outputs were not set" in plc.output) == (1, True)
