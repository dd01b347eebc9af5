import os
import signal
import subprocess
import sys
import zipfile
from pathlib import Path
from urllib.request import urlopen

import pytest

from tests.system.harness import alive, free_port, hmi_at, run, until

ROOT = Path(__file__).parents[2]


def start_demo(site, *command, **options):
    port = site.url.rpartition(":")[2]
    demo = site.start(
        *command,
        "--port",
        port,
        "--plant-port",
        free_port(),
        "--web-port",
        site.page.rpartition(":")[2],
        **options,
    )
    return demo.wait_for("TIC101.PV=")


async def settles_quietly(hmi, setpoint):
    """For 50 looks in a row, PV is on the setpoint and OUT is far from either limit."""
    streak = 0

    async def steady():
        nonlocal streak
        pv, out = await hmi.get("TIC101.PV"), await hmi.get("TIC101.OUT")
        streak = streak + 1 if abs(pv - setpoint) < 0.01 and abs(out) < 0.5 else 0
        return streak >= 50

    await until(steady, f"for the reactor to rest at {setpoint}")


async def test_the_reactor_is_held_at_its_unstable_point_while_a_client_works_on_it(site):
    demo = start_demo(site, "plcsvc", "demo")
    assert f"Controller  {site.url}" in demo.output
    async with hmi_at(site.url) as hmi:
        await settles_quietly(hmi, 2.75)
        await hmi.set("TIC101.Controller", "pid")
        await hmi.set("TIC101.Controllers.pid.kp", 40.0)
        await hmi.set("TIC101.SP", 4.705)
        await settles_quietly(hmi, 4.705)
        await hmi.set("TIC101.Mode", 1)
        await hmi.set("TIC101.OUT", -5.0)
        await hmi.wait("TIC101.PV", lambda pv: pv < 3)
        await hmi.set("TIC101.Controller", "main")
        await hmi.set("TIC101.SP", 2.75)
        await hmi.set("TIC101.Mode", 2)
        await settles_quietly(hmi, 2.75)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
async def test_no_process_is_left_behind(site, number):
    demo = start_demo(site, "plcsvc", "demo", "fopdt")
    children = demo.descendants()
    assert len(children) == 3
    os.killpg(demo.popen.pid, number)
    if number != signal.SIGKILL:
        assert demo.stop(number) == 0
        assert not any(map(alive, children))
    await until(lambda: not any(map(alive, children)))


def test_the_wheel_carries_the_demos(site, tmp_path):
    built = run("python", "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT)
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "installed")
    outside = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(tmp_path / "installed")}}
    where = "from plcsvc.files.demos import ROOT; print(ROOT)"
    root = subprocess.check_output([sys.executable, "-c", where], text=True, **outside)
    assert Path(root.strip()) == tmp_path / "installed/plcsvc/demos"
    demo = start_demo(site, "plcsvc", "demo", **outside)
    with urlopen(f"http://{site.page}/static/uplot/LICENSE") as response:
        assert response.read().startswith(b"The MIT License")
    assert demo.stop() == 0
