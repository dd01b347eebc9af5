"""The service against a third party's server that comes, goes and freezes."""

import signal
from datetime import UTC, datetime
from pathlib import Path

import pytest

from plcsvc.ua.source import Stamped
from tests.system.harness import free_url, hmi_at, until
from tests.system.served import serving

DEVICE = Path(__file__).with_name("plain_device.py")
HEAD = """
plc.scan = "20ms"
opcua.endpoint = "opc.tcp://127.0.0.1:4840"
device.plant = { endpoint = "opc.tcp://127.0.0.1:4841", timeout = "2s" }
"""


def loop(name, pv, out, pv_keys="", out_keys="", device="plant"):
    def node(name):
        return name if ";" in str(name) else f"nsu=urn:acme;i={name}"

    return f"""
[loop.{name}]
mode = "auto"
sp = 40
pv = {{ device = "{device}", node = "{node(pv)}", range = [0, 100] {pv_keys} }}
out = {{ device = "{device}", node = "{node(out)}", range = [0, 100] {out_keys} }}
controllers.main = {{ type = "pid", kp = 1, ti = 0.4 }}
"""


def near(target):
    return lambda value: abs(value - target) < 0.2


def start_device(site, spare_namespaces=0):
    return site.start("python", DEVICE, site.plant_url, spare_namespaces)


async def test_a_plain_server_is_controlled_in_its_own_types_with_one_request_each_way(site):
    array = loop("B", 3, 4, ", index = 1", ", index = 2, raw = [0, 1000]")
    head = HEAD.replace('"2s"', '"2s", read_back = false')  # Only the scan's requests are counted.
    site.write("plc.toml", head + loop("A", "ns=2;i=1", "ns=2;i=2") + array)
    device = start_device(site)
    site.start_plc().wait_for("is serving")
    device.wait_for("is serving")
    async with hmi_at(site.url) as hmi, hmi_at(site.plant_url) as plain:
        await hmi.wait("A.PV", near(40))
        await hmi.wait("B.PV", near(40))
        await hmi.wait("B.OUT", near(40))
        *neighbours, element = await plain.client.get_node("ns=2;i=4").read_value()
        assert (neighbours, element) == ([7, 8], pytest.approx(400, abs=30))
        reads, writes, writes_with_a = await plain.client.get_node("ns=2;i=7").read_value()
        assert writes == writes_with_a > 10
        assert 0 <= reads - writes - 2 <= 1  # Each array is first asked whether it takes ranges.
        assert reads <= await hmi.get("PLC.ScanCount")


async def test_wrong_nodes_fault_their_own_loops_and_say_why(site):
    wrong = {
        "Unknown": (loop("Unknown", 99, 98), "i=98 is not a variable on the device"),
        "Space": (loop("Space", 1, "nsu=urn:other;i=1"), "is in a namespace that the device does"),
        "Text": (loop("Text", 1, 6), "i=6 holds a String, not a number"),
        "Short": (loop("Short", 1, 4, "", ", index = 3"), "i=4[3] has only 3 elements"),
        "Whole": (loop("Whole", 3, 4, "", ", index = 0"), "i=3 is an array"),
        "Locked": (loop("Locked", 1, 5), "i=5 refused the write: BadUserAccessDenied"),
    }
    site.write("plc.toml", HEAD + loop("A", 1, 2) + "".join(text for text, _ in wrong.values()))
    start_device(site)
    plc = site.start_plc().wait_for("is serving")
    async with hmi_at(site.url) as hmi:
        await hmi.wait("A.PV", near(40))
        for name, (_, reason) in wrong.items():
            assert await hmi.get(f"{name}.ModeText") == "Fault"
            assert reason in await hmi.get(f"{name}.Reason")
            plc.wait_for(reason)
        await hmi.wait("Locked.OUT", near(40))  # it follows a node that it may not write


async def test_a_device_that_is_late_killed_and_back_with_other_namespaces(site):
    site.write("plc.toml", HEAD + loop("A", 1, 2))
    site.start_plc().wait_for("is serving")
    async with hmi_at(site.url) as hmi:
        await hmi.wait("A.ModeText", "Fault")
        assert "refused the connection" in await hmi.get("A.Reason")
        assert await hmi.get("Devices.plant.Connected") is False
        await hmi.set("A.SP", 60.0)

        device = start_device(site)
        await hmi.wait("A.PV", near(60))
        device.stop(signal.SIGKILL)
        await hmi.wait("A.ModeText", "Fault")
        assert (await hmi.data("A.PV")).StatusCode.name == "BadNoCommunication"

        await hmi.set("A.SP", 25.0)  # where a new device rests, so its output should stay put
        outputs = await hmi.record("A.OUT")
        start_device(site, spare_namespaces=2)
        await hmi.wait("A.ModeText", "Auto")
        await hmi.scans(20)
        assert await hmi.get("A.PV") == pytest.approx(25)
        assert [data.Value.Value for data in outputs[1:]] == [25]


async def test_a_frozen_device_stops_neither_other_loops_nor_commands(site):
    other = free_url()
    text = HEAD + f'device.other.endpoint = "{other}"\n' + loop("A", 1, 2)
    site.write("plc.toml", text + loop("B", "ns=2;s=R1.y", "ns=2;s=R1.u", device="other"))
    site.write("plant.toml", "unit.R1 = { model = 'fopdt', parameters.time_constant = 0.4 }")
    device = start_device(site)
    site.start_plant("--endpoint", other)
    site.start_plc().wait_for("is serving")
    async with hmi_at(site.url) as hmi:
        await hmi.wait("A.PV", near(40))
        device.popen.send_signal(signal.SIGSTOP)
        await hmi.set("A.SP", 45.0)
        await hmi.set("B.SP", 70.0)
        await hmi.wait("B.PV", near(70))
        await hmi.wait("A.Reason", lambda reason: "did not answer within 2 s" in reason)
        assert await hmi.get("Devices.plant.MissedScans") > 0
        device.popen.send_signal(signal.SIGCONT)
        await hmi.wait("A.PV", near(45))


async def test_a_value_carries_the_devices_timestamp_and_its_history_ours(site, tmp_path):
    keys = loop("A", "ns=2;s=A.x", "ns=2;s=B.value0")
    async with serving(tmp_path / "device", more_tags=1) as device:
        head = HEAD.replace('opc.tcp://127.0.0.1:4841"', f'{device.url}", timestamps = "device"')
        site.write("plc.toml", head + keys)
        device.values["A.x"] = Stamped(7.0, 0, 1e9 + 0.25)
        plc = site.start_plc()
        await until(lambda: "is serving" in plc.output)
        async with hmi_at(site.url) as hmi:
            await hmi.wait("A.PV", 7)
            assert (await hmi.data("A.PV")).SourceTimestamp.timestamp() == 1e9 + 0.25
            *_, kept = await hmi.node("A.PV").read_raw_history(datetime.fromtimestamp(1, UTC))
            assert (kept.Value.Value, kept.SourceTimestamp.year > 2001) == (7, True)
    async with hmi_at(site.url) as hmi:
        await hmi.wait("Devices.plant.Connected", False)
        await hmi.wait("A.ModeText", "Fault")  # The device's own tags can be a scan ahead.
        assert (await hmi.data("A.PV")).SourceTimestamp.year > 2001
