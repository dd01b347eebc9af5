"""The JSON API, health, metrics, and what the web server refuses."""

import asyncio
import os
import signal
import ssl
from contextlib import closing

import aiohttp
import pytest
from cryptography.hazmat.primitives.serialization import Encoding
from prometheus_client.parser import text_string_to_metric_families

from plcsvc.security.pki import Pki
from plcsvc.storage.history_file import FILE, HistoryFile
from plcsvc.storage.history_writer import Batch, HistoryWriter
from tests.system.harness import hmi_at, run, until
from tests.system.test_reliability import HEAD, loop, scan_process, start

WEB = '[web]\nlisten = "127.0.0.1:8080"\n'


def at(site, scheme="http", **options):
    return aiohttp.ClientSession(f"{scheme}://{site.page}", **options)


async def status(request):
    async with request as response:
        return response.status


async def test_the_api_is_validated_and_recorded_like_opc_ua(heater):
    async with at(heater) as web, hmi_at(heater.url) as hmi:
        answer = await (await web.put("/api/tags/TIC101.SP", json={"value": 61})).json()
        assert (answer["value"], answer["unit"], answer["range"]) == (61, "°C", [0, 150])
        assert await hmi.get("TIC101.SP") == 61
        assert set(await (await web.get("/api/tags?match=*.sp")).json()) == {"TIC101.SP"}
        for tag, body, code, name in [
            ("SP", '{"value": 999}', 422, "BadOutOfRange"),
            ("SP", '{"value": NaN}', 422, "BadOutOfRange"),
            ("SP", '{"value": [1]}', 422, "BadTypeMismatch"),
            ("OUT", '{"value": 1}', 409, "BadInvalidState"),
            ("PV", '{"value": 1}', 405, "BadNotWritable"),
            ("No", '{"value": 1}', 404, "BadNodeIdUnknown"),
            ("SP", "[" * 10_000, 400, None),
            ("SP", " " * 20_000, 413, None),
        ]:
            kind = {"Content-Type": "application/json"}
            response = await web.put(f"/api/tags/TIC101.{tag}", data=body, headers=kind)
            assert (response.status, (await response.json())["code"]) == (code, name)
        assert await hmi.get("TIC101.SP") == 61
    changes = run("plcsvc", "changes", heater.folder / "plc.toml").stdout
    assert "anonymous@127.0.0.1,TIC101.SP,50.0,61.0" in changes


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example"},
        {"Host": "127.0.0.1.example"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
async def test_another_site_gets_nowhere(heater, headers):
    async with at(heater, headers=headers) as web:
        assert await status(web.put("/api/tags/TIC101.SP", json={"value": 1})) == 403
        with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
            await web.ws_connect("/page/live")
    async with at(heater) as web:
        assert await status(web.put("/api/tags/TIC101.SP", data='{"value": 1}')) == 415
        assert (await (await web.get("/api/tags/TIC101.SP")).json())["value"] != 1


async def test_health_and_metrics_follow_the_scan(site):
    plc = start(site, loop("A", "R1") + WEB)
    site.wait_for_auto("A")
    async with at(site) as web:
        assert await status(web.get("/healthz")) == 200
        families = text_string_to_metric_families(await (await web.get("/metrics")).text())
        samples = {sample.name: sample for family in families for sample in family.samples}
        assert all(name.startswith("plcsvc_") for name in samples)
        assert samples["plcsvc_loop_sp"][1:3] == ({"loop": "A"}, 40)
        assert samples["plcsvc_scans_total"].value > 0
        os.kill(scan_process(plc), signal.SIGSTOP)

        async def answers(code):
            return await status(web.get("/healthz")) == code

        await until(lambda: answers(503))
        await until(lambda: answers(200))


async def test_tls_and_login(site):
    pki = Pki(site.folder, "web", "")
    site.write("web.pem", pki.identity.certificate.public_bytes(Encoding.PEM).decode())
    site.write("plc.toml", HEAD + loop("A", "R1"))
    site.add_user("ann", "operator")
    start(site, loop("A", "R1") + WEB + 'certificate = "web.pem"\nprivate_key = "key.pem"')
    tls = aiohttp.TCPConnector(ssl=ssl.create_default_context(cafile=site.folder / "web.pem"))
    async with at(site, "https", connector=tls, cookie_jar=aiohttp.CookieJar(unsafe=True)) as web:
        for path in ("/api/tags", "/metrics", "/page/layout", "/page/live", "/api/history.csv"):
            assert await status(web.get(path)) == 401
        assert await status(web.get("/healthz")) == 200
        basic = {"Authorization": aiohttp.encode_basic_auth("ann", "correct horse")}
        assert await status(web.get("/metrics", headers=basic)) == 200
        answer = await web.post("/api/login", json={"user": "ann", "password": "correct horse"})
        assert all(
            word in answer.headers["Set-Cookie"] for word in ("HttpOnly", "Secure", "Strict")
        )
        assert await status(web.put("/api/tags/A.Mode", json={"value": "manual"})) == 200
        assert await status(web.put("/api/tags/A.Controllers.main.kp", json={"value": 2})) == 403
        assert await status(web.put("/page/emulator/plant/R2.u", json={"value": 2})) == 403
        site.plcsvc("user", "password", "ann", input="another one")
        assert await status(web.get("/api/tags/A.SP")) == 401


async def test_only_the_emulator_can_be_disturbed_and_connections_are_limited(site):
    site.write("plc.toml", HEAD + loop("A", "R1") + WEB + "connections = 10")
    # Another plcsvc stands in for a device that is not the emulator.
    site.write("other.toml", HEAD.replace(":4840", ":4841") + loop("R1", "R1"))
    site.start_plc("--state-dir", site.folder / "other", file="other.toml")
    site.start_plc().wait_for("connected to")
    async with at(site) as web:
        assert await status(web.put("/page/emulator/plant/R1.SP", json={"value": 1})) == 404
        assert await status(web.get(f"/page/find?words=pv{'&tag=A.SP' * 31}")) == 200
        idle = [await asyncio.open_connection(*site.page.split(":")) for _ in range(20)]
        sockets = [await web.ws_connect("/page/live") for _ in range(10)]  # the idle make way
        assert await status(web.get("/healthz")) == 503
        for each in sockets:
            await each.close()
        for _, writer in idle:
            writer.close()


def test_an_open_address_is_refused_by_check(site):
    file = site.write("plc.toml", HEAD + loop("A", "R1") + '[web]\nlisten = "0.0.0.0:8080"')
    done = run("plcsvc", "check", file)
    assert (done.returncode, "web.listen: anyone who can reach" in done.stderr) == (2, True)


def test_an_outline_keeps_every_peak_and_gap(tmp_path):
    rows = {time: (time, 1.0, 0) for time in range(0, 10**6, 10)}
    rows |= {
        123_450: (123_450, 9.0, 0),
        500_000: (500_000, None, 2**31),
        700_010: (700_010, -9.0, 0),
    }
    with closing(HistoryWriter(tmp_path / FILE, 1e9)) as writer:
        writer.append(Batch(0, 10**6, [("PV", row) for row in rows.values()]))
    with closing(HistoryFile.open(tmp_path / FILE)) as file:
        outline = file.outline("PV", 5, 10**6, 100)
    assert len(outline) < 400
    assert [row[0] for row in outline] == sorted({row[0] for row in outline})
    odd = [(time, value) for time, value, _ in outline if value != 1]
    assert [value for _, value in odd] == [9, None, -9]
    assert [time for time, _ in odd] == pytest.approx([123_450, 500_000, 700_010], abs=10_000)
