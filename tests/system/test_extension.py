"""A new kind of block and a new driver, defined here alone, get all that a loop and OPC UA get.

This module's `main` is `plcsvc` with both added to the catalogues.
"""

import os
import signal
from pathlib import Path

from playwright.sync_api import expect
from pydantic import Field

from plcsvc.blocks.catalogue import KINDS
from plcsvc.blocks.device.settings import DeviceSettings
from plcsvc.core.protocol_keys import ProtocolKeys
from plcsvc.core.table import attribute
from plcsvc.core.tags import Kind, Role, Tag
from plcsvc.drivers.catalogue import DRIVERS
from plcsvc.drivers.driver import Driver, DriverDefinition
from plcsvc.engine.address import Source
from plcsvc.engine.alarms import Alarm, AlarmSettings
from plcsvc.engine.definition import BlockDefinition, BlockSettings
from plcsvc.engine.image import Problem
from plcsvc.engine.mode import Mode
from plcsvc.engine.part import retained
from plcsvc.parts.interlocks import Interlocks
from plcsvc.parts.modes import ANY, Action, Row, mode_table
from plcsvc.parts.output import ControlOutput
from plcsvc.parts.output_block import OutputBlock
from plcsvc.parts.signals import Analogue
from tests.system.harness import run
from tests.system.page.test_page import enter, value

# The kind: it keeps the highest value of an input, shows it on an output, and alarms above a limit.


class PeakSettings(BlockSettings):
    input: Source | None = None
    display: Analogue | None = None
    limit: float = Field(gt=0)


class Peak(OutputBlock):
    highest: float = retained(0.0)

    table = mode_table(Row(None, ANY, Mode.AUTO, Action.LAW))

    def __init__(self, settings, wiring):
        self.display = settings.display and ControlOutput.on_node(settings.display, wiring, 0.0)
        outputs = {"Display": self.display} if self.display else {}
        super().__init__(wiring, (settings.alarms.fault, None), outputs, Interlocks({}, wiring))
        self.limit = settings.limit
        self.input = settings.input and wiring.input(settings.input)
        self.too_high = Alarm(wiring, "TooHigh", AlarmSettings(), "medium")
        self.alarms.append(self.too_high)
        limit = Tag("Limit", Kind.DOUBLE, "It alarms above", writer=Role.OPERATOR, retained=True)
        self.points = [
            attribute(Tag("Highest", Kind.DOUBLE, "So far", history=True), self, "highest"),
            attribute(limit, self, "limit"),
        ]

    def parts(self):
        return super().parts() | {"display": self.display, "too_high": self.too_high}

    def rest_values(self):
        return {}

    def facts(self):
        return {}

    def sense(self, dt):
        if self.input and not self.input.problem:
            self.highest = max(self.highest, self.input.value)
        self.too_high.update(Problem("too high") if self.highest / self.limit > 1 else None, dt)

    def act(self, now, dt):
        if self.display and not self.display.protected:
            self.display.send(self.highest)

    def live_settings(self):
        return {("limit",): self.limit}


class PeakDefinition(BlockDefinition):
    table, noun, Settings = "peak", "peak detector", PeakSettings
    metrics = {"highest": "Highest"}

    def build(self, wiring):
        return Peak(self.settings, wiring)

    def writes(self):
        return [(("display",), self.settings.display)] if self.settings.display else []


# The driver: a device is a folder, and each node is a file that holds numbers.


class FolderSettings(DeviceSettings):
    suffix: str = ""


class FolderKeys(ProtocolKeys):
    column: int = Field(0, ge=0, description="Which of the numbers in an input's file")

    def suffix(self):
        return f" column {self.column}"


class FolderDriver(Driver):
    def __init__(self, image, settings):
        super().__init__(image)
        folder = Path(settings.endpoint.removeprefix("folder:"))
        self.file = lambda channel: folder / f"{channel.address.node}{settings.suffix}"

    async def read(self):
        for channel in (*self.image.inputs, *self.image.outputs):
            numbers = self.file(channel).read_text().split(",")
            channel.receive(float(numbers[FolderKeys.of(channel.address).column]))

    async def write(self):
        for output, demand in self.image.take_demands():
            put(self.file(output), demand)
            output.confirm(demand)


class FolderDefinition(DriverDefinition):
    schemes, example, Settings = ("folder",), "folder:/srv/signals", FolderSettings
    protocol_keys = (FolderKeys,)

    def locate(self, address, is_output):
        if not address.node.isalpha():
            raise ValueError("must be letters alone")
        return [(self.settings.endpoint, address.node)]

    def build_driver(self, image, plc, credentials):
        return FolderDriver(image, self.settings)


