"""`hil --controller-command`, FMUs and varied plants, from the shell."""

import json
import os
import shlex
import signal
import sys

import pytest

from tests.fmu.build import CRASH, HANG, build_fmu
from tests.system.harness import alive, free_port, hmi_at, run, until
from tests.system.hil_page import LOCKSTEP, hil, read, tuned

PYTHON = shlex.quote(sys.executable)
MAP = """
[modbus]
listen = "127.0.0.1:{}"
map."T1.level" = "input:0:float64"
map."T1.valve" = "holding:0:float64"
map."Sim.AdvanceTo" = "holding:4:float64"
"""
# The manual's controller, through Modbus.
MODBUS_PI = """
import struct, sys
from pymodbus.client import ModbusTcpClient

client = ModbusTcpClient("127.0.0.1", port=int(sys.argv[1]))
value = lambda reply: struct.unpack(">d", struct.pack(">4H", *reply.registers))[0]
write = lambda at, v: client.write_registers(at, list(struct.unpack(">4H", struct.pack(">d", v))))
now, reset = (value(client.read_holding_registers(at, count=4)) for at in (4, 0))
while True:
    if not write(4, now + 1).isError():
        now += 1
        out = min(max(100 * (1.5 - value(client.read_input_registers(0, count=4))) + reset, 0), 100)
        reset += (out - reset) / 80
        write(0, out)
"""
FMU_PLANT = """
emulator = { endpoint = "opc.tcp://127.0.0.1:4841", watchdog = "1min" }
unit.R1 = { model = "fmu", file = "lag.fmu", initial.u = 5, parameters.lag.time = 0.2 }
"""


def test_every_run_is_the_same_through_either_face(tank):
    tank.write("plant.toml", read(tank, "plant.toml") + MAP.format(port := free_port()))
    tank.write("hold.toml", read(tank, "hold.toml").replace("5min", "150s"))
    tank.write("modbus_pi.py", MODBUS_PI)
    for name, files, command in (
        ("a", ["hold.toml"] * 2, "pi.py {url} 100"),
        ("b", ["hold.toml"], "modbus_pi.py {modbus_port}"),
        ("c", ["hold.toml"], f"modbus_pi.py {port}"),
    ):
        options = "--controller-command", f"{PYTHON} {command}", "--csv", f"{name}.csv"
        done = hil(tank, *files, *LOCKSTEP, *options)
        assert done.returncode == 0, done.stdout + done.stderr
    traces = [path.read_text() for path in tank.folder.glob("*.csv")]
    assert (len(traces), len(set(traces))) == (4, 1)


@pytest.mark.parametrize("speed", ["lockstep", "50"])
@pytest.mark.parametrize(
    ("code", "why"),
    [
        ("print('no licence'); exit(3)", "the controller ended with status 3"),
        ("import time; print('no licence'); time.sleep(99)", "within 1 s"),
    ],
    ids=["dies", "idles"],
)
def test_a_controller_that_never_controls_fails_with_its_last_words(tank, speed, code, why):
    options = "--controller-command", f'{PYTHON} -c "{code}" {{url}}', "--controller-timeout", "1s"
    done = hil(tank, "hold.toml", "--speed", speed, *options, "--json")
    (failure,) = json.loads(done.stdout)["scenarios"][0]["failures"]
    assert (done.returncode, why in failure, failure.endswith("no licence")) == (1, True, True)
    assert ("give --speed 1" in failure) == (speed == "lockstep" and "sleep" in code)


async def test_the_emulator_outlives_its_fmu_and_the_fmu_never_outlives_it(site):
    build_fmu(site.folder / "lag.fmu")
    site.write("plant.toml", FMU_PLANT)
    emulator = site.start_plant().wait_for("is serving")
    async with hmi_at(site.plant_url) as plant:
        await plant.set("R1.Parameters.trouble", CRASH)
        await plant.wait("R1.Reason", lambda reason: "crashed" in reason)
        assert await plant.get("R1.y") is None
        await plant.set("Sim.Reset", True)
        await plant.wait("R1.y", lambda y: y > 4.9)
        (worker,) = emulator.descendants()
        await plant.set("R1.Parameters.trouble", HANG)
        plant.client.uaclient.protocol.transport.abort()
    os.kill(emulator.popen.pid, signal.SIGKILL)
    await until(lambda: not alive(worker))


def test_varied_plants_report_their_share_and_a_worst_case_that_repeats(tank):
    tank.write("plc.toml", tuned(tank))
    vary = "[vary]\nruns = 12\nseeds = [1, 3]\nranges.plant.T1.Parameters.drain = [0.015, 0.045]\n"
    tank.write("fill.toml", read(tank, "fill.toml") + vary)
    done = run("plcsvc", "simulate", "fill.toml", "--json", "--plot", "p.svg", cwd=tank.folder)
    (result,) = json.loads(done.stdout)["scenarios"]
    spread = result["vary"]
    assert (done.returncode, 0 < spread["passed"] < spread["runs"] == 12) == (1, True)
    assert spread["worst"]["values"]["plant.T1.Parameters.drain"] > 0.0425
    again = run(*shlex.split(spread["worst"]["repeat"]), "--json", cwd=tank.folder)
    assert json.loads(again.stdout)["scenarios"][0]["loops"] == result["loops"]
    assert "The shade holds all 12" in read(tank, "p.svg")
    tank.write("fill.toml", read(tank, "fill.toml").replace("[0.015", "[0"))
    assert "0 does not fit" in run("plcsvc", "check", tank.folder / "fill.toml").stderr


async def test_a_wrapped_controller_does_not_outlive_a_killed_hil(tank):
    tank.write(
        "idle.py", "import os, time\nopen('pid', 'w').write(str(os.getpid()))\ntime.sleep(99)"
    )
    command = shlex.join(["sh", "-c", f"cd {tank.folder}; {PYTHON} idle.py {{url}}; true"])
    runner = tank.start("plcsvc", "hil", tank.folder / "hold.toml", "--controller-command", command)
    await until(lambda: (tank.folder / "pid").exists() and read(tank, "pid"))
    os.kill(runner.popen.pid, signal.SIGKILL)
    await until(lambda: not alive(int(read(tank, "pid"))))
