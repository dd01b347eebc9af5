"""The tank demo and a user's program, between real processes."""

import csv
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from plcsvc.core.quality import FORCED
from plcsvc.files.demos import demo_folder
from tests import own_programs
from tests.system.harness import hmi_at, run
from tests.system.page.operator import answer
from tests.system.page.test_page import press, value

TANK = demo_folder("tank")
PROGRAMS = Path(own_programs.__file__).read_text()
PUMP = """
plc = { scan = "20ms", watchdog = "1s" }
opcua.endpoint = "opc.tcp://127.0.0.1:4840"
device.plant = { endpoint = "opc.tcp://127.0.0.1:4841", timeout = "10s" }
signal.Y.value = 90
signal.N.value = 0
motor.M.out = { device = "plant", node = "ns=2;s=T1.agitator" }
program.P = { type = "mine:Pump", writes = ["M.Command", "N.PV"] }
"""


def start_tank(site, speed):
    for name in ("plant.toml", "plc.toml", "unit.svg"):
        site.write(name, (TANK / name).read_text().replace("speed = 10", f"speed = {speed}"))
    return site.start_both()[1]


def test_the_controller_file_is_short():
    assert len((TANK / "plc.toml").read_text().splitlines()) < 120


@pytest.mark.parametrize("folder", [TANK, TANK / "modbus"], ids=["opcua", "modbus"])
def test_lockstep_makes_the_same_batches_as_simulate_over_either_driver(folder, tmp_path):
    simulated, real = tmp_path / "a.csv", tmp_path / "b.csv"
    run("plcsvc", "simulate", TANK / "batches.toml", "--csv", simulated)
    done = run("plcsvc", "hil", folder / "batches.toml", "--speed", "lockstep", "--csv", real)
    assert done.returncode == 0, done.stdout + done.stderr
    assert real.read_text() == simulated.read_text()


def test_a_real_kill_in_mid_step():
    done = run("plcsvc", "hil", TANK / "faults/kill.toml", "--speed", "lockstep")
    assert done.returncode == 0, done.stdout + done.stderr


async def test_it_makes_a_batch_live_and_a_force_is_in_the_record(site):
    plc = start_tank(site, 100)
    async with hmi_at(site.url) as hmi, hmi_at(site.plant_url) as plant:
        await hmi.wait("Batches.PV", lambda made: made >= 1)
        await hmi.set("PI101.Force.On", True)
        assert (await hmi.data("PI101.PV")).StatusCode.value == FORCED
        assert await hmi.get("PLC.Forces") == 1
        await plant.wait("T1.agitator", 1)
        plc.stop()
        assert await plant.get("T1.agitator") == 0
    done = run("plcsvc", "history", site.folder / "plc.toml", "PI101.PV", "XV100.*")
    rows = list(csv.DictReader(done.stdout.splitlines()))
    assert "Forced" in {row["quality"] for row in rows}
    assert {row["value"] for row in rows if row["tag"] == "XV100.State"} >= {"0", "2"}


async def test_a_program_that_hangs_is_set_aside_and_its_motor_stops(site):
    site.write("mine.py", PROGRAMS)
    site.write("plant.toml", (TANK / "plant.toml").read_text().replace("speed = 10", ""))
    site.write("plc.toml", PUMP)
    site.start_both()
    async with hmi_at(site.url) as hmi, hmi_at(site.plant_url) as plant:
        await plant.wait("T1.agitator", 1)
        await hmi.set("P.Parameters.misdeed", "hangs")
        await plant.wait("T1.agitator", 0)
        await hmi.wait("P.Alarms.Fault.Active", True)
        assert "did not return within" in await hmi.get("P.Reason")
        assert await hmi.get("PLC.Restarts") == 0


def test_an_operator_runs_the_unit_from_the_page(site, page):
    start_tank(site, 2)
    page.goto(f"http://{site.page}/#/overview")
    valve, cook = (page.locator(f'.overview [data-block="{name}"]') for name in ("XV100", "Cook"))
    expect(valve).to_contain_text(re.compile("Owned by Cook.*Open"))
    valve.get_by_role("link", name="XV100").click()
    press(page, "Close")
    answer(page, "Close")
    expect(value(page, "XV100.State")).to_have_text("Closed")
    page.goto(f"http://{site.page}/#/overview")
    expect(cook).to_contain_text("Fault")
    cook.get_by_role("link", name="Cook").click()
    expect(page.locator(".reason")).to_contain_text("has taken XV100 back")
    expect(page.locator('[aria-current="step"]')).to_have_text("fill")
    press(page, "Resume")
    answer(page, "Resume")
    expect(value(page, "Cook.StateText")).to_have_text("Running")
    for name in ("Horn", "PI101"):
        page.goto(f"http://{site.page}/#/unit/{name}")
        page.locator(f'[data-row="{name}.Force.On"]').get_by_text("Yes").click()
        answer(page, "Yes")
        expect(value(page, f"{name}.PV")).to_contain_text("Forced")
