"""The service in a PID namespace. As in a container, all its processes end with the first."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from tests.system.harness import BIN, PATIENCE, require, until
from tests.system.test_outputs import OTHER, Bench, loop

HEATER = loop('on_fault = "safe"\non_stop = "hold"', out=", safe = 7")
# This does what tini does: it starts one child, and ends with that child's status.
INIT = "/bin/sh", "-c", '"$@"; exit $?', "init"
WITH_A_DAEMON = "/bin/sh", "-c", 'sleep 600 & exec "$@"', "entrypoint"


@pytest.fixture
def contain(site):
    """Start a command in a PID namespace."""
    require(unshare := shutil.which("unshare"), "unshare")
    command = [unshare, "--pid", "--mount-proc", "--kill-child"]
    command += ["--map-root-user"] if os.geteuid() else []
    tried = subprocess.run([*command, "true"], capture_output=True, check=False)
    require(tried.returncode == 0, "the right to make a PID namespace")
    started = []

    def start(*inside):
        started.append(site.start(*command, *inside))
        return started[-1]

    yield start
    for each in started:
        each.popen.kill()  # While it waits for its child, unshare blocks SIGTERM.


def scan_and_main(container):
    for pid in container.descendants():
        if b"plcsvc.scan.main" in Path(f"/proc/{pid}/cmdline").read_bytes():
            return pid, int(Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split()[1])
    raise LookupError("no scan process")


async def heating(site, contain, *before):
    (bench := Bench(site)).describe(HEATER)
    container = contain(*before, BIN / "plcsvc", "run", site.folder / "plc.toml")
    container.wait_for("is serving")
    await until(lambda: bench.log.exists() and max(bench.sent(), default=0) > 7)
    return bench, container


@pytest.mark.parametrize("before", [WITH_A_DAEMON, INIT], ids=["as PID 1", "under an init"])
async def test_a_killed_service_sends_its_fault_action(site, contain, before):
    bench, container = await heating(site, contain, *before)
    os.kill(scan_and_main(container)[1], signal.SIGKILL)
    status = container.popen.wait(PATIENCE)
    assert (bench.sent()[-1], status) == (7, 128 + signal.SIGKILL)


async def test_signals_to_the_container_reload_and_stop_the_service(site, contain):
    bench, container = await heating(site, contain)
    first = container.descendants()[0]
    os.kill(first, signal.SIGUSR1)  # PID 1 ignores a signal that it does not handle.
    bench.describe(HEATER + OTHER)
    os.kill(first, signal.SIGHUP)
    await until(lambda: bench.sent("U2"))
    os.kill(first, signal.SIGTERM)
    assert container.popen.wait(PATIENCE) == 0
    assert bench.sent()[-1] > 7


def test_the_container_ends_with_the_status_of_a_refused_start(site, contain):
    container = contain(BIN / "plcsvc", "run", site.write("plc.toml", "plc = 1"))
    assert container.popen.wait(PATIENCE) == 2
    assert "error: " in container.output
