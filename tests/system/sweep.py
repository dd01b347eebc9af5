"""Harm one file of the state folder, before a start or during a run, and see what comes of it.

Three heaters are off: one in Off, one in Manual and one relay, though the file says Auto for each.
"""

import asyncio
import http.client
import json
import random
import shutil
import signal
import urllib.error
import urllib.request
from base64 import b64encode
from pathlib import Path
from typing import NamedTuple

from tests.system.disks import obey_permissions
from tests.system.harness import hmi_at, until

FILES = [
    *("state.db", "history.db", "users.json") * 3,
    *("state.db-journal", "history.db-wal", "history.db-shm", "users.exist", "lock", "."),
]
HARMS = ["truncated", "flipped", "deleted", "unreadable", "read-only", "full"]
HEAD = """
plc = { scan = "50ms", state_dir = "disk/state" }
opcua.endpoint = "opc.tcp://127.0.0.1:4840"
web.listen = "127.0.0.1:8080"
device.io = { endpoint = "opc.tcp://127.0.0.1:4841", timeout = "30s" }
"""
LOOP = """
[loop.{0}]
mode = "auto"
sp = 50
pv = {{ device = "io", node = "ns=2;s=T", range = [0, 150] }}
out = {{ device = "io", node = "ns=2;s={1}", range = [0, 100], {2} }}
controllers.main = {{ type = "pid", kp = 5, ti = "2s" }}
"""
LOOPS = ("A", "U", "safe = 0"), ("B", "U2", "safe = 0"), ("C", "Relay", 'cycle = "200ms"')
SETTINGS = {"A.Mode": 0, "B.Mode": 1, "B.OUT": 0.0, "C.Mode": 0, "A.SP": 41.0}
_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Case(NamedTuple):
    file: str
    harm: str
    running: bool
    seed: int

    @classmethod
    def of(cls, seed):
        chance = random.Random(seed)
        file = chance.choice(FILES)
        harm = chance.choice(HARMS[3:] if file == "." else HARMS)
        return cls(file, harm, chance.random() < 0.5, seed)


class Site:
    """`site` is the harness's, and `disk` is mounted on its folder `disk`."""

    def __init__(self, site, disk):
        self.site, self.disk, self.log = site, disk, site.folder / "writes.log"
        self.whole = site.folder / "whole"

    async def prepare(self):
        """The state is left as by a power cut, so that it has all its side files."""
        site = self.site
        site.write("plc.toml", HEAD + "".join(LOOP.format(*each) for each in LOOPS))
        device = Path(__file__).with_name("hostile_device.py")
        site.start("python", device, site.plant_url, self.log).wait_for("is serving")
        site.add_user("ann", "engineer")
        site.add_user("vic", "viewer")
        await self.start()
        async with hmi_at(site.url, "ann") as hmi:
            await hmi.wait("B.ModeText", "Auto")
            for tag, value in SETTINGS.items():
                await hmi.set(tag, value)
            await hmi.scans(3)
            await hmi.node("A.SP").read_raw_history()
        shutil.copytree(self.disk.state, self.whole)
        self.plc.stop()

    async def start(self):
        self.plc = self.site.start_plc(preexec_fn=obey_permissions)
        await asyncio.to_thread(self.plc.wait_for, "the page is at")

    async def ask(self, path, user=None, value=None):
        """The status and the body."""
        login = b64encode(f"{user}:correct horse".encode()).decode()
        headers = {"Content-Type": "application/json"} | (
            {"Authorization": f"Basic {login}"} if user else {}
        )
        body = None if value is None else json.dumps({"value": value}).encode()
        url = f"http://{self.site.page}{path}"
        request = urllib.request.Request(url, body, headers, method="PUT" if body else "GET")
        try:
            with await asyncio.to_thread(_OPENER.open, request) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except http.client.IncompleteRead:  # An export that meets damage breaks off on purpose.
            return 503, ""

    async def alarms(self):
        return json.loads((await self.ask("/healthz"))[1])["storage_alarms"]

    def sent(self):
        return [line.split() for line in self.log.read_text().split("\n")[:-1]]

    def restore(self):
        self.disk.state.chmod(0o755)
        shutil.rmtree(self.disk.state)
        (self.disk.root / "filler").unlink(missing_ok=True)
        shutil.copytree(self.whole, self.disk.state)
        self.log.write_text("")

    def harm(self, case):
        path, chance = self.disk.state / case.file, random.Random(case.seed)
        if case.harm == "full":
            self.disk.fill()
        elif not path.exists():
            return
        elif case.harm == "deleted":
            path.unlink()
        elif case.harm in ("unreadable", "read-only"):
            path.chmod(0 if case.harm == "unreadable" else 0o555)
        elif data := path.read_bytes():
            with path.open("r+b") as file:
                if case.harm == "truncated":
                    file.truncate(chance.choice([0, chance.randrange(len(data))]))
                else:  # Most of a small database is empty room, where a flip would test nothing.
                    place = chance.choice([n for n, byte in enumerate(data) if byte] or [0])
                    file.seek(place)
                    file.write(bytes([data[place] ^ 1 << chance.randrange(8)]))

    async def play(self, case):
        """Returns "alarm", "harmless", "killed", or "silent" if data were lost with no alarm.

        It fails if the service does not start, a heater comes on, or anyone gains a role.
        """
        self.restore()
        if case.running:
            await self.start()
            await until(self.sent)
        self.harm(case)
        if not case.running:
            await self.start()
        try:
            outcome = await self.look(41.0)
        except (AssertionError, OSError):
            if self.plc.popen.poll() != -signal.SIGBUS or not case.file.endswith("-shm"):
                raise
            return await self.restart_as_a_supervisor_would()
        if case.running:  # What it then wrote must not mislead the next start either.
            assert self.plc.stop() == 0, self.plc.output
            await self.start()
            again = await self.look(42.0)
            outcome = outcome if outcome == "alarm" else again
        assert self.plc.stop() == 0, self.plc.output
        assert "Traceback" not in self.plc.output, self.plc.output
        assert {value for _, value in self.sent()} == {"0.0"}, self.plc.output
        return outcome

    async def restart_as_a_supervisor_would(self):
        """SQLite maps that file, and the kernel kills a process whose map is cut while in use."""
        await self.start()
        await self.look(41.0)
        assert self.plc.stop() == 0, self.plc.output
        assert {value for _, value in self.sent()} == {"0.0"}, self.plc.output
        return "killed"

    async def look(self, sp):
        written = len(self.sent())
        await until(lambda: len(self.sent()) > written + 9)
        assert (await self.ask("/api/tags/A.SP", value=1))[0] == 401
        assert (await self.ask("/api/tags/A.SP", "vic", 1))[0] in (401, 403)
        status, tags = await self.ask("/api/tags?match=A.SP&match=*.Mode", "ann")
        found = (
            {name: tag["value"] for name, tag in json.loads(tags).items()} if status == 200 else {}
        )
        intact = found == {"A.SP": sp, "A.Mode": 0, "B.Mode": 1, "C.Mode": 0}
        intact &= (await self.ask("/api/tags/A.SP", "ann", sp + 1))[0] == 200
        for _ in range(60):  # An alarm may take a moment, and so may saving what can be saved.
            if await self.alarms():
                return "alarm"
            history = (await self.ask("/api/history.csv?tag=A.SP&from=30d", "ann"))[1]
            if intact and all(f",A.SP,{each},Good" in history for each in (50.0, 41.0, sp + 1)):
                return "alarm" if await self.alarms() else "harmless"
            await asyncio.sleep(0.05)
        return "silent"
