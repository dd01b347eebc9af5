"""What a real device receives from the real service when things go wrong."""

import itertools
import os
import signal
import socket
from pathlib import Path

import pytest

from tests.system.harness import alive, free_port, free_url, hmi_at, run, until

HERE = Path(__file__).parent
PID = 'controllers.main = { type = "pid", kp = 5, ti = "2s" }'
OWN = 'controllers.main.type = "own:Careless"'


def loop(keys="", pv="", out="", name="L", nodes=("T", "U"), law=PID, mode="auto", pv_on="io"):
    return f"""
[loop.{name}]
mode = "{mode}"
sp = 50
pv = {{ device = "{pv_on}", node = "ns=2;s={nodes[0]}", range = [0, 150] {pv} }}
out = {{ device = "io", node = "ns=2;s={nodes[1]}", range = [0, 100] {out} }}
{law}
{keys}
"""


OTHER = loop(name="Other", nodes=("T2", "U2"))


class Bench:
    """The device `io`, and a service whose file may also use a device `far`."""

    def __init__(self, site):
        self.site, self.far_url, self.log = site, free_url(), site.folder / "writes.log"
        self.device = self.start_device(site.plant_url)
        site.write("own.py", (HERE.parent / "own_laws.py").read_text())

    def start_device(self, url):
        return self.site.start("python", HERE / "hostile_device.py", url, self.log)

    def describe(self, loops):
        head = 'plc.scan = "50ms"\nopcua.endpoint = "opc.tcp://127.0.0.1:4840"\n'
        head += 'device.io = { endpoint = "opc.tcp://127.0.0.1:4841", timeout = "30s" }\n'
        if '"far"' in loops:
            head += f'device.far = {{ endpoint = "{self.far_url}", timeout = "60s" }}\n'
        self.site.write("plc.toml", head + loops)

    def start(self, loops=None):
        if loops:
            self.describe(loops)
        self.device.wait_for("is serving")
        self.plc = self.site.start_plc().wait_for("is serving")
        return hmi_at(self.site.url)

    async def reload(self, hmi, loops):
        self.describe(loops)
        await hmi.set("PLC.Reload", True)

    async def set(self, node, value):
        async with hmi_at(self.site.plant_url) as device:
            await device.set(node, value)

    def sent(self, node="U"):
        lines = [line.split() for line in self.log.read_text().split("\n")[:-1]]
        return [float(value) for name, value in lines if name == node]

    async def last_sent(self, value, node="U"):
        await until(lambda: self.sent(node)[-1:] == [value], f"for {node} to be sent {value}")

    async def end(self, number):
        (scan,) = self.plc.descendants()
        self.plc.stop(number)
        await until(lambda: not alive(scan))


@pytest.fixture
def bench(site):
    return Bench(site)


def changes(values):
    return [value for value, _ in itertools.groupby(values)]


async def test_off_leaves_no_relay_on(bench):
    async with bench.start(loop(out=', cycle = "20s"', nodes=("T", "Relay"), mode="manual")) as hmi:
        await hmi.wait("L.ModeText", "Manual")
        await hmi.set("L.OUT", 90.0)
        await bench.last_sent(1, "Relay")
        await hmi.set("L.Mode", 0)
        await hmi.scans(3)
        assert changes(bench.sent("Relay"))[-2:] == [1, 0]


async def test_a_reload_forgets_no_frozen_sensor_and_no_removed_loop_haunts_its_name(bench):
    async with bench.start(loop(pv=', stale = "300ms"') + OTHER) as hmi:
        await hmi.wait("L.Reason", lambda reason: "has not changed" in reason)
        await hmi.scans(2)
        held, seen = len(bench.sent()) - 1, await hmi.record("L.ModeText")
        await bench.reload(hmi, loop('description = "new"', ', stale = "300ms"') + OTHER)
        await hmi.scans(10)
        assert (len(changes(bench.sent()[held:])), len(changes(d.Value.Value for d in seen))) == (
            1,
            1,
        )

        await hmi.set("L.SP", 90.0)
        await bench.reload(hmi, OTHER)
        await bench.reload(hmi, loop(nodes=("T3", "U3"), mode="manual") + OTHER)
        await hmi.wait("L.ModeText", "Manual")
        await hmi.scans(3)
        assert (await hmi.get("L.SP"), set(bench.sent("U3"))) == (50, {0})


async def test_a_slow_loop_is_slow_only_in_its_law(bench):
    keys = 'period = "1h"\non_stop = "safe"\n'
    async with bench.start(loop(keys, out=", safe = 7")) as hmi:
        await hmi.wait("L.ModeText", "Auto")
        await bench.reload(hmi, loop(keys + 'description = "new"', out=", safe = 7"))
    await bench.end(signal.SIGTERM)
    assert bench.sent()[-1] == 7
    async with bench.start() as hmi:
        await hmi.wait("L.ModeText", "Auto")
        bench.device.stop(signal.SIGKILL)
        await hmi.wait("L.ModeText", "Fault")
        assert not (await hmi.data("L.PV")).StatusCode.is_good()
        assert not (await hmi.data("L.OUT")).StatusCode.is_good()
        assert await hmi.get("Devices.io.Alarms.Lost.Acked") is False
        assert await hmi.get("L.Alarms.Fault.Cause") == "Devices.io.Alarms.Lost"


async def test_nothing_is_written_while_the_pv_device_is_silent(bench):
    with socket.create_server(("127.0.0.1", port := free_port())):  # It never answers.
        bench.far_url = f"opc.tcp://127.0.0.1:{port}"
        async with bench.start(loop(out=", limits = [20, 100]", pv_on="far") + OTHER) as hmi:
            await hmi.wait("Other.ModeText", "Auto")
            await hmi.scans(10)
            assert (await hmi.get("L.ModeText"), bench.sent()) == ("Initialising", [])


