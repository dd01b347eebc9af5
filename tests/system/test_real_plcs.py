"""The OPC UA driver against node-opcua, set up with the limits and the faults of real PLCs."""

import asyncio
import json
import re
import shutil
import signal
from contextlib import suppress
from pathlib import Path

import pytest
from asyncua import Client, ua

from tests.system.harness import Site, free_port, hmi_at, require, run, until

NODE = Path(__file__).with_name("node")
HEAD = """
plc.scan = "50ms"
opcua.endpoint = "opc.tcp://127.0.0.1:4840"
[device.plc]
endpoint = "opc.tcp://127.0.0.1:4841"
"""


def start_device(site, **options):
    node = shutil.which("node")
    require(node and (NODE / "node_modules").is_dir(), "Node.js 20 or later, and `make test`")
    port = site.plant_url.rpartition(":")[2]
    return site.start(node, NODE / "device.js", port, site.folder, json.dumps(options))


def loop(name, out, out_keys="", pv="T", pv_keys="", keys='mode = "auto"', space="nsu=urn:plc"):
    return f"""
[loop.{name}]
{keys}
sp = 40
pv = {{ device = "plc", node = "{space};s={pv}", range = [0, 100] {pv_keys} }}
out = {{ device = "plc", node = "{space};s={out}", range = [0, 100] {out_keys} }}
controllers.main = {{ type = "pid", kp = 1, ti = 0.4 }}
"""


def received(device, node):
    return re.findall(rf"^write {re.escape(node)} (\S+)$", device.output, re.M)


def sessions(device):
    return device.output.split("\n").count("session")


async def poke(site, node, value, kind=None):
    """Without a read, which the device may be refusing."""
    async with Client(site.plant_url, timeout=60, watchdog_intervall=60) as client:
        variant = ua.Variant(value, kind and ua.VariantType[kind])
        await client.get_node(f"ns=3;s={node}").write_value(ua.DataValue(variant))


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """A device that takes five nodes a call and grants short lives, and a loop for each oddity."""
    site = Site(tmp_path_factory.mktemp("plc"))
    text = HEAD + 'timeout = "2s"\n'
    text += 'heartbeat.node = "nsu=urn:plc;s=Beat"\n'
    text += 'alive = { node = "nsu=urn:plc;s=Count", within = 3 }\n'
    text += loop("A", "U", ", safe = 3", keys='mode = "auto"\non_fault = "safe"')
    text += loop("Late", "Late", ", safe = 0") + loop("Clamped", "Clamped") + loop("Relay", "Relay")
    text += loop("WriteOnly", "WriteOnly", ", initial = 12") + loop(
        "Element", "Array", ", index = 1"
    )
    text += loop("Member", "Zone", ', member = "Heater.Power"', "Zone", ', member = "Probes[1]"')
    text += loop("Typo", "u0", pv="Zone", pv_keys=', member = "Heater.Powr"')
    text += "".join(loop(f"L{n}", f"u{n}", pv=f"y{n}") for n in range(1, 8))
    site.write("plc.toml", text)
    try:
        site.device = start_device(site, nodes=5, loops=8, shortLives=True).wait_for("is serving")
        site.plc = site.start_plc().wait_for("is serving")
        site.wait_for_auto("A")
        yield site
    finally:
        site.close()


async def test_requests_go_in_pieces_and_a_boolean_heartbeat_toggles(running):
    await until(lambda: all("100" in received(running.device, f"u{n}") for n in range(1, 8)))
    assert {"true", "false"} == set(received(running.device, "Beat")[-2:])
    assert "s=Relay is only on or off, and is on from 0.5; give it a `cycle`" in running.plc.output
    assert "Beat is only on or off" not in running.plc.output


async def test_an_output_is_not_written_until_it_has_a_value_unless_it_is_write_only(running):
    await until(lambda: "100" in received(running.device, "WriteOnly"))
    assert (received(running.device, "WriteOnly")[0], received(running.device, "Late")) == (
        "12",
        [],
    )
    await poke(running, "Late", 60.0)
    await until(lambda: len(received(running.device, "Late")) > 1)
    assert received(running.device, "Late")[:2] == ["60", "60"]


async def test_a_clamp_is_read_back_and_an_element_is_written_alone(running):
    async with hmi_at(running.url) as hmi:
        await hmi.wait("Clamped.Reason", lambda reason: "limits what it is sent" in reason)
        await hmi.wait("Clamped.OUT", 80)
    await until(lambda: "100" in received(running.device, "Array[1]"))
    assert received(running.device, "Array") == []


async def test_members_of_structures_are_read_written_and_browsed(running):
    async with hmi_at(running.url) as hmi:
        await hmi.wait("Member.OUT", 100)
        assert await hmi.get("Member.PV") == 22
        assert "has no member 'Powr'; did you mean 'Power'" in await hmi.get("Typo.Reason")
    lines = run("plcsvc", "browse", running.plant_url, "nsu=urn:plc;s=Zone").stdout.splitlines()
    assert lines[2:] == [
        'node = "nsu=urn:plc;s=Zone", member = "Heater.Power"  # Float, writable, 100',
        'node = "nsu=urn:plc;s=Zone", member = "Count"  # Int16, writable, 44',
    ]
    rows = json.loads(run("plcsvc", "browse", running.plant_url, "--json").stdout)["nodes"]
    found = {row["path"]: row for row in rows}
    assert (found["T"]["value"], found["Array"]["index"], found["WriteOnly"]["type"]) == (
        20,
        0,
        "Float",
    )


