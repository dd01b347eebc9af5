"""Kills, hangs, restarts and reloads of the real service."""

import asyncio
import os
import random
import signal
import tomllib
from pathlib import Path

import pytest

from tests.system.harness import alive, free_url, hmi_at, run, until
from tests.system.kill_round import kill_round

PLANT = """
emulator.endpoint = "opc.tcp://127.0.0.1:4841"
unit.R1 = { model = "fopdt", parameters.time_constant = 0.5 }
unit.R2 = { model = "fopdt", parameters.time_constant = 0.5 }
unit.Beat.model = "fopdt"
"""
HEAD = """
plc = { scan = "20ms", watchdog = "2s" }
[opcua]
endpoint = "opc.tcp://127.0.0.1:4840"
[device.plant]
endpoint = "opc.tcp://127.0.0.1:4841"
timeout = "10s"
heartbeat.node = "ns=2;s=Beat.u"
"""


def loop(name, unit, keys="", kp=1):
    return f"""
[loop.{name}]
mode = "auto"
sp = 40  # as commissioned
pv = {{ device = "plant", node = "ns=2;s={unit}.y", range = [0, 100] }}
out = {{ device = "plant", node = "ns=2;s={unit}.u", range = [0, 100], safe = 5 }}
controllers.main = {{ type = "pid", kp = {kp}, ti = 0.5 }}
{keys}
"""


def near(target):
    return lambda value: abs(value - target) < 0.2


def start(site, text):
    site.write("plant.toml", PLANT)
    site.write("plc.toml", HEAD + text)
    return site.start_both()[1]


def scan_process(plc):
    (pid,) = plc.descendants()
    return pid


async def test_no_acknowledged_write_is_lost_to_kill_9(site):
    site.write("plant.toml", PLANT)
    site.write("plc.toml", HEAD + loop("A", "R1"))
    site.start_witness().wait_for("is serving")
    plc, chance = site.start_plc().wait_for("is serving"), random.Random(1)
    async with hmi_at(site.plant_url) as plant:
        for whole_group in (False, True, False):
            plc, outcome = await kill_round(site, plc, plant, chance, whole_group)
            assert not outcome.lost
            assert outcome.bump < 0.5


@pytest.mark.parametrize(
    ("number", "a", "b"), [(signal.SIGKILL, 5, 40), (signal.SIGTERM, 40, 5)], ids=["kill", "stop"]
)
async def test_last_outputs_and_the_heartbeat_when_the_service_ends(site, number, a, b):
    text = loop("A", "R1", 'on_fault = "safe"\non_stop = "hold"')
    plc = start(site, text + loop("B", "R2", 'on_fault = "hold"\non_stop = "safe"'))
    async with hmi_at(site.plant_url) as plant:
        await plant.wait("R1.y", near(40))
        await plant.wait("R2.y", near(40))
        await plant.wait("Beat.u", lambda beats: beats > 10)
        scan = scan_process(plc)
        plc.stop(number)
        await until(lambda: not alive(scan))
        assert [await plant.get(f"{unit}.u") for unit in ("R1", "R2")] == pytest.approx(
            [a, b], abs=1
        )


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["dies", "hangs"])
async def test_the_watchdog_restarts_the_scan_and_hmis_see_bad_meanwhile(site, number):
    plc = start(site, loop("A", "R1"))
    async with hmi_at(site.url) as hmi:
        await hmi.set("A.SP", 60.0)
        await hmi.wait("A.PV", near(60))
        seen = await hmi.record("A.OUT")
        os.kill(scan_process(plc), number)
        await hmi.wait("PLC.Restarts", 1)
        await hmi.wait("A.ModeText", "Auto")
        await until(lambda: any(data.StatusCode.name == "BadNoCommunication" for data in seen))
        await hmi.scans(10)
        assert await hmi.get("A.SP") == 60
        assert all(abs(data.Value.Value - 60) < 1 for data in seen if data.StatusCode.is_good())


