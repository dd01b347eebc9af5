"""The operator page in headless Chromium."""

import os
import re
import signal
from pathlib import Path

from playwright.sync_api import expect

from tests import own_laws
from tests.system.page.operator import answer, assert_nothing_is_clipped, read
from tests.system.test_reliability import HEAD, PLANT, loop, start

WEB = '[web]\nlisten = "127.0.0.1:8080"\n[history]\ninterval = "50ms"\n'
LAGGING = "time_constant = 0.5, parameters.dead_time = 0.2 }"
MARKUP = "<img src=x onerror=alert(1)>"
OWNERS = """
[motor.Fan]
out = { device = "plant", node = "ns=2;s=R2.u" }
[program.Air]
type = "air:Air"
writes = ["Fan.Command"]
[sequence.Cook]
autostart = true
step = [{ name = "soak", wait = "1h" }, { name = "cool", wait = "1h" }]
"""
AIR = """
from plcsvc.logic import Program

class Air(Program):
    def scan(self, tags, dt):
        tags["Fan.Command"] = True
"""


def value(page, tag):
    return page.locator(f'[data-tag="{tag}"]:visible')


def enter(page, label, text):
    entry = page.get_by_label(label, exact=True)
    entry.fill(text)
    entry.press("Enter")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_an_engineer_runs_a_loop(site, page):
    site.write("mine.py", Path(own_laws.__file__).read_text())
    own = 'controllers.own = { type = "mine:Integrator" }'
    start(site, loop("A", "R1", f'description = "{MARKUP}"\nalarms.high = 60\n{own}') + WEB)
    page.goto(f"http://{site.page}")
    expect(page.locator("h1")).to_contain_text(MARKUP)
    enter(page, "SP", "70")
    expect(value(page, "A.PV")).to_have_text(re.compile(r"^(69\.9|70\.0)"))
    expect(page.locator(".u-legend").first).to_contain_text(re.compile(r"SP\s*70\.00"))

    page.get_by_role("row", name="PV is high").get_by_role("button", name="Acknowledge").click()
    expect(page.get_by_role("row", name="PV is high")).to_contain_text("Acknowledged")

    press(page, "Manual")
    enter(page, "OUT", "20")
    expect(value(page, "A.PV")).to_have_text(re.compile(r"^20\.0"))
    press(page, "Auto")
    expect(value(page, "A.ActualMode")).to_have_text("Auto")

    page.expected = "status of 422"
    for text, why in (("500", "500 is outside 0 to 100"), ("2,5", "write it like 2.75")):
        enter(page, "SP", text)
        expect(page.locator('[data-row="A.SP"] .refusal')).to_contain_text(why)
        expect(page.get_by_label("SP", exact=True)).to_have_value("70.00")

    page.get_by_text("Tuning and limits").click()
    expect(page.locator('[data-row="A.Controllers.own.gain"] input')).to_be_editable()

    page.get_by_text("Disturb the emulator").click()
    page.locator('[data-row="R1.Sensors.y.bad"]').get_by_text("Yes").click()
    expect(value(page, "A.PV")).to_contain_text("Bad")
    expect(value(page, "A.ActualMode")).to_contain_text("Fault")
    expect(page.locator(".side")).to_contain_text("BadSensorFailure")
    expect(page.locator('[data-row="R1.u"]')).to_have_count(0)

    for name in ("Show a longer time", "Earlier", "Live"):
        press(page, name)
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    assert ",A.SP,70.0,Good" in download.value.path().read_text()

    page.get_by_role("link", name="Diagnostics").click()
    expect(page.get_by_role("row", name="plant")).to_contain_text("Connected")
    page.get_by_role("link", name="Alarms").click()
    expect(page.get_by_role("row", name="cannot be trusted").first).to_contain_text("high")


def test_an_engineer_tunes_a_loop_by_relay(site, page):
    site.write("plant.toml", PLANT.replace("time_constant = 0.5 }", LAGGING, 1))
    site.write("plc.toml", HEAD + loop("A", "R1") + WEB)
    site.start_both()
    page.goto(f"http://{site.page}")
    expect(value(page, "A.PV")).to_have_text("40.00")
    page.get_by_text("Relay test", exact=True).click()
    press(page, "Start")
    answer(page, "Start")
    expect(value(page, "A.ActualMode")).to_contain_text("Track")
    expect(value(page, "A.Relay.Outcome")).to_contain_text("ultimate gain")
    press(page, "Apply")
    answer(page, "Apply")
    page.get_by_text("Tuning and limits").click()
    proposed = value(page, "A.Relay.kp").inner_text()
    expect(page.locator('[data-row="A.Controllers.main.kp"] input')).to_have_value(proposed)


def test_a_viewer_logs_in_and_cannot_write(site, page):
    site.write("plc.toml", HEAD + loop("A", "R1"))
    site.add_user("vic", "viewer")
    start(site, loop("A", "R1") + WEB)
    page.goto(f"http://{site.page}")
    page.expected = "status of 40[13]"
    for password, then in (("guess", "Refused"), ("correct horse", "vic (viewer)")):
        page.get_by_label("Name").fill("vic")
        enter(page, "Password", password)
        expect(page.locator("body")).to_contain_text(then)
    expect(value(page, "A.SP")).to_have_text("40.00")
    expect(page.get_by_role("button", name="Manual")).to_be_disabled()
    expect(page.locator("main input, summary:has-text('emulator')")).to_have_count(0)
    forced = "import('./static/service.js').then(s => s.write('A.SP', 1)).catch(e => e.message)"
    assert page.evaluate(forced) == "needs the role operator"
    press(page, "Log out")
    expect(page.get_by_label("Password")).to_be_visible()


