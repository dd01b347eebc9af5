"""Requests and reloads that take the scan process several steps."""

import asyncio
import signal

from plcsvc.service.supervisor import WRITES_AT_ONCE
from tests.system.harness import hmi_at, run
from tests.system.test_reliability import HEAD, loop

LOOPS = 30
PLANT = 'emulator.endpoint = "opc.tcp://127.0.0.1:4841"\nunit.Beat.model = "fopdt"\n' + "".join(
    f'unit.R{number}.model = "fopdt"\n' for number in range(LOOPS)
)


def write_loops(site, kp):
    loops = (loop(f"L{number}", f"R{number}", 'on_stop = "safe"', kp) for number in range(LOOPS))
    site.write("plc.toml", HEAD + "".join(loops))


async def test_long_requests_and_whole_reloads(site):
    site.write("plant.toml", PLANT)
    write_loops(site, kp=1)
    _, plc = site.start_both()
    async with hmi_at(site.plant_url) as plant:
        async with hmi_at(site.url) as hmi:
            await hmi.wait(f"L{LOOPS - 1}.ModeText", "Auto")
            values = [float(number % 120) for number in range(3 * WRITES_AT_ONCE + 1)]
            items = [hmi.item(f"L{n % LOOPS}.SP", value) for n, value in enumerate(values)]
            answers = ["Good" if value <= 100 else "BadOutOfRange" for value in values]
            assert await hmi.request(*items) == answers
            assert await hmi.get("L0.SP") == values[-1]

            write_loops(site, kp=2)
            await asyncio.gather(hmi.set("PLC.Reload", True), hmi.set(f"L{LOOPS - 1}.SP", 61.0))
            assert {await hmi.get(f"L{n}.Controllers.main.kp") for n in range(LOOPS)} == {2}
            await plant.wait(f"R{LOOPS - 1}.u", lambda out: out > 6)
            assert await hmi.get(f"L{LOOPS - 1}.SP") == 61

            write_loops(site, kp=3)
            plc.popen.send_signal(signal.SIGHUP)
            await hmi.wait("L0.Controllers.main.kp", 3)
        assert plc.stop() == 0  # The reload may well be under way still.
        assert {await plant.get(f"R{number}.u") for number in range(LOOPS)} == {5}


def test_a_mistake_that_only_built_blocks_show_stops_the_start(site):
    path = site.write("plc.toml", HEAD + loop("A", "R1", 'interlocks.hot.tag = "A.Pv2"'))
    done = run("plcsvc", "run", path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == run("plcsvc", "check", path).stderr
    assert "loop.A.interlocks.hot.tag: no such tag; did you mean 'A.PV'?" in done.stderr
