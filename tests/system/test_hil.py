"""The test runner, with the files of docs/how-to/test-in-the-loop.md."""

import json
import re
import socket
from xml.etree import ElementTree

import numpy as np
import pytest

from tests.system.harness import hmi_at, run
from tests.system.hil_page import LOCKSTEP, hil, read, tuned


def largest_difference(site, scenario):
    """Between the traces of `simulate` and of `hil` in lockstep."""
    run("plcsvc", "simulate", scenario, "--csv", "a.csv", cwd=site.folder)
    hil(site, scenario, *LOCKSTEP, "--csv", "b.csv")
    a, b = (np.genfromtxt(site.folder / f"{n}.csv", delimiter=",", skip_header=1) for n in "ab")
    assert a.shape == b.shape
    assert len(a) > 100
    return np.abs(np.nan_to_num(a, nan=1e30) - np.nan_to_num(b, nan=1e30)).max()


@pytest.mark.parametrize(
    ("demo", "duration"), [("cstr", 1.5), ("film", 900), ("sludge", 150), ("semibatch", 8000)]
)
def test_lockstep_gives_the_trace_of_simulate(site, demo, duration):
    site.copy_demo(demo)
    text = f'plc = "plc.toml"\nplant = "plant.toml"\nduration = {duration}\n'
    for share, key, value in [(0, "noise", 0.01), (0.8, "bad", "true"), (0.9, "bad", "false")]:
        text += f"[[step]]\nat = {share * duration}\n"
        text += f"set.plant.R1.Sensors.temperature.{key} = {value}\n"
    assert largest_difference(site, site.write("short.toml", text)) <= 1e-9


def test_from_red_to_green_in_one_junit_file_without_touching_the_files_endpoints(tank):
    tank.write("good.toml", tuned(tank))
    tank.write("green.toml", read(tank, "fill.toml").replace("plc.toml", "good.toml"))
    with socket.create_server(("127.0.0.1", int(tank.plant_url.rpartition(":")[2]))) as device:
        done = hil(
            tank, "fill.toml", "green.toml", *LOCKSTEP, "--junit", "j.xml", "--plot", "p.svg"
        )
        device.setblocking(False)
        with pytest.raises(BlockingIOError):
            device.accept()
    assert done.returncode == 1
    suites = ElementTree.parse(tank.folder / "j.xml").getroot()
    assert [suite.get("failures") for suite in suites] == ["2", "0"]
    assert re.search(r"FAIL .* overshoots .* % at \d+ s, [\d.]+ over", done.stdout)
    assert (tank.folder / "p-1-fill.svg").exists()


@pytest.mark.parametrize(("gain", "status"), [(100, 0), (5, 1)])
async def test_a_controller_on_plain_asyncua_is_judged(tank, gain, status):
    tank.start_plant(*LOCKSTEP).wait_for("is serving")
    tank.start("python", tank.folder / "pi.py", tank.plant_url, gain)
    done = hil(tank, "hold.toml", "--plant", tank.plant_url, "--json")
    (verdict,) = json.loads(done.stdout)["scenarios"][0]["expectations"]
    assert (done.returncode, verdict["passed"]) == (status, not status), verdict


async def test_running_processes_are_attached_to_and_their_speeds_compared(tank):
    tank.write("plc.toml", tuned(tank))
    tank.start_plant("--speed", 30)
    tank.start_plc("--speed", 60).wait_for("give both the same `speed`")
    urls = ("--plc", tank.url, "--plant", tank.plant_url)
    refused = hil(tank, "fill.toml", *urls)
    assert refused.returncode == 2
    assert "at speed 60 and the plant at speed 30" in refused.stderr
    assert "the plant's tags need --plant" in hil(tank, "fill.toml", *urls[:2]).stderr
    async with hmi_at(tank.plant_url) as plant, hmi_at(tank.url) as plc:
        await plant.set("Sim.Speed", 60.0)
        await plc.wait("Devices.plant.SpeedWarning", "")
    done = hil(tank, "fill.toml", *urls)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_pytest_fixture(tank):
    done = run("pytest", "-q", "test_tank.py", cwd=tank.folder)
    assert "1 passed" in done.stdout
