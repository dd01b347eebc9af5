"""Real processes on free loopback ports, and clients that know nothing of this project."""

import asyncio
import inspect
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import pytest
from asyncua import Client, ua

from plcsvc.files.demos import demo_folder

BIN = Path(sys.executable).parent
PATIENCE = 60  # only ever spent by a test that is about to fail
OFFLINE = ["--disable-background-networking", "--disable-component-update"]  # for Chromium
_handed_out = set()


def free_port():
    """From below the ephemeral range, in a block of this worker's own, so that neither an
    outgoing connection nor another worker can take it before its server binds."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
    first = 20000 + (worker % 20) * 600 + os.getpid() % 300
    for port in range(first, first + 300):
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            if port not in _handed_out:
                _handed_out.add(port)
                return port
    raise RuntimeError("no free port")


def require(present, what):
    """A missing tool is a skip at a desk, and a failure in CI."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def free_url():
    return f"opc.tcp://127.0.0.1:{free_port()}"


def run(*command, **options):
    program, *arguments = map(str, command)
    return subprocess.run(
        [BIN / program, *arguments], capture_output=True, text=True, timeout=900, **options
    )


class Process:
    def __init__(self, log, *command, **options):
        program, *arguments = map(str, command)
        self.log = log
        with log.open("w") as file:
            self.popen = subprocess.Popen(
                [BIN / program, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                process_group=0,
                **options,
            )

    @property
    def output(self):
        return self.log.read_text()

    def wait_for(self, text):
        deadline = time.monotonic() + PATIENCE
        while text not in self.output:
            assert self.popen.poll() is None or text in self.output, self.output
            assert time.monotonic() < deadline, self.output
            time.sleep(0.02)
        return self

    def descendants(self):
        found, pending = [], [self.popen.pid]
        while pending:
            for children in Path(f"/proc/{pending.pop()}/task").glob("*/children"):
                with suppress(OSError):
                    pending += (pids := [int(pid) for pid in children.read_text().split()])
                    found += pids
        return found

    def stop(self, number=signal.SIGTERM):
        if self.popen.poll() is None:
            self.popen.send_signal(number)
            self.popen.send_signal(signal.SIGCONT)
        try:
            return self.popen.wait(PATIENCE)
        finally:
            self.popen.kill()


class Site:
    """A folder of files, and the processes started on them."""

    def __init__(self, folder):
        self.folder = folder
        self.url, self.plant_url = free_url(), free_url()
        self.page = f"127.0.0.1:{free_port()}"
        self.processes = []

    def write(self, name, text):
        text = text.replace("opc.tcp://127.0.0.1:4840", self.url).replace(
            "127.0.0.1:8080", self.page
        )
        (self.folder / name).write_text(text.replace("opc.tcp://127.0.0.1:4841", self.plant_url))
        return self.folder / name

    def copy_demo(self, name):
        for path in demo_folder(name).glob("*.*"):
            self.write(path.name, path.read_text())

    def start(self, *command, **options):
        log = self.folder / f"process{len(self.processes)}.log"
        self.processes.append(Process(log, *command, **options))
        return self.processes[-1]

    def start_plant(self, *options, file="plant.toml"):
        return self.start("plant-emulator", "run", self.folder / file, *options)

    def start_witness(self, *others):
        witness, log = Path(__file__).with_name("witness.py"), self.folder / "writes.log"
        env = os.environ | {"ALSO_WITNESS": " ".join(others)}
        return self.start("python", witness, log, "run", self.folder / "plant.toml", env=env)

    def start_plc(self, *flags, file="plc.toml", **options):
        return self.start("plcsvc", "run", self.folder / file, *flags, **options)

    def start_both(self):
        plant, plc = self.start_plant(), self.start_plc()
        return plant.wait_for("is serving"), plc.wait_for("is serving")

    def wait_for_auto(self, loop):
        """By its tag, since the log can be a snapshot ahead of that."""
        deadline, command = time.monotonic() + PATIENCE, ("read", f"{loop}.ModeText")
        while "Auto" not in run("plcsvc", *command, "--url", self.url).stdout:
            assert time.monotonic() < deadline

    def plcsvc(self, group, command, *arguments, file="plc.toml", **options):
        """`plcsvc user` or `plcsvc cert` on one of the files, which must succeed."""
        done = run("plcsvc", group, command, self.folder / file, *arguments, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def add_user(self, name, role, file="plc.toml"):
        self.plcsvc("user", "add", name, "--role", role, file=file, input="correct horse\n")

    def close(self):
        for process in reversed(self.processes):
            process.stop()
        for process in self.processes:
            assert "Traceback" not in process.output, process.output


def find_chromium():
    """The headless shell draws the same pages, and takes a third less CPU."""
    names = "chromium-headless-shell", "chromium", "chromium-browser", "chrome"
    return next(filter(None, map(shutil.which, names)), None)


def alive(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


async def until(condition, what=""):
    deadline = time.monotonic() + PATIENCE
    while True:
        result = condition()
        if result := await result if inspect.isawaitable(result) else result:
            return result
        assert time.monotonic() < deadline, f"gave up waiting {what}"
        await asyncio.sleep(0.02)


class Hmi:
    """Stock asyncua."""

    def __init__(self, client):
        self.client = client

    def node(self, tag):
        return self.client.get_node(f"ns=2;s={tag}")

    async def data(self, tag):
        return await self.node(tag).read_data_value(raise_on_bad_status=False)

    async def get(self, tag):
        return (await self.data(tag)).Value.Value

    async def request(self, *items):
        results = await self.client.uaclient.write(ua.WriteParameters(list(items)))
        return [result.name for result in results]

    def item(self, tag, value, kind=None, **fields):
        value = ua.DataValue(ua.Variant(value, kind and ua.VariantType[kind]), **fields)
        return ua.WriteValue(self.node(tag).nodeid, ua.AttributeIds.Value, Value=value)

    async def attempt(self, tag, value, kind=None):
        return (await self.request(self.item(tag, value, kind)))[0]

    async def set(self, tag, value):
        assert await self.attempt(tag, value) == "Good"

    async def wait(self, tag, wanted):
        """Until the tag equals `wanted`, or satisfies it if that is a function."""

        async def holds():
            value = await self.get(tag)
            return value is not None and wanted(value) if callable(wanted) else value == wanted

        await until(holds, f"for {tag} to be {wanted}")

    async def scans(self, count):
        target = await self.get("PLC.ScanCount") + count
        await self.wait("PLC.ScanCount", lambda scans: scans >= target)

    async def record(self, tag):
        """A list that grows by each DataValue that a subscriber is sent."""
        seen = []

        class Handler:
            def datachange_notification(self, node, value, data):
                seen.append(data.monitored_item.Value)

        subscription = await self.client.create_subscription(20, Handler())
        await subscription.subscribe_data_change(self.node(tag), queuesize=100, sampling_interval=0)
        await until(lambda: seen)
        return seen


@asynccontextmanager
async def hmi_at(url, user=None, password="correct horse", secure=None):
    """`secure` is a coroutine function that sets the client's security up."""
    client = Client(url, timeout=PATIENCE, watchdog_intervall=PATIENCE)
    if user:
        client.set_user(user)
        client.set_password(password)
    if secure:
        await secure(client)
    async with client:
        yield Hmi(client)


def put(path, value):
    """Replace a file's text in one step, so that no reader sees half of it."""
    path.with_suffix(".new").write_text(str(value))
    path.with_suffix(".new").replace(path)
