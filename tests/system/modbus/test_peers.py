"""Against independent programs: our driver with libmodbus, and our emulator with mbpoll."""

import json
import re

import pytest

from tests.system.harness import free_port, hmi_at, run, until
from tests.system.modbus.peers import build_server, program, serial_pair

FILE = """
plc.scan = "20ms"
opcua.endpoint = "opc.tcp://127.0.0.1:4840"

[device.oven]
endpoint = "{}"
unit_id = 7
byte_order = "CDAB"
baud = 115200
parity = "N"
timeout = "3s"
heartbeat.node = "coil:0"
alive = {{ node = "discrete:0", within = "20s" }}

[loop.A]
mode = "auto"
sp = 45
pv = {{ device = "oven", node = "input:3:int16", raw = [0, 1000], range = [0, 100] }}
out = {{ device = "oven", node = "holding:10:float32", range = [0, 100] }}
controllers.main = {{ type = "pid", kp = 2, ti = 0.3 }}

[loop.Wrong]
mode = "auto"
pv = {{ device = "oven", node = "input:200:int16", range = [0, 100] }}
out = {{ device = "oven", node = "holding:12:uint16", bit = 3, range = [0, 1], cycle = 1 }}
controllers.main = {{ type = "pid", kp = 1 }}
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    return build_server(tmp_path_factory.mktemp("libmodbus"))


async def controls(hmi, sp):
    await hmi.set("A.SP", sp)
    await hmi.wait("A.PV", lambda pv: abs(pv - sp) < 0.15)
    await hmi.wait("A.OUT", lambda out: abs(out - (sp - 20)) < 0.5)


async def test_a_loop_controls_through_libmodbus_over_tcp(site, server):
    site.start(server, "tcp", port := free_port()).wait_for("is serving")
    site.write("plc.toml", FILE.format(url := f"modbus+tcp://127.0.0.1:{port}"))
    plc = site.start_plc().wait_for("is serving")
    async with hmi_at(site.url) as hmi:
        await controls(hmi, 45.0)
        assert "input:200:int16 cannot be read (exception 2" in await hmi.get("Wrong.Reason")
    plc.stop()
    rows = json.loads(run("plcsvc", "browse", url, "holding:10:float32", "--json").stdout)["nodes"]
    assert {row["byte_order"]: row["value"] for row in rows}["CDAB"] == pytest.approx(25, abs=1.5)


async def test_a_loop_controls_over_a_serial_port_that_vanishes_and_comes_back(site, server):
    def plug_in():
        socat = serial_pair(site)
        site.start(server, "rtu", site.folder / "far").wait_for("is serving")
        return socat

    socat = plug_in()
    site.write("plc.toml", FILE.format(f"modbus+rtu://{site.folder}/near"))
    site.start_plc().wait_for("is serving")
    async with hmi_at(site.url) as hmi:
        await controls(hmi, 45.0)
        socat.stop()
        await hmi.wait("A.Reason", lambda reason: "cannot be opened: No such file" in reason)
        plug_in()
        await controls(hmi, 30.0)


async def test_mbpoll_reads_and_writes_the_emulator(site):
    site.copy_demo("modbus")
    site.start_plant("--modbus", port := free_port(), "--speed", 50).wait_for("is serving")

    def mbpoll(table, address, *values, unit=1):
        options = "-0", "-1", "-B", "-p", port, "-a", unit, "-t", table, "-r", address
        done = run(program("mbpoll"), *options, "127.0.0.1", *values)
        return " ".join(re.findall(r"\]:\s+(\S+)", done.stdout)) or done.stderr

    assert mbpoll("3", 3) == "200"
    mbpoll("4:float", 0, 25)
    assert mbpoll("4:float", 0) == "25"
    await until(lambda: mbpoll("3", 3) == "500")
    assert "Illegal data address" in mbpoll("3", 4)
    assert "Illegal data address" in mbpoll("4", 0, 1)  # That is half of a float.
    assert "Illegal data value" in mbpoll("4:float", 0, "nan")
    assert "failed to respond" in mbpoll("3", 3, unit=2)
    async with hmi_at(site.plant_url) as hmi:
        await hmi.set("R1.Link.outage", True)
    assert mbpoll("3", 3) == "32767"
    assert "server failure" in mbpoll("4:float", 0)
