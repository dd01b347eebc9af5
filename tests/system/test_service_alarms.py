"""The alarms that the service raises about its own processes."""

import csv
import json
import os
import signal
from urllib.error import HTTPError
from urllib.request import urlopen

from tests.system.harness import hmi_at, run, until

HEAD = """
plc.scan = "50ms"
opcua.endpoint = "opc.tcp://127.0.0.1:4840"
web.listen = "127.0.0.1:8080"
signal.S.value = 0
"""
# It goes round the program's own checks, as a mistake in any kind of block might.
HOARDER = """
from plcsvc.logic import Program
from plcsvc.engine.context import Retained

take, extra = Retained.take_unsaved, {}
Retained.take_unsaved = lambda self: take(self) | extra

class Hoarder(Program):
    def scan(self, tags, dt):
        extra["hoard"] = 10**5000 if tags["S.PV"] == 1 else 0
"""


def health(site):
    try:
        with urlopen(f"http://{site.page}/healthz") as answer:
            return json.load(answer)
    except HTTPError as error:
        return json.load(error)
    except OSError:
        return {}


def came(site, alarm):
    """The message of each time that the alarm came, from the journal."""
    done = run("plcsvc", "alarms", site.folder / "plc.toml", "--csv")
    rows = csv.DictReader(done.stdout.splitlines())
    return [row["detail"] for row in rows if (row["alarm"], row["action"]) == (alarm, "came")]


async def test_every_restart_of_the_scan_is_an_alarm_and_a_journal_entry(site):
    site.write("plc.toml", HEAD)
    plc = site.start_plc().wait_for("the page is at")
    async with hmi_at(site.url) as hmi:
        for restarts in (1, 2):  # The second comes before the first is acknowledged.
            os.kill(plc.descendants()[0], signal.SIGKILL)
            await hmi.wait("PLC.Restarts", restarts)
            await hmi.wait("PLC.Running", True)
            await hmi.wait("PLC.Alarms.Scan.Active", False)
            assert await hmi.get("PLC.Alarms.Scan.Acked") is False
        assert (health(site)["healthy"], health(site)["service_alarms"]) == (True, ["Scan"])
        await hmi.set("PLC.Alarms.Scan.Acknowledge", True)
    os.kill(plc.descendants()[0], signal.SIGSTOP)
    plc.stop()  # This restarts the scan once more, to set the last outputs.
    first, second, third = came(site, "PLC.Alarms.Scan")
    assert ("Killed" in first, "Killed" in second, "did not stop" in third) == (True,) * 3
    site.start_plc().wait_for("the page is at")
    await until(lambda: health(site).get("service_alarms") == ["Scan"])


async def test_state_that_cannot_be_stored_is_an_alarm_and_fails_the_health_check(site):
    site.write("hoarder.py", HOARDER)
    site.write("plc.toml", HEAD + 'program.P.type = "hoarder:Hoarder"')
    site.start_plc().wait_for("the page is at")
    async with hmi_at(site.url) as hmi:
        await hmi.set("S.PV", 1.0)
        await hmi.wait("PLC.StateReason", lambda reason: "hoard cannot be stored" in reason)
        await hmi.set("PLC.Alarms.State.Acknowledge", True)
        assert (health(site)["healthy"], await hmi.get("PLC.StateAlarm")) == (False, True)
        await hmi.set("S.PV", 2.0)
        await until(lambda: health(site)["healthy"])
        await hmi.wait("PLC.StateAlarm", False)
