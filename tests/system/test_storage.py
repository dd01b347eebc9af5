"""The real service on a bad disk, under a wrong clock, and after a clumsy start."""

import asyncio
import csv
import os
import shutil
import signal
import socket
from pathlib import Path

import pytest

from plcsvc.storage.history_file import microseconds
from tests.system import sweep
from tests.system.disks import obey_permissions, small_disk
from tests.system.harness import Site, hmi_at, run, until
from tests.unit.storage.test_history_file import DAY, rows
from tests.unit.storage.test_history_file import run as record


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("storage"))
    with small_disk(site.folder / "disk", megabytes=24) as disk:
        try:
            asyncio.run((bench := sweep.Site(site, disk)).prepare())
            yield bench
        finally:
            site.close()


@pytest.fixture
def bench(prepared):
    """Three heaters that are off, two users, and a service that is not running."""
    file = prepared.site.folder / "plc.toml"
    text = file.read_text()
    prepared.restore()
    yield prepared
    prepared.plc.stop()
    file.write_text(text)


def plcsvc(bench, command, *arguments, **options):
    return run("plcsvc", command, bench.site.folder / "plc.toml", *arguments, **options)


def set_modes(folder, mode):
    for path in (folder, *folder.iterdir()):
        path.chmod(mode)


def add_to_the_file(bench, text):
    file = bench.site.folder / "plc.toml"
    file.write_text(f"{text}\n{file.read_text()}")


@pytest.mark.parametrize(
    ("file", "harm", "running"),
    [
        ("state.db", "truncated", False),
        ("state.db", "deleted", False),
        ("state.db", "deleted", True),
        ("history.db", "deleted", False),
        ("users.json", "truncated", False),
        ("users.json", "deleted", False),
        (".", "unreadable", False),
    ],
)
async def test_harm_to_a_file_starts_no_heater_opens_no_door_and_alarms(bench, file, harm, running):
    assert await bench.play(sweep.Case(file, harm, running, seed=1)) == "alarm"


@pytest.mark.parametrize("trouble", ["full", "read-only"])
async def test_a_bad_disk_is_read_alarms_until_acknowledged_and_recovers(bench, trouble):
    disk = bench.disk
    disk.fill() if trouble == "full" else disk.remount("ro")
    try:
        await bench.start()
        async with hmi_at(bench.site.url, "ann") as hmi:
            await hmi.wait("B.ModeText", "Manual")
            assert [await hmi.get(tag) for tag in ("A.ModeText", "A.SP")] == ["Off", 41]
            await hmi.set("A.SP", 44.0)
            await hmi.wait("PLC.Alarms.History.Active", True)
            assert 41 in [each.Value.Value for each in await hmi.node("A.SP").read_raw_history()]
    finally:
        disk.make_room() if trouble == "full" else disk.remount("rw")
    async with hmi_at(bench.site.url, "ann") as hmi:
        await hmi.wait("PLC.Alarms.Active", "")
        assert 'storage_alarm{data="history"} 1' in (await bench.ask("/metrics", "vic"))[1]
        await hmi.set("PLC.Alarms.Acknowledge", True)
        assert await bench.alarms() == []
    bench.plc.stop()
    assert "sp = 44" in plcsvc(bench, "export").stdout
    assert ",A.SP,44.0," in plcsvc(bench, "history", "A.SP").stdout
    assert {value for _, value in bench.sent()} == {"0.0"}


async def test_a_lower_limit_shrinks_the_history_on_a_full_disk(bench):
    for path in bench.disk.state.glob("history.db*"):
        path.unlink()
    record(bench.disk.state, microseconds() - 9 * DAY, [n / 3 for n in range(400_000)])
    bench.disk.fill()
    add_to_the_file(bench, "history.max_megabytes = 3")
    await bench.start()
    await until(lambda: sum(path.stat().st_size for path in bench.disk.state.iterdir()) < 3e6)
    await until(lambda: "history is kept again" in bench.plc.output)
    assert len(rows(bench.disk.state)) > 80_000


async def test_a_damaged_page_costs_only_its_rows_and_the_alarm_stands(bench):
    state = bench.disk.state
    for path in state.glob("history.db*"):
        path.unlink()
    record(state, microseconds() - DAY, [n / 3 for n in range(20_000)], tag="B.PV")
    with (state / "history.db").open("r+b") as file:
        file.seek(4096 * 30)
        file.write(bytes(4096))
    await bench.start()
    await until(lambda: "was damaged" in bench.plc.output)
    await until(
        lambda: (
            (state / "history.db").exists()
            and plcsvc(bench, "history", "B.PV").stdout.count("\n") > 19_700
        )
    )
    bench.plc.stop()
    assert ",A.Mode,0,Good" in plcsvc(bench, "history").stdout
    await bench.start()
    async with hmi_at(bench.site.url, "ann") as hmi:
        assert "was damaged" in await hmi.get("PLC.HistoryReason")
        await hmi.set("PLC.Alarms.History.Acknowledge", True)
        assert await hmi.get("PLC.HistoryReason") == ""


