"""Starts, requests and reloads that take the scan process several steps."""

import asyncio
import os
import signal

from plcsvc.service.supervisor import WRITES_AT_ONCE
from tests.system.harness import alive, hmi_at, run, until
from tests.system.test_reliability import HEAD, loop

LOOPS = 30
PLANT = 'emulator.endpoint = "opc.tcp://127.0.0.1:4841"\nunit.Beat.model = "fopdt"\n' + "".join(
    f'unit.R{number}.model = "fopdt"\n' for number in range(LOOPS)
)
STUCK = """
import signal, time
from plcsvc.control.pid import Pid

class Stuck(Pid):
    def __init__(self, *_):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
        print("stuck", flush=True)
        time.sleep(100)
"""


def write_loops(site, kp, first=0):
    loops = (
        loop(f"L{number}", f"R{number}", 'on_stop = "safe"', kp) for number in range(first, LOOPS)
    )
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


async def test_a_reload_goes_on_after_the_death_of_the_scan_process(site):
    site.write("plant.toml", PLANT)
    write_loops(site, kp=1)
    _, plc = site.start_both()
    async with hmi_at(site.plant_url) as plant, hmi_at(site.url) as hmi:
        await hmi.wait(f"L{LOOPS - 1}.ModeText", "Auto")
        await plant.wait("R0.u", lambda out: out > 6)
        (scan,) = plc.descendants()
        write_loops(site, kp=2, first=1)
        reload = asyncio.create_task(hmi.set("PLC.Reload", True))
        await hmi.wait("L1.Controllers.main.kp", 2)
        os.kill(scan, signal.SIGKILL)
        assert not (await hmi.data("L0.PV")).StatusCode.is_good()
        await reload
        await hmi.wait("PLC.Restarts", 1)
        await hmi.wait(f"L{LOOPS - 1}.ModeText", "Auto")
        assert {await hmi.get(f"L{n}.Controllers.main.kp") for n in range(1, LOOPS)} == {2}
        assert await plant.get("R0.u") == 5


def test_a_mistake_that_only_built_blocks_show_stops_the_start(site):
    path = site.write("plc.toml", HEAD + loop("A", "R1", 'interlocks.hot.tag = "A.Pv2"'))
    done = run("plcsvc", "run", path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == run("plcsvc", "check", path).stderr
    assert "loop.A.interlocks.hot.tag: no such tag; did you mean 'A.PV'?" in done.stderr


async def test_a_scan_process_that_hangs_as_it_starts_dies_with_its_service(site):
    site.write("stuck.py", STUCK)
    site.write("plc.toml", HEAD + loop("A", "R1").replace('"pid"', '"stuck:Stuck"'))
    plc = site.start_plc().wait_for("stuck")
    (scan,) = plc.descendants()
    plc.popen.kill()
    await until(lambda: not alive(scan))