async def test_an_interlock_does_not_wait_for_a_frozen_pv_device(bench):
    far = bench.start_device(bench.far_url).wait_for("is serving")
    trip = 'interlocks.hot = { device = "io", node = "ns=2;s=Trip" }'
    async with bench.start(loop(trip, out=", safe = 0", pv_on="far")) as hmi:
        await hmi.wait("L.OUT", lambda out: out > 10)
        far.popen.send_signal(signal.SIGSTOP)
        await hmi.wait("L.Reason", "device far is slow to answer")
        await bench.set("Trip", 1.0)
        await hmi.scans(4)
        assert (bench.sent()[-1], await hmi.get("L.Alarms.Active")) == (0, "Interlock")
        assert await hmi.get("Devices.far.Connected")


async def test_a_manual_heater_stays_safe_after_a_kill(bench):
    async with bench.start(loop('on_fault = "safe"', out=", safe = 0", mode="manual")) as hmi:
        await hmi.wait("L.ModeText", "Manual")
        await hmi.set("L.OUT", 80.0)
        await bench.last_sent(80)
    await bench.end(signal.SIGKILL)
    async with bench.start() as hmi:
        await hmi.wait("L.Alarms.Active", "Fault")
        await hmi.scans(5)
        assert changes(bench.sent())[-2:] == [80, 0]


async def test_a_device_that_clamps_and_then_refuses_high_values(bench):
    async with bench.start(loop()) as hmi:
        await bench.set("ClampAbove", 40.0)
        await hmi.wait("L.Reason", lambda reason: "limits what it is sent" in reason)
        assert [await hmi.get(f"L.{tag}") for tag in ("OUT", "ModeText")] == [40, "Auto"]
        modes = await hmi.record("L.ModeText")
        await bench.set("RefuseAbove", 60.0)
        await bench.set("ClampAbove", 100.0)
        await hmi.wait("L.Reason", lambda reason: "set the mode again" in reason)
        await hmi.scans(20)
        assert [data.Value.Value for data in modes] == ["Auto", "Fault"]
        assert (len(set(bench.sent()[-15:])), await hmi.get("L.Alarms.Active")) == (1, "Fault")


async def test_a_validator_that_raises_or_hangs_only_refuses_the_write(bench):
    async with bench.start(loop(law=OWN)) as hmi:
        for band, why in ((0.0, "ZeroDivisionError"), (13.0, "did not return")):
            assert await hmi.attempt("L.Controllers.main.band", band) == "BadOutOfRange"
            assert why in await hmi.get("L.LastRefusal")
        bench.describe(loop("controllers.main.band = 14", law=OWN))
        assert await hmi.attempt("PLC.Reload", True) == "BadInvalidState"
        assert "own laws or programs crashed" in await hmi.get("PLC.LastReload")
        assert await hmi.get("PLC.Restarts") == 0
    bench.describe(loop("controllers.main.band = 0", law=OWN))
    done = run("plcsvc", "check", bench.site.folder / "plc.toml")
    assert (done.returncode, "loop.L.controllers.main: its parameters" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("sp", "restarts"),
    [(63.0, 0), (64.0, 0), (65.0, 1), (66.0, 1)],
    ids=["retries", "deaf", "exits", "its thread"],
)
async def test_a_law_that_will_not_return_is_set_aside_and_its_output_made_safe(
    bench, sp, restarts
):
    async with bench.start(loop('on_fault = "safe"', out=", safe = 3", law=OWN) + OTHER) as hmi:
        await hmi.wait("L.OUT", lambda out: out > 10)
        await hmi.set("L.SP", sp)
        await bench.last_sent(3)
        await hmi.wait("L.Alarms.Active", "Fault")
        await hmi.set("L.Mode", 2)  # An operator tries again.
        await hmi.scans(5)
        await hmi.wait("L.ModeText", "Fault")
        assert await hmi.get("PLC.Restarts") == restarts
        assert (bench.sent()[-1], await hmi.get("Other.ModeText")) == (3, "Auto")


async def test_a_stop_sets_the_last_outputs_even_if_the_scan_has_hung(bench):
    async with bench.start(loop('on_stop = "safe"', out=", safe = 3")) as hmi:
        await hmi.wait("L.OUT", lambda out: out > 10)
    os.kill(bench.plc.descendants()[0], signal.SIGSTOP)
    assert (bench.plc.stop(), bench.sent()[-1]) == (0, 3)


async def test_the_scan_ends_with_its_service_even_as_the_device_drops(bench):
    async with bench.start(loop('on_fault = "safe"', out=", safe = 3")) as hmi:
        await hmi.wait("L.ModeText", "Auto")
    bench.device.popen.kill()
    await bench.end(signal.SIGKILL)


async def test_resume_within_counts_the_time_for_which_the_service_was_down(bench):
    brief = loop('resume_within = "100ms"', name="Brief", nodes=("T2", "U2"))
    async with bench.start(loop('resume_within = "1h"') + brief) as hmi:
        await hmi.wait("L.ModeText", "Auto")
        await hmi.set("Brief.Mode", 2)
        await hmi.wait("Brief.ModeText", "Auto")
    await bench.end(signal.SIGTERM)
    async with bench.start() as hmi:
        await hmi.wait("L.ModeText", "Auto")
        await hmi.wait("Brief.ModeText", "Manual")
        assert "resume_within" in await hmi.get("Brief.Reason")
