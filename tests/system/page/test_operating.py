"""Finding trouble, and doing something about it, in Chromium."""

import os
import re
import signal
import time

from playwright.sync_api import expect

from tests.system.page.operator import (
    activate,
    answer,
    assert_nothing_is_clipped,
    read,
    type_in,
    unfold,
    write,
)
from tests.system.test_reliability import HEAD, PLANT, loop, scan_process, start

WEB = '[web]\nlisten = "127.0.0.1:8080"\n[history]\ninterval = "20ms"\n'
SIGNALS = """
[signal.S]
area = "South"
input = { device = "plant", node = "ns=2;s=R1.y", range = [0, 100000], unit = "kg/h" }
alarms.high = { limit = 100, priority = "low" }
[signal.First]
value = false
[signal.Second]
value = false
"""
INTERLOCKS = 'interlocks.second = { tag = "Second.PV" }\ninterlocks.first = { tag = "First.PV" }'


def line(page, name):
    return page.locator(f'.overview [data-block="{name}"]')


def test_the_overview_puts_trouble_first_and_the_banner_has_the_worst(site, screen):
    page = screen
    calm = "".join(f'[signal.N{n}]\narea = "North"\nvalue = {n}\n' for n in range(60))
    critical = 'area = "South"\nalarms.high = { limit = 45, priority = "critical" }'
    start(
        site, loop("A", "R1", 'area = "North"') + calm + loop("B", "R2", critical) + SIGNALS + WEB
    )
    page.goto(f"http://{site.page}")
    expect(page.locator(".overview")).to_contain_text("65 of 65 blocks, 0 abnormal")
    expect(page.locator(".overview h2")).to_have_text(["North", "South", "No area"])
    expect(line(page, "A").locator(".pointer")).to_have_attribute(
        "style", re.compile("left: (39|40)")
    )
    expect(line(page, "A").locator("path")).to_have_attribute("d", re.compile("L"))

    for tag, value in {"S.Force.Value": 99999, "S.Force.On": True, "A.Limits.OUTHigh": 10}.items():
        write(page, site, tag, value)
    write(page, site, "B.SP", 60)
    expect(page.locator("#alarm-banner")).to_contain_text(re.compile(r"critical\s*B PV is high"))
    blocks = page.locator(".overview [data-block]")
    expect(blocks.first).to_have_attribute("data-block", "B")
    expect(line(page, "B").locator(".badge")).to_be_in_viewport()
    expect(line(page, "B").locator(".state")).to_be_in_viewport()
    expect(line(page, "S")).to_contain_text(re.compile("99999.*Forced"))
    expect(line(page, "A")).to_contain_text("OUT at high limit")
    assert_nothing_is_clipped(page)

    write(page, site, "B.Alarms.High.ShelveFor", 600)
    expect(line(page, "B")).to_contain_text("Shelved")
    expect(page.locator("#alarm-banner")).to_contain_text("S PV is high")
    activate(page, "Acknowledge")
    expect(page.locator("#alarm-banner button")).to_have_count(0)
    type_in(page, "Search", "")
    page.keyboard.press("Tab")
    page.keyboard.press("Space")
    expect(blocks).to_have_count(3)
    for view in ("Alarms", "Trends", "Diagnostics"):
        page.locator("nav a", has_text=view).click()
        expect(page.locator("#alarm-banner")).to_contain_text("S PV is high")
        expect(page.locator(".overview")).to_have_count(0)
        assert_nothing_is_clipped(page)


def test_a_faceplate_leads_to_its_partners_and_asks_before_it_shuts(site, screen):
    page = screen
    site.copy_demo("cascade")
    site.start_both()
    page.goto(f"http://{site.page}/#/unit/TIC101")
    activate(page, "TIC102", "link")
    expect(page.locator(".related")).to_have_text("SP comes from TIC101")
    write(page, site, "TIC102.Limits.OUTHigh", 20)
    expect(page.locator(".flags")).to_contain_text("OUT at high limit")
    activate(page, "TIC101", "link")
    expect(page.locator(".flags")).to_contain_text("Limited by TIC102")

    page.goto(f"http://{site.page}/#/unit/FIC101")
    expect(page.locator(".related")).to_have_text("Overridden by TIC103")
    expect(page.locator(".side")).to_contain_text("A standard PID")
    activate(page, "Off")
    page.keyboard.press("Enter")  # A second press of the same key cancels.
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert read(page, site, "FIC101.Mode") == 2
    activate(page, "Off")
    assert_nothing_is_clipped(page)
    answer(page, "Off")
    expect(page.locator('[data-tag="FIC101.ActualMode"]')).to_have_text("Off")
    activate(page, "Manual")
    answer(page, "Manual")
    page.get_by_label("SP", exact=True).focus()  # An entry stays current until someone types.
    write(page, site, "FIC101.SP", 100)
    expect(page.get_by_label("SP", exact=True)).to_have_value("100.00")
    assert_nothing_is_clipped(page)