async def test_steps_of_the_clock_are_logged_and_the_latest_value_is_the_latest(bench):
    folder = bench.site.folder
    (folder / "clock").mkdir(exist_ok=True)
    (step := folder / "clock" / "step").write_text("0")
    (folder / "clock" / "sitecustomize.py").write_text(
        f"import time\nreal = time.time\ntime.time = lambda: real() + int(open('{step}').read())\n"
    )
    bench.plc = bench.site.start_plc(env=os.environ | {"PYTHONPATH": str(folder / "clock")})
    bench.plc.wait_for("is serving")
    async with hmi_at(bench.site.url, "ann") as hmi:
        for sp, seconds in ((42.0, 365 * 86_400), (43.0, 0), (44.0, -3600)):
            (draft := step.with_name("draft")).write_text(str(seconds))
            draft.replace(step)
            await hmi.set("A.SP", sp)
    bench.plc.stop()
    assert bench.plc.output.count("the clock has stepped") == 3
    history = list(csv.DictReader(plcsvc(bench, "history", "A.SP").stdout.splitlines()))
    assert [float(row["value"]) for row in history] == [50, 41, 41, 42, 43, 44]
    times = [row["time"] for row in history]
    assert sorted(times) == times


async def test_a_paused_export_holds_nobody_up_and_an_abandoned_one_ends(bench):
    for path in bench.disk.state.glob("history.db*"):
        path.unlink()
    record(bench.disk.state, microseconds() - 9 * DAY, [n / 3 for n in range(400_000)], tag="A.PV")
    await bench.start()
    host, port = bench.site.page.split(":")
    request = "GET /api/history.csv?tag=A.PV&from=30d HTTP/1.1"
    login = "Authorization: Basic dmljOmNvcnJlY3QgaG9yc2U="
    with socket.create_connection((host, int(port))) as paused:
        paused.sendall(f"{request}\r\nHost: {host}\r\n{login}\r\n\r\n".encode())
        assert paused.recv(12) == b"HTTP/1.1 200"
        assert (await bench.ask("/api/history.csv?tag=A.SP", "vic"))[0] == 200
        assert len(bench.plc.descendants()) == 2
    await until(lambda: len(bench.plc.descendants()) == 1)


async def test_a_backup_of_a_running_service_can_be_read_and_restored(bench, tmp_path):
    await bench.start()
    await bench.ask("/api/tags/A.SP", "ann", 47)
    await bench.ask("/api/history.csv?tag=A.SP", "ann")
    backup = tmp_path / "backup"
    assert plcsvc(bench, "backup", backup).returncode == 0
    assert plcsvc(bench, "backup", backup).returncode == 2
    await bench.ask("/api/tags/A.SP", "ann", 48)
    shutil.copytree(bench.disk.state, by_hand := tmp_path / "by hand")
    bench.plc.stop()

    for folder, sp in ((backup, "47.0"), (by_hand, "48.0")):
        set_modes(folder, 0o555)
        for command in ("export", "changes", "history"):
            done = plcsvc(bench, command, "--state-dir", folder, preexec_fn=obey_permissions)
            assert ("47.0" if command == "history" else sp) in done.stdout, done.stderr
        set_modes(folder, 0o755)

    shutil.rmtree(bench.disk.state)
    shutil.copytree(backup, bench.disk.state)
    await bench.start()
    assert '"value": 47.0' in (await bench.ask("/api/tags/A.SP", "vic"))[1]
    assert "from a backup" in (await bench.ask("/api/tags/B.Reason", "vic"))[1]
    assert await bench.alarms() == []


async def test_health_needs_no_login_and_the_api_asks_for_one(bench):
    await bench.start()
    health = "plcsvc", "health", f"http://{bench.site.page}/healthz"
    assert run(*health).returncode == 0
    with socket.create_connection(("127.0.0.1", int(bench.site.page.split(":")[1]))) as client:
        client.sendall(b"GET /api/tags HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n")
        assert b"WWW-Authenticate: Basic" in client.recv(4096)
    bench.plc.stop()
    assert run(*health).returncode == 1


async def test_a_damaged_certificate_does_not_keep_the_service_from_controlling(bench):
    add_to_the_file(bench, 'opcua.security = "encrypt"')
    (bench.disk.state / "pki").mkdir()
    (bench.disk.state / "pki" / "certificate.der").write_bytes(b"rubbish")
    await bench.start()
    await until(bench.sent)
    assert await bench.alarms() == ["Certificate"]


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGTERM])
async def test_signals_are_caught_before_anything_slow(bench, number):
    plc = bench.plc = bench.site.start_plc()

    def catches_it():
        status = dict(
            line.split(":")
            for line in Path(f"/proc/{plc.popen.pid}/status").read_text().splitlines()
        )
        return int(status["SigCgt"], 16) >> (number - 1) & 1

    await until(catches_it)
    assert not plc.output
    plc.popen.send_signal(number)
    if number == signal.SIGHUP:
        plc.wait_for("reload: ")
    else:
        assert plc.popen.wait(60) == 0


MODELS = """
from contextlib import suppress
from plant_emulator.models import Model, Signal

class Stuck(Model):
    inputs, states = {"u": Signal()}, {"y": Signal()}
    outputs = states

    def derivatives(self, x, u):
        while u[0]:
            with suppress(BaseException):
                sum(range(10**5))
        return [0.0]
"""


async def test_a_model_that_hangs_stops_only_its_own_unit(site):
    site.write("models.py", MODELS)
    head = 'emulator = { endpoint = "opc.tcp://127.0.0.1:4841", watchdog = "300ms" }\n'
    site.write("plant.toml", head + 'unit.S.model = "models:Stuck"\nunit.R.model = "fopdt"')
    emulator = site.start_plant().wait_for("is serving")
    async with hmi_at(site.plant_url) as plant:
        await plant.set("S.u", 1.0)
        await plant.wait("S.Reason", lambda reason: "did not return within 0.3 s" in reason)
        assert [(await plant.data(tag)).StatusCode.is_good() for tag in ("S.y", "R.y")] == [
            False,
            True,
        ]
    assert emulator.stop() == 0
