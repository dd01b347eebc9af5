"""A client as a user of release 36faf40 wrote it, with stock asyncua: OPCUA_URL PAGE_ADDRESS

It prints what it finds as JSON. Do not adapt it to later versions: it must go on working.
"""

import asyncio
import base64
import json
import subprocess
import sys
import urllib.request
from pathlib import Path

from asyncua import Client, ua

KEPT = """
Tank.SP Tank.Mode Tank.Controller Tank.Controllers.own.kp Tank.Limits.OUTHigh Tank.Alarms.High.Limit
Tank.Alarms.High.Acked Hand.Mode Hand.OUT Idle.ModeText Idle.OUT Kiln.Mode Kiln.OUT
Kiln.Profile.StateText Kiln.Profile.Elapsed Feed.Interlocks.hot.Tripped Feed.ModeText Feed.OUT
Smart.Controllers.main.Estimate.b1 Two.Branch Two.OUT B1.Number B1.Learning.Reference B1.StateText
B1.Quality.yield.Target B1.Quality.yield.Measured
""".split()  # noqa: SIM905


def http(page, path, value=None):
    login = base64.b64encode(b"ann:correct horse").decode()
    headers = {"Authorization": f"Basic {login}", "Content-Type": "application/json"}
    body = None if value is None else json.dumps({"value": value}).encode()
    request = urllib.request.Request(
        f"http://{page}{path}", body, headers, method="PUT" if body else "GET"
    )
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
        return answer.read().decode()


def shell(*arguments):
    command = Path(sys.executable).with_name("plcsvc"), *arguments
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


async def main(url, page):
    client = Client(url, timeout=60)
    client.set_user("ann")
    client.set_password("correct horse")
    async with client:

        def node(tag):
            return client.get_node(f"ns=2;s={tag}")

        while await node("Tank.ModeText").read_value() != "Auto":  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        found = {tag: await node(tag).read_value() for tag in KEPT}
        found["history"] = [each.Value.Value for each in await node("Tank.SP").read_raw_history()][
            -2:
        ]
        await node("Tank.Mode").write_value(1, ua.VariantType.Int32)
        await node("Tank.OUT").write_value(12.5)
        found["written"] = await node("Tank.OUT").read_value()
        await node("Feed.Interlocks.hot.Reset").write_value(True)
    found["put"] = json.loads(http(page, "/api/tags/Tank.SP", 33))["value"]
    found["healthy"] = json.loads(http(page, "/healthz"))["healthy"]
    found["metric"] = 'plcsvc_loop_sp{loop="Tank"} 33.0' in http(page, "/metrics")
    found["csv"] = ",Tank.SP,41.0,Good" in http(
        page, "/api/history.csv?tag=Tank.SP&from=2000-01-01"
    )
    found["changes"] = [
        line.partition(",")[2] for line in shell("changes", "plc.toml").split()[1:4]
    ]
    found["export"] = "sp = 33.0" in shell("export", "plc.toml")
    found["users"] = shell("user", "list", "plc.toml")
    print(json.dumps(found, indent=1))


asyncio.run(main(*sys.argv[1:]))