def test_a_frozen_or_restarted_service_is_unmistakable_and_the_page_recovers(site, page):
    site.write("air.py", AIR)
    plc = start(site, loop("A", "R1") + OWNERS + WEB)
    page.goto(f"http://{site.page}/#/unit/A")
    page.expected = "ERR_CONNECTION|ERR_EMPTY|WebSocket connection"
    banner = page.locator("#banner")
    expect(value(page, "A.ActualMode")).to_have_text("Auto")
    os.kill(plc.popen.pid, signal.SIGSTOP)
    expect(banner).to_contain_text("No connection")
    assert plc.stop() == 0
    site.start_plc()
    expect(banner).to_be_hidden()
    enter(page, "SP", "55")
    expect(value(page, "A.PV")).to_have_text(re.compile(r"^(54\.9|55\.0)"))
    let_the_program_start_its_fan(site, page)
    repeat_and_skip_a_step(site, page)


def let_the_program_start_its_fan(site, page):
    page.goto(f"http://{site.page}/#/unit/Air")
    resume = page.get_by_role("button", name="Resume", exact=True)
    expect(resume).to_be_enabled()
    assert (read(page, site, "Air.StateText"), read(page, site, "Fan.Command")) == (
        "Running",
        False,
    )
    resume.click()
    answer(page, "Resume")
    expect(resume).to_be_disabled()
    assert (read(page, site, "Air.Alarms.Fault.Active"), read(page, site, "Fan.Command")) == (
        False,
        True,
    )


def repeat_and_skip_a_step(site, page):
    page.goto(f"http://{site.page}/#/unit/Cook")
    for command, step, width in (("Repeat", "soak", 1366), ("Skip", "cool", 390)):
        page.set_viewport_size({"width": width, "height": 800})
        press(page, command)
        expect(page.get_by_role("dialog")).to_contain_text(f"{command} step soak of Cook?")
        assert read(page, site, "Cook.StateText") == "Held"
        assert_nothing_is_clipped(page)
        answer(page, command)
        expect(page.get_by_role("button", name=command)).to_be_disabled()
        assert [read(page, site, f"Cook.{tag}") for tag in ("StateText", "Step")] == [
            "Running",
            step,
        ]
        press(page, "Hold")
        answer(page, "Hold")


def test_the_overview_of_a_thousand_loops_by_keyboard(site, page):
    site.write("plant.toml", PLANT)
    many = (loop(f"L{n}", "R1").replace('R1.u"', f'R1.u", index = {n}') for n in range(1000))
    site.write("plc.toml", HEAD.replace("20ms", "1s") + "".join(many) + WEB)
    site.start_both()
    page.goto(f"http://{site.page}")
    expect(value(page, "L0.SP")).to_have_text("40.00")
    assert page.locator("[data-tag]").count() < 300
    page.get_by_label("Search").press_sequentially("l987")
    expect(page.locator(".overview")).to_contain_text("1 of 1000 blocks")
    expect(value(page, "L987.SP")).to_have_text("40.00")
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("h1")).to_have_text("L987")


def test_batches_are_laid_over_one_another(site, page):
    site.copy_demo("semibatch")
    for path in (site.folder / "plc.toml", site.folder / "plant.toml"):
        path.write_text(path.read_text().replace("speed = 400", "speed = 1200"))
    site.start_both()
    page.goto(f"http://{site.page}")
    legend = page.locator(".overlays .panel", has_text="temperature").locator(".u-legend")
    expect(legend).to_contain_text(re.compile(r"Batch \d\s*\d\d\.\d\d °C\s*Batch \d\s*\d\d\."))
    expect(page.locator(".overlays .panel").last).to_contain_text(re.compile(r"Measured\s*\d\d"))
    press(page, "Hold")
    answer(page, "Hold")
    expect(value(page, "B1.StateText")).to_have_text("Held")


def test_a_lost_device_is_one_alarm_with_its_consequences_under_it(site, page):
    start(site, loop("A", "R1") + loop("B", "R2") + WEB)
    page.goto(f"http://{site.page}/#/alarms")
    expect(page.get_by_text("No alarms.")).to_be_visible()
    site.processes[0].stop(signal.SIGKILL)
    page.get_by_text("4 consequences").click()
    expect(page.locator(".alarms tbody tr")).to_have_count(1)
    expect(page.locator(".alarms tbody tr")).to_contain_text(
        re.compile("Device plant.*B: BadPV, Fault")
    )
    expect(page.locator("#alarm-count")).to_contain_text("1 new")
    page.get_by_role("link", name="A", exact=True).first.click()
    expect(page.get_by_role("row", name="the device is lost")).to_contain_text("2 consequences")
    page.get_by_role("link", name="Overview").click()
    expect(page.locator('.overview [data-block="B"]')).to_contain_text("Device lost")


def test_an_operator_shelves_an_alarm_and_it_stays_in_view(site, page):
    start(site, loop("A", "R1", "alarms.high = 30") + WEB)
    page.goto(f"http://{site.page}/#/alarms")
    row = page.locator(".alarms").get_by_role("row").filter(has_text="PV is high")
    row.get_by_text("Shelve").click()
    row.get_by_role("button", name="10 min").click()
    expect(page.get_by_text("No alarms.")).to_be_visible()
    expect(row).to_contain_text("Shelved for")
    row.get_by_role("button", name="Unshelve").click()
    expect(row.get_by_role("button", name="Acknowledge")).to_be_visible()
