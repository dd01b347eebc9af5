"""The table of faults in the manual holds on every driver, judged by what the plant receives."""

import signal

import pytest

from tests.system.harness import free_port, hmi_at

PLANT = """
emulator.endpoint = "opc.tcp://127.0.0.1:4841"
unit.R1 = { model = "heater:Heater", parameters.time_constant = 0.4, sensors.y.noise = 0.01 }
unit.R2 = { model = "fopdt" }
modbus.map.R1 = { y = "input:0:float32", u = "holding:0:float32" }
modbus.map."R2.y" = "input:2:float32"
"""
HEATER = """
from plant_emulator.models import Signal
from plant_emulator.models.fopdt import Fopdt

class Heater(Fopdt):
    inputs = {"u": Signal("Power", range=(0, 100))}
"""
CONTROLLER = """
plc.scan = "20ms"
opcua.endpoint = "opc.tcp://127.0.0.1:4840"
device.io = {{ endpoint = "{endpoint}", timeout = "3s" }}

[loop.A]
mode = "auto"
sp = 40
on_fault = "safe"
no_response = {{ within = "1s", by = 2 }}
pv = {{ device = "io", node = "{pv}", range = [-100, 200], stale = "1s" }}
out = {{ device = "io", node = "{out}", range = [0, 200], limits = [0, 90], safe = 5 }}
interlocks.hot = {{ device = "io", node = "{other}", above = 90, value = 2 }}
controllers.main = {{ type = "pid", kp = 1, ti = 0.4 }}
"""
NODES = {
    "opcua": {"pv": "ns=2;s=R1.y", "other": "ns=2;s=R2.y", "out": "ns=2;s=R1.u"},
    "modbus": {"pv": "input:0:float32", "other": "input:2:float32", "out": "holding:0:float32"},
}
# Each row has the plant's tag, its value during and after the fault, the output, and the reason.
ROWS = [
    ("R1.Sensors.y.bad", True, False, 5, "PV: "),
    ("R1.Sensors.y.uncertain", True, False, 5, "PV: "),
    ("R1.Sensors.y.bias", 500.0, 0.0, 5, "reads outside"),
    ("R1.Sensors.y.freeze", True, False, 5, "has not changed for 1 s"),
    ("R2.Sensors.y.bad", True, False, 2, "interlock hot: its signal is bad"),
]


@pytest.mark.parametrize("driver", NODES)
async def test_each_fault_does_what_the_manual_says(site, driver):
    port = free_port()
    endpoint = site.plant_url if driver == "opcua" else f"modbus+tcp://127.0.0.1:{port}"
    site.write("plant.toml", PLANT), site.write("heater.py", HEATER)
    site.write("plc.toml", CONTROLLER.format(endpoint=endpoint, **NODES[driver]))
    emulator = site.start_plant("--modbus", port)
    site.start_plc().wait_for("is serving")
    emulator.wait_for("is serving")

    async def in_control():
        await hmi.wait("A.ModeText", "Auto")
        await hmi.wait("A.PV", lambda pv: abs(pv - 40) < 2)
        await hmi.wait("A.Alarms.Active", "")

    async def in_trouble(reason, alarm="A.Alarms.Fault"):
        await hmi.wait("A.Reason", lambda text: reason in text)
        await hmi.wait(f"{alarm}.Active", True)

    async with hmi_at(site.url) as hmi:
        async with hmi_at(site.plant_url) as plant:
            for tag, broken, mended, output, reason in ROWS:
                await in_control()
                await plant.set(tag, broken)
                await in_trouble(reason)
                await plant.wait("R1.u", output)
                await plant.set(tag, mended)

            await in_control()
            await plant.set("R1.Parameters.gain", 0.01)
            await in_trouble("PV did not move")
            await plant.wait("R1.u", 5)
            await plant.set("R1.Parameters.gain", 1.0)
            await hmi.set("A.NoResponse.Reset", True)

            await in_control()
            await plant.set("R1.Actuators.u.outage", True)
            await in_trouble("refused the write")
            assert (await hmi.data("A.OUT")).StatusCode.name != "Good"
            await plant.set("R1.Actuators.u.outage", False)

            await in_control()  # The plant refuses a value above 100, and takes the others.
            await hmi.set("A.Limits.OUTHigh", 200.0)
            await hmi.set("A.SP", 190.0)
            await in_trouble("keep OUT within what it accepts")
            await plant.wait("R1.u", 5)
            await hmi.set("A.SP", 40.0)
            await hmi.set("A.Mode", 2)

        await in_control()
        emulator.popen.send_signal(signal.SIGSTOP)
        await hmi.wait("A.Reason", lambda text: "slow to answer" in text)
        await in_trouble("did not answer within 3 s", "Devices.io.Alarms.Lost")
        emulator.popen.send_signal(signal.SIGCONT)

        await in_control()
        emulator.stop(signal.SIGKILL)
        await in_trouble("the connection", "Devices.io.Alarms.Lost")
        await hmi.set("A.Mode", 1)
        site.start_plant("--modbus", port).wait_for("is serving")
        async with hmi_at(site.plant_url) as plant:
            await hmi.wait("A.ModeText", "Manual")
            await plant.wait("R1.u", lambda value: value in (2, 5))