def test_the_first_interlock_out_and_the_journal(site, screen):
    page = screen
    start(site, loop("A", "R1", INTERLOCKS) + SIGNALS + WEB)
    page.goto(f"http://{site.page}/#/unit/A")
    expect(page.locator('[data-interlock="first"]')).to_contain_text("Clear")
    write(page, site, "First.PV", True)
    expect(page.locator('[data-interlock="first"]')).to_contain_text("Tripped")
    write(page, site, "Second.PV", True)
    expect(page.locator('[data-interlock="second"]')).to_contain_text("Tripped")
    expect(page.locator('[data-interlock="first"] .notice')).to_be_visible()
    expect(page.locator('[data-interlock="second"] .notice')).to_be_hidden()
    assert_nothing_is_clipped(page)

    page.goto(f"http://{site.page}/#/alarms")
    unfold(page, "Shelve")
    activate(page, "10 min")
    newest = page.locator(".journal tbody tr").first
    expect(newest).to_contain_text(re.compile("interlock.*shelved for 10 min by anonymous"))
    activate(page, "Unshelve")
    expect(page.locator(".journal")).to_contain_text("unshelved")
    for number in range(100):
        write(page, site, "A.Alarms.Interlock.Comment", f"<b>note {number}</b>")
    expect(newest).to_contain_text("<b>note 99</b>")
    assert_nothing_is_clipped(page)
    activate(page, "Older")
    expect(page.locator(".journal tbody tr").last).to_contain_text("came")


def test_trends_show_limits_and_changes_and_any_tags_together(site, screen):
    page = screen
    start(site, loop("A", "R1", "alarms.high = 45") + loop("B", "R2") + WEB)
    page.add_init_script(
        """window.painted = new Set();
        const { prototype } = CanvasRenderingContext2D, { fillText } = prototype;
        prototype.fillText = function (...all) { painted.add(all[0]); fillText.apply(this, all) }"""
    )
    page.goto(f"http://{site.page}/#/unit/A")
    type_in(page, "SP", "50\n")
    expect(page.get_by_label("Changes")).to_contain_text("SP 50, by anonymous")
    page.wait_for_function("() => painted.has('H 45') && painted.has('SP 50')")

    activate(page, "Add tags", "link")
    type_in(page, "Find a tag", "b pv")
    activate(page, "B.PV", "link")
    expect(page.get_by_label("Remove B.PV")).to_be_visible()
    type_in(page, "Find a tag", "scancount")
    activate(page, "PLC.ScanCount", "link")
    expect(page.locator("main")).to_contain_text("No history is kept of PLC.ScanCount")
    legend = page.locator(".u-legend").first
    expect(legend).to_contain_text(re.compile(r"A\.SP\s*50\.00.*B\.PV\s*[34]\d.*ScanCount\s*\d"))
    assert_nothing_is_clipped(page)
    activate(page, "Remove A.SP", "link")
    expect(legend).not_to_contain_text("A.SP")


def test_a_loop_is_tuned_from_a_step_on_its_trend(site, screen):
    page = screen
    site.write("plant.toml", PLANT.replace("0.5 }", "0.5, parameters.dead_time = 0.2 }", 1))
    site.write("plc.toml", HEAD + loop("A", "R1").replace('"auto"', '"manual"') + WEB)
    site.start_both()
    page.goto(f"http://{site.page}")
    unfold(page, "Tune from a step")
    activate(page, "Fit the last test in Manual")
    expect(page.locator(".fit")).to_contain_text("never moved in Manual; make a step, or show")
    type_in(page, "OUT", "30\n")
    expect(page.locator('[data-tag="A.PV"]')).to_have_text("30.00")

    if page.viewport_size["width"] > 1000:
        area = page.locator(".trend .u-over").first
        area.scroll_into_view_if_needed()
        box = area.bounding_box()
        page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 150)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] - 2, box["y"] + 150, steps=4)
        page.mouse.up()
        expect(page.get_by_role("button", name="Live")).to_have_attribute("aria-pressed", "false")
    activate(page, "Fit the time shown")
    expect(page.locator(".model")).to_contain_text(
        re.compile(r"Gain (1|0\.99\d), time constant [45]\d\d ms")
    )
    assert_nothing_is_clipped(page)
    activate(page, "Apply SIMC PI")
    kp = float(re.search(r"kp ([\d.]+)", page.get_by_role("dialog").inner_text())[1])
    answer(page, "Apply")
    expect(page.locator(".fit")).to_contain_text("main now has kp")
    assert 0.9 < kp == read(page, site, "A.Controllers.main.kp") < 1.3


def test_missed_scans_do_not_look_normal(site, page):
    plc = start(site, loop("A", "R1") + WEB)
    page.goto(f"http://{site.page}")
    expect(page.locator('[data-tag="A.ActualMode"]')).to_have_text("Auto")
    scan = scan_process(plc)
    for _ in range(4):  # Each stall is the fault itself, and is shorter than the watchdog.
        os.kill(scan, signal.SIGSTOP)
        time.sleep(0.5)
        os.kill(scan, signal.SIGCONT)
        time.sleep(0.1)
    expect(page.locator("#banner")).to_contain_text("% of the scans are being missed")
