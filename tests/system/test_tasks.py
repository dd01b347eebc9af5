"""No long-lived task of either process can die unnoticed. The test finds the tasks itself."""

import asyncio
import json
import os
import signal
from pathlib import Path
from urllib.request import Request, urlopen

from tests.system.harness import until
from tests.system.test_outputs import Bench, loop
from tests.system.test_service_alarms import came, health

# Cancelling either of these is how a signal tells the service to stop.
STOPS_THE_SERVICE = {"run_until_stopped.<locals>.guarded", "serve"}
EXTRAS = 'web.listen = "127.0.0.1:8080"\nprogram.P.type = "task_killer:Idle"\n'


class Service:
    """A service with all its options on. It is watched through HTTP, which leaves no task."""

    def __init__(self, site):
        self.site, self.bench = site, Bench(site)
        site.write("task_killer.py", Path(__file__).with_name("task_killer.py").read_text())
        self.bench.describe(EXTRAS + loop())

    async def start(self):
        self.plc = self.site.start_plc("--watch", "--alive-file", self.site.folder / "alive")
        await self.settled()

    def tag(self, name, value=None):
        body = value and json.dumps({"value": value}).encode()
        url, headers = (
            f"http://{self.site.page}/api/tags/{name}",
            {"Content-Type": "application/json"},
        )
        with urlopen(Request(url, body, headers, method="PUT" if body else "GET")) as answer:
            return json.load(answer).get("value")

    async def settled(self):
        await until(lambda: health(self.site) and self.tag("L.ModeText") == "Auto")

    async def ask(self, pid, victim=""):
        (answer := self.site.folder / "tasks").unlink(missing_ok=True)
        self.site.write("victim", victim)
        os.kill(pid, signal.SIGUSR1)
        await until(answer.exists)
        return json.loads(answer.read_text())

    async def long_lived(self, pid):
        """The names of the tasks that are there now, and still there after many scans."""
        first = await self.ask(pid)
        await asyncio.sleep(0.5)
        last = await self.ask(pid)
        # A pool's thread hands every exception to the task that waits for it. The scan process
        # ends with either of its two threads.
        pools = "asyncio_", "ThreadPoolExecutor-"
        assert {each for each in last["threads"] if not each.startswith(pools)} <= {
            "MainThread",
            "scan",
        }
        return sorted(name for name, unique in last["tasks"] if [name, unique] in first["tasks"])


async def test_each_task_alarms_when_it_dies_and_is_restarted_or_ends_its_process(site):
    await (service := Service(site)).start()
    await kill_each_task_of_the_scan(service, site)
    await kill_each_task_of_the_service(service, site)


async def kill_each_task_of_the_service(service, site):
    names = set(await service.long_lived(service.plc.popen.pid)) - STOPS_THE_SERVICE
    assert len(names) > 10
    for name in sorted(names):
        process = service.plc.popen
        await service.ask(process.pid, name)
        service.plc.wait_for(f"the task that {name} was cancelled")
        if f"{name} was cancelled; it is started again" not in service.plc.output:
            assert process.wait(60) == 1
            await service.start()
            assert name in came(site, "PLC.Alarms.Task")[-1]
        else:
            assert (await until(lambda: health(site)))["healthy"] is False
        assert "Task" in health(site)["service_alarms"]
        assert service.tag("PLC.Alarms.Task.Acked") is False
        service.tag("PLC.Alarms.Task.Acknowledge", True)
    await until(lambda: health(site)["healthy"])
    assert set(await service.long_lived(service.plc.popen.pid)) - STOPS_THE_SERVICE == names
    assert len(came(site, "PLC.Alarms.Task")) == len(names)


async def kill_each_task_of_the_scan(service, site):
    names = await service.long_lived(*service.plc.descendants())
    assert len(names) > 4
    # A task that belongs to one connection costs only that connection.
    alarms = "PLC.Alarms.Scan", "Devices.io.Alarms.Lost"
    for name in names:
        for alarm in alarms:
            service.tag(f"{alarm}.Acknowledge", True)
        restarts = service.tag("PLC.Restarts")
        await service.ask(*service.plc.descendants(), name)
        await until(lambda: False in [service.tag(f"{a}.Acked") for a in alarms], f"for {name}")
        await service.settled()
        assert service.tag("PLC.Restarts") == restarts or health(site)["service_alarms"] == ["Scan"]
    assert await service.long_lived(*service.plc.descendants()) == names
    assert service.tag("P.StateText") == "Running"  # No user's code has been blamed.
