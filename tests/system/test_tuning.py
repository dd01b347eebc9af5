import json
import os
import signal
import tomllib

import pytest

from tests.system.harness import hmi_at, run

SCENARIO = """
plc = "plc.toml"
plant = "plant.toml"
duration = 150
step = [{ at = 0, set.TIC101.SP = 20 }, { at = 1, set.TIC101.SP = 40 }]
"""
LOAD = SCENARIO.replace("}]", "}, { at = 70, set.plant.R1.Parameters.offset = 10 }]")


@pytest.fixture
def heater(site):
    site.copy_demo("fopdt")
    site.write("plc.toml", (site.folder / "plc.toml").read_text().replace('"100ms"', '"500ms"'))
    return site


def plcsvc(site, *arguments):
    done = run("plcsvc", *arguments, cwd=site.folder)
    assert done.returncode == 0, done.stderr
    return done


def test_from_a_trace_to_a_model_to_gains_that_can_be_pasted(heater):
    heater.write("s.toml", SCENARIO)
    plcsvc(heater, "simulate", "s.toml", "--csv", "log.csv")
    files = ("--plot", "fit.png", "--plant", "fitted.toml")
    model = json.loads(plcsvc(heater, "identify", "log.csv", "--json", *files).stdout)
    fitted = model["gain"], *model["time_constants"], model["dead_time"]
    assert fitted == pytest.approx((1.2, 20, 2.5), rel=1e-3)
    paste = plcsvc(heater, "tune", "log.csv", "--plot", "rules.svg").stdout.partition("\n# ")[2]
    head = (heater.folder / "plc.toml").read_text().partition("[loop.TIC101.controllers")[0]
    heater.write("plc.toml", f"{head}# {paste}")
    plcsvc(heater, "check", "plc.toml", "fitted.toml")
    assert tomllib.loads(f"# {paste}")["loop"]["TIC101"]["controllers"]["main"]["kp"] == 3.333


def test_a_search_improves_within_its_limit_and_repeats(heater):
    heater.write("s.toml", LOAD)
    command = ("tune", "s.toml", "--json", "--generations", 4, "--max-overshoot", 5)
    first, second = (json.loads(plcsvc(heater, *command).stdout) for _ in range(2))
    assert first == second
    assert first["itae"] < first["before"]["itae"]
    assert first["overshoot"] <= 5


def test_ctrl_c_keeps_the_best_so_far(heater):
    tuner = heater.start("plcsvc", "tune", heater.write("s.toml", SCENARIO), "--generations", 9999)
    os.killpg(tuner.wait_for("no load step").wait_for("0%").popen.pid, signal.SIGINT)
    assert tuner.popen.wait() == 0
    assert "before Ctrl-C" in tuner.output
    assert "kp = " in tuner.output


def test_an_error_names_the_option_that_was_typed(heater):
    for option in (("--max-overshoot", -1), ("--vary", "kp=5:1"), ("--loop", "L")):
        done = run("plcsvc", "tune", heater.write("s.toml", SCENARIO), *option)
        assert (done.returncode, done.stderr.startswith(f"error: {option[0]}")) == (2, True)


async def test_a_step_made_by_hand_is_identified_from_the_history(site):
    site.copy_demo("fopdt")
    for name, old, new in (
        ("plc.toml", 'scan = "100ms"', 'scan = "500ms"\nspeed = 20\n[history]\ninterval = "50ms"'),
        ("plc.toml", 'mode = "auto"', 'mode = "manual"'),
        ("plant.toml", "[emulator]", "[emulator]\nspeed = 20"),
    ):
        site.write(name, (site.folder / name).read_text().replace(old, new))
    _, plc = site.start_both()
    async with hmi_at(site.url) as hmi:
        await hmi.wait("TIC101.ModeText", "Manual")
        await hmi.scans(60)
        await hmi.set("TIC101.OUT", 50.0)
        await hmi.wait("TIC101.PV", lambda pv: pv > 79.5)
    plc.stop()
    model = json.loads(plcsvc(site, "tune", "plc.toml", "--json").stdout)["model"]
    assert (model["gain"], model["time_constants"][0]) == pytest.approx((1.2, 20), rel=0.1)
    elsewhen = run("plcsvc", "identify", site.folder / "plc.toml", "--end", "2001-01-01")
    assert "never moved in Manual" in elsewhen.stderr
