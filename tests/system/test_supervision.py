"""The manual's supervisor and unit, as they stand on the page, judged at the plant."""

import os
import signal

import pytest

from tests.manual import ROOT, Page
from tests.system.harness import free_url, hmi_at, until

SPEED = "--speed", "20"


def near(wanted, within=0.2):
    return lambda value: abs(value - wanted) < within


@pytest.fixture
def supervisor_url(site):
    url = free_url()
    for block in Page(ROOT / "docs/how-to/supervise-a-unit.md").blocks:
        if path := block.write_into(site.folder):
            site.write(path.name, block.text.replace("opc.tcp://127.0.0.1:4850", url))
    return url


async def test_one_instance_supervises_another_through_the_loss_of_each(site, supervisor_url):
    def start(name):
        return site.start_plc(*SPEED, file=f"{name}.toml")

    async def settles(strength):
        """There twice, with time between, so it is not just passing through."""

        async def is_there():
            return near(strength, 0.05)(await plant.get("P1.strength"))

        async def stays():
            if not await is_there():
                return False
            await passes(15)
            return await is_there()

        await until(stays, f"for the strength to settle at {strength}")

    async def passes(seconds):
        end = await plant.get("Sim.Time") + seconds
        await plant.wait("Sim.Time", lambda now: now >= end)

    def assert_valve_stayed_at(position):
        seen = [each.Value.Value for each in valve]
        assert all(map(near(position, 1), seen)), seen

    processes = site.start_plant(*SPEED), start("unit"), start("supervisor")
    _, unit, supervisor = (each.wait_for("is serving") for each in processes)
    async with hmi_at(site.plant_url) as plant:
        await settles(20)
        valve = await plant.record("P1.valve")

        # With its supervisor frozen, the unit raises an alarm and still holds the last flow.
        async with hmi_at(site.url) as operator:
            (scan,) = supervisor.descendants()
            supervisor.popen.send_signal(signal.SIGSTOP)
            os.kill(scan, signal.SIGSTOP)
            await plant.set("P1.leak", 10.0)
            await plant.wait("P1.valve", near(50, 0.5))
            await operator.wait("Devices.supervisor.Alarms.Lost.Active", True)
            os.kill(scan, signal.SIGKILL)
            supervisor.stop(signal.SIGKILL)

            # Its operator takes the setpoint, and the supervisor that returns does not fight that.
            await operator.set("FIC101.Mode", 2)
            await operator.set("FIC101.SP", 20.0)
            await settles(15)
            valve.clear()
            start("supervisor").wait_for("is serving")
            await operator.wait("RemoteSP.PV", 20)
            await operator.wait("Devices.supervisor.Alarms.Lost.Active", False)
            await passes(30)
            assert_valve_stayed_at(30)

            # A supervisor that had wound up would now throw the valve open.
            await operator.set("FIC101.Mode", 3)
            await settles(20)
            assert max(each.Value.Value for each in valve) < 48

        # While the unit is away the supervisor has an error, and must not integrate it.
        async with hmi_at(supervisor_url) as manager:
            valve.clear()
            unit.stop(signal.SIGKILL)
            await manager.wait("AIC201.ModeText", "Fault")
            await manager.set("AIC201.SP", 25.0)
            await passes(60)
            assert_valve_stayed_at(40)
            start("unit").wait_for("is serving")
            await settles(25)
            assert all(38 < each.Value.Value < 58 for each in valve)