def put(path, value):
    path.with_suffix(".new").write_text(str(value))
    path.with_suffix(".new").replace(path)


def main():
    from plcsvc.__main__ import main as plcsvc

    KINDS.append(PeakDefinition)
    DRIVERS.append(FolderDefinition)
    plcsvc()


FILE = """
plc.scan = "20ms"
opcua.endpoint = "opc.tcp://127.0.0.1:4840"
web.listen = "127.0.0.1:8080"
history.interval = "50ms"
device.disk = {{ endpoint = "folder:{}", suffix = ".txt" }}

[peak.P1]
description = "Highest level"
input = {{ device = "disk", node = "level", column = 1 }}
display = {{ device = "disk", node = "gauge", range = [0, 100] }}
limit = 50

[peak.Copy]
input.tag = "P1.Highest"
limit = 1000

[peak.Alone]
limit = 1
"""
PROGRAM = "python", "-c", "from tests.system.test_extension import main; main()"
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}


def test_their_keys_are_checked(site):
    text = FILE.format(site.folder)
    for right, wrong, message in (
        ("", "", "with 3 peak detectors on 1 device"),
        ("limit = 50", "limt = 50", "peak.P1.limt: unknown key; did you mean 'limit'?"),
        ("suffix", "sufix", "device.disk.sufix: unknown key; did you mean 'suffix'?"),
        ('"level"', '"level1"', "peak.P1.input.node: must be letters alone"),
        ("column", "colum", "peak.P1.input.colum: unknown key; did you mean 'column'?"),
        ("column = 1", "column = -1", "peak.P1.input.column: must be greater than or equal to 0"),
        ("column", "index", "peak.P1.input.index: the protocol of device disk has no `index`"),
    ):
        done = run(
            *PROGRAM, "check", site.write("plc.toml", text.replace(right, wrong)), env=ENVIRONMENT
        )
        assert message in done.stdout + done.stderr


def test_the_drivers_key_of_a_signal_is_in_the_schema():
    schema = run(*PROGRAM, "schema", "controller", env=ENVIRONMENT).stdout
    assert "Which of the numbers in an input's file" in schema


def test_they_get_tags_alarms_history_state_reload_export_and_a_faceplate(site, page):
    file = site.write("plc.toml", FILE.format(site.folder))
    level, gauge = site.folder / "level.txt", site.folder / "gauge.txt"
    put(level, "0,20"), put(gauge, 0)
    page.expected = "WebSocket|Failed to load"  # These come while the service restarts.

    def start():
        service = site.start(*PROGRAM, "run", file, env=ENVIRONMENT).wait_for("the page is at")
        page.goto(f"http://{site.page}")
        page.get_by_role("link", name="P1").first.click()
        return service

    def tag(name):
        return page.request.get(f"http://{site.page}/api/tags/{name}").json()["value"]

    service = start()
    expect(value(page, "P1.Highest")).to_have_text("20")
    enter(page, "Limit", "30")
    put(level, "0,40")
    expect(page.get_by_role("row").filter(has_text="too high")).to_contain_text("Active")
    put(level, "0,5")
    assert (tag("Copy.Highest"), tag("P1.Limit"), gauge.read_text()) == (40, 30, "40.0")
    assert (
        'plcsvc_peak_highest{peak="P1"} 40.0'
        in page.request.get(f"http://{site.page}/metrics").text()
    )

    file.write_text(file.read_text().replace("Highest level", "Flood mark"))
    service.popen.send_signal(signal.SIGHUP)
    expect(page.get_by_text("Flood mark")).to_be_visible()
    expect(value(page, "P1.Highest")).to_have_text("40")

    # A block with no device is scanned too. When it divides by zero, it harms no other.
    page.request.put(f"http://{site.page}/api/tags/Alone.Limit", data={"value": 0})
    service.wait_for("Alone: an error in its code: ZeroDivisionError")
    put(level, "0,45")
    expect(value(page, "P1.Highest")).to_have_text("45")
    assert (tag("Alone.Alarms.Active"), tag("PLC.Restarts")) == ("Fault", 0)

    put(level, "0,5")
    assert (service.stop(), gauge.read_text()) == (0, "0.0")
    assert "limit = 30.0" in run(*PROGRAM, "export", file, env=ENVIRONMENT).stdout
    assert (
        ",P1.Highest,45.0,Good"
        in run(*PROGRAM, "history", file, "P1.Highest", env=ENVIRONMENT).stdout
    )
    start()
    expect(value(page, "P1.Highest")).to_have_text("45")
    assert (tag("P1.Limit"), tag("P1.Alarms.TooHigh.Acked")) == (30, False)
