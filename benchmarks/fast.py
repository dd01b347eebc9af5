"""One loop at 1 ms with `priority`, on a libmodbus server over TCP."""

import asyncio
import os
import time

from benchmarks.figures import Figure
from benchmarks.loaded import PRIORITY, may_be_real_time, milliseconds, p99
from benchmarks.site import new_site, peer
from tests.system.harness import free_port, hmi_at
from tests.system.modbus.peers import build_server

PERIOD, SECONDS = 0.001, 60
PLC = """
plc = {{ scan = "1ms", priority = {priority}, lock_memory = true }}
opcua.endpoint = "opc.tcp://127.0.0.1:4840"
device.rack = {{ endpoint = "modbus+tcp://127.0.0.1:{port}", unit_id = 7, byte_order = "CDAB" }}

[loop.L0]
mode = "auto"
sp = 50
pv = {{ device = "rack", node = "input:3:int16", raw = [0, 2500], range = [0, 250] }}
out = {{ device = "rack", node = "holding:10:float32", range = [0, 100] }}
controllers.main = {{ type = "benchmarks.peers.probe:Probe", kp = 1, ti = 0.05 }}
"""


async def measure() -> list[Figure]:
    if not may_be_real_time():
        return []
    with new_site() as site:
        site.write("plc.toml", PLC.format(priority=PRIORITY, port=(port := free_port())))
        device = site.start(build_server(site.folder), "tcp", port).wait_for("is serving")
        # It stands for hardware, so it has the scan's priority.
        os.sched_setscheduler(device.popen.pid, os.SCHED_FIFO, os.sched_param(PRIORITY))
        site.start_plc().wait_for("is serving")
        peer(site, "references.floor", PRIORITY, PERIOD)
        async with hmi_at(site.url) as hmi:
            await hmi.wait("L0.PV", lambda pv: abs(pv - 50) < 0.5)
            assert not await hmi.get("PLC.RealTimeReason")
        window = (began := time.monotonic() + 1), began + SECONDS
        await asyncio.sleep(SECONDS + 1.1)
        site.close()
        ours, floor = (milliseconds(site, each, window) for each in ("lateness", "floor"))
    slots = SECONDS / PERIOD
    return [
        Figure("scans run, %", 100 * len(ours) / slots, least=99.9),
        Figure("the floor's slots kept, %", 100 * len(floor) * 1.013 / slots),
        Figure("p99 lateness, ms", p99(ours)),
        Figure("the floor's, ms", p99(floor)),
        Figure("the first over the second", p99(ours) / p99(floor), most=2),
    ]