@pytest.mark.parametrize(
    ("node", "on", "off", "reason"),
    [
        ("State", 1, 0, "its state is Failed"),
        ("State", 3, 0, "its state is Suspended"),
        ("Stopped", True, False, "s=Count has not changed for 3 s"),
        ("Faulting", True, False, "answers every read with BadResourceUnavailable"),
    ],
)
async def test_a_device_that_answers_but_does_not_run_is_a_fault(running, node, on, off, reason):
    kind = "Int32" if node == "State" else None
    async with hmi_at(running.url) as hmi:
        await hmi.wait("A.OUT", lambda out: out > 10)
        before = sessions(running.device)
        await poke(running, node, on, kind)
        try:
            await hmi.wait("A.Reason", lambda text: reason in text)
            await until(lambda: received(running.device, "U")[-1] == "3")
            assert await hmi.get("Devices.plc.Alarms.Active") == "Lost"
            await hmi.scans(10)
        finally:
            await poke(running, node, off, kind)
        await hmi.wait("A.ModeText", "Auto")
    assert sessions(running.device) == before + 2  # Those are this test's own.


async def test_the_channel_and_the_session_outlive_what_was_granted(running):
    async with hmi_at(running.url) as hmi:
        await hmi.wait("PLC.Time", lambda time: time > 6)
    assert running.plc.output.count("connected to") == 1


async def test_a_slow_device_that_must_first_trust_us_then_stalls_and_is_renumbered(site):
    site.write(
        "plc.toml", HEAD + 'security = "encrypt"\n' + loop("A", "U", space="ns=3") + loop("B", "u0")
    )
    options = {"secure": True, "slowHandshake": 1500, "loops": 1}
    device = start_device(site, **options).wait_for("is serving")
    plc = site.start_plc().wait_for("is serving")
    site.plcsvc(
        "cert", "trust", re.search(r"trust \S+ (\w{40})", plc.wait_for("not trusted").output)[1]
    )
    plc.wait_for("it must trust our certificate")
    for rejected in (site.folder / "pki/rejected").iterdir():
        rejected.rename(site.folder / "pki/trusted/certs" / rejected.name)
    async with hmi_at(site.url) as hmi:
        await hmi.wait("A.ModeText", "Auto")
        before = sessions(device)
        for _ in range(3):
            device.popen.send_signal(signal.SIGSTOP)
            await hmi.wait("A.ModeText", "Fault")
            device.popen.send_signal(signal.SIGCONT)
            await hmi.wait("A.ModeText", "Auto")
        assert sessions(device) == before
    plc.stop(), device.stop()
    device = start_device(site, spareNamespaces=1, **options)
    site.start_plc().wait_for("is serving")
    async with hmi_at(site.url) as hmi:
        await hmi.wait("B.ModeText", "Auto")
        assert "ns=3 has changed from urn:plc to urn:spare:0; write nsu=urn:plc" in await hmi.get(
            "A.Reason"
        )


async def test_a_certificate_that_is_not_strict_der_is_explained(site):
    """On its way, an extension that is marked as critical comes to spell out that it is not."""
    site.write("plant.toml", 'emulator.security = "encrypt"\nunit.R1.model = "fopdt"')
    site.start_plant("--endpoint", site.plant_url).wait_for("is serving")

    async def relay(reader, writer):
        with suppress(ConnectionError):
            while data := await reader.read(2**16):
                writer.write(data.replace(b"\x55\x1d\x13\x01\x01\xff", b"\x55\x1d\x13\x01\x01\x00"))
        writer.close()

    async def attend(reader, writer):
        far = await asyncio.open_connection("127.0.0.1", site.plant_url.rpartition(":")[2])
        await asyncio.gather(relay(reader, far[1]), relay(far[0], writer))

    async with await asyncio.start_server(attend, "127.0.0.1", port := free_port()):
        done = await asyncio.to_thread(run, "plcsvc", "browse", f"opc.tcp://127.0.0.1:{port}")
    assert (done.returncode, "is not well-formed DER" in done.stderr) == (1, True), done.stderr


def test_a_password_that_is_sent_in_the_clear_is_warned_of(site):
    site.write(
        "plant.toml", 'emulator.endpoint = "opc.tcp://127.0.0.1:4841"\nunit.R1.model = "fopdt"'
    )
    site.write("plc.toml", HEAD + 'user = "ann"\npassword_file = "password"\n' + loop("A", "U"))
    site.write("password", "correct horse")
    site.add_user("ann", "operator", file="plant.toml")
    site.start_both()[1].wait_for("its password goes over the network in the clear")