async def test_a_law_that_hangs_falls_back_and_the_scan_lives(site):
    site.write("own.py", (Path(__file__).parent.parent / "own_laws.py").read_text())
    own = 'controllers.own.type = "own:Fragile"\ncontroller = "own"\nfallback = "main"'
    start(site, loop("A", "R1", own))
    async with hmi_at(site.url) as hmi:
        await hmi.set("A.Controllers.own.trouble", "hang")
        await hmi.wait("A.Controller", "main")
        assert "did not return" in await hmi.get("A.Reason")
        await hmi.wait("A.PV", near(40))


async def test_the_state_folder_through_a_second_instance_export_edits_cold_and_damage(site):
    plc, file = start(site, loop("A", "R1")), site.folder / "plc.toml"
    second = run("plcsvc", "run", file, "--endpoint", free_url())
    assert (second.returncode, "another plcsvc is using" in second.stderr) == (1, True)
    tags = {"A.SP": 55.0, "A.Controllers.main.kp": 1.5, "A.Controllers.main.ti": 0.75}
    async with hmi_at(site.url) as hmi:
        for tag, value in tags.items():
            await hmi.set(tag, value)
    exported = run("plcsvc", "export", file).stdout
    table = tomllib.loads(exported)["loop"]["A"]
    assert (table["sp"], table["controllers"]["main"]["kp"]) == (55, 1.5)
    assert "# as commissioned" in exported
    assert "anonymous@127.0.0.1,A.SP,40.0,55.0" in run("plcsvc", "changes", file).stdout

    async def after_restart(*options, damage=False):
        site.processes[-1].stop()
        if damage:
            (site.folder / "state" / "state.db").write_text("rubbish" * 999)
        site.start_plc(*options).wait_for("is serving")
        async with hmi_at(site.url) as hmi:
            values = [await hmi.get(tag) for tag in (*tags, "PLC.StateAlarm")]
            await hmi.wait("A.ModeText", "Manual" if damage else "Auto")
            if not damage:
                await hmi.wait("A.PV", near(values[0]))
            return values

    assert "changed it from 40.0 to 55.0" in plc.output
    site.write("plc.toml", HEAD + loop("A", "R1", kp=2))
    assert await after_restart() == [55, 2, 0.75, False]
    assert "the file now says 2.0, which replaces 1.5" in site.processes[-1].output
    assert await after_restart("--cold") == [40, 2, 0.5, False]
    assert await after_restart(damage=True) == [40, 2, 0.5, True]


async def test_reload_changes_adds_and_removes_loops_and_a_bad_file_changes_nothing(site):
    plc = start(site, loop("A", "R1"))
    async with hmi_at(site.url) as hmi:
        await hmi.set("A.SP", 60.0)
        await hmi.wait("A.PV", near(60))
        modes, outputs = await asyncio.gather(hmi.record("A.ModeText"), hmi.record("A.OUT"))

        site.write("plc.toml", HEAD + loop("A", "R1", kp=3) + loop("B", "R2"))
        plc.popen.send_signal(signal.SIGHUP)
        await hmi.wait("PLC.LastReload", "A loaded, B loaded")
        await hmi.wait("B.PV", near(40))
        assert await hmi.get("A.Controllers.main.kp") == 3

        site.write("plc.toml", HEAD + loop("A", "R1", "colour = 1"))
        assert await hmi.attempt("PLC.Reload", True) == "BadInvalidState"
        assert "loop.A.colour: unknown key" in await hmi.get("PLC.LastReload")
        assert await hmi.get("B.ModeText") == "Auto"

        site.write("plc.toml", HEAD + loop("A", "R1", kp=3))
        await hmi.set("PLC.Reload", True)
        assert (await hmi.data("B.PV")).StatusCode.name == "BadNodeIdUnknown"
        await hmi.scans(5)
        assert {data.Value.Value for data in modes} == {"Auto"}
        assert all(abs(data.Value.Value - 60) < 1 for data in outputs)
        await hmi.set("A.SP", 30.0)
        await until(lambda: outputs[-1].Value.Value < 50)
