"""A client as a user of release 9f13a49 wrote it, with stock asyncua: OPCUA_URL PAGE_ADDRESS

It prints what it finds as JSON. Do not adapt it to later versions: it must go on working.
"""

import asyncio
import json
import sys

from asyncua import Client

KEPT = """
Make.StateText Make.Step Make.Parameters.target Circulate.StateText Circulate.Step Inlet.Owner
Inlet.Command Pump.Owner Pump.Command Heater.Owner Heater.SP Heater.Controllers.main.kp
Wash.StateText Wash.Step Empty.StateText Empty.Step Fan.Interlocks.smoke.Tripped Fan.FirstOut
Smoke.Alarms.On.Acked Flow.Total.Value Alerts.PV Twice.PV Count.StateText Count.Parameters.each
Count.Variables.alerts.count Mix.ModeText Mix.Controlled.y.SP Bake.Number Bake.Learning.Reference
""".split()  # noqa: SIM905
EQUIPMENT = "Vent.StateText", "Inlet.StateText", "Lamp.PV", "Pump.StateText", "Heater.ModeText"


async def main(url):
    async with Client(url, timeout=60) as client, asyncio.timeout(60):

        def node(tag):
            return client.get_node(f"ns=2;s={tag}")

        async def read(tags):
            return {tag: await node(tag).read_value() for tag in tags}

        async def wait(tag, value):
            while (await node(tag).read_data_value(False)).Value.Value != value:  # noqa: ASYNC110
                await asyncio.sleep(0.05)

        await wait("Mix.ModeText", "Auto")
        await wait("Pump.StateText", "Stopped")
        await wait("Inlet.StateText", "Closed")
        found = await read(KEPT)
        found["history"] = [each.Value.Value for each in await node("Heater.SP").read_raw_history()]
        found["history"] = sorted({value for value in found["history"] if value is not None})
        await node("Make.Resume").write_value(True)
        await wait("Pump.StateText", "Running")
        await wait("Heater.ModeText", "Auto")
        found["resumed"] = await read(EQUIPMENT)
        await node("Done.PV").write_value(True)
        await wait("Make.StateText", "Complete")
        await wait("Pump.StateText", "Stopped")
        found["complete"] = await read(EQUIPMENT)
    print(json.dumps(found, indent=1))


asyncio.run(main(sys.argv[1]))
