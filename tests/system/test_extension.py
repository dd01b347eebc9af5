"""The kind and the driver of extension.py get all that a loop and OPC UA get."""

import os
import signal
from pathlib import Path

from playwright.sync_api import expect

from tests.system.harness import put, run
from tests.system.page.test_page import enter, value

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
PROGRAM = "python", "-c", "from tests.system.extension import main; main()"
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
