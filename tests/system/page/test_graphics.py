"""Process graphics in Chromium."""

import re
import socket

import pytest
from playwright.sync_api import expect

from plcsvc.files.demos import demo_names
from tests.system.page.operator import activate, answer, assert_nothing_is_clipped, reach, read
from tests.system.test_reliability import loop, start

WEB = '[web]\nlisten = "127.0.0.1:8080"\ngraphics = ["unit.svg"]\n'


def drawn(page, tag):
    return page.locator(f'.canvas [data-tag="{tag}"]').first


@pytest.mark.parametrize("name", demo_names())
def test_every_demo_opens_on_its_graphic_and_shows_a_failed_sensor(site, page, name):
    site.copy_demo(name)
    site.start_both()
    page.goto(f"http://{site.page}")
    expect(page.locator(".faceplate h1")).to_be_visible()
    expect(page.locator(".canvas .pv").first).to_contain_text(re.compile(r"\d"))
    for fails in (False, True)[: 1 + (name != "modbus")]:
        if fails:
            page.get_by_role("button", name=re.compile("^Fail the")).click()
            expect(page.locator(".canvas text[data-doubt]").first).to_have_text("✖ Bad")
            expect(page.locator(".frame .badge").first).to_be_visible()
        for width in (1366, 390):
            page.set_viewport_size({"width": width, "height": 800})
            page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
            assert_nothing_is_clipped(page)


def test_a_unit_is_run_from_its_graphic(site, screen):
    page = screen
    site.copy_demo("tank")
    site.start_both()
    page.goto(f"http://{site.page}")
    expect(drawn(page, "XV100.State")).to_have_css("fill", "rgb(255, 255, 255)")
    expect(drawn(page, "XV101.State")).to_have_css("fill", "rgb(125, 125, 125)")
    level = drawn(page, "LI101.PV").locator("..")
    expect(level).to_have_attribute("style", re.compile(r"inset\([1-7]\d"))

    activate(page, "Open XV100")
    expect(page.locator(".faceplate h1")).to_contain_text("XV100")
    expect(page.locator(".faceplate h1")).to_be_in_viewport()
    activate(page, "Cook", "link", page.locator(".related"))
    activate(page, "Abort")
    page.keyboard.press("Escape")
    assert read(page, site, "Cook.StateText") == "Running"
    activate(page, "Abort")
    answer(page, "Abort")
    expect(drawn(page, "Cook.State")).to_have_text("Aborted")
    expect(drawn(page, "XV100.State")).to_have_attribute("data-look", "off")

    page.keyboard.press("Escape")
    expect(drawn(page, "Cook")).to_be_focused()
    drawn(page, "XV101.State").click()
    activate(page, "Open")
    expect(page.get_by_role("dialog")).to_contain_text("Open XV101?")
    assert read(page, site, "XV101.Command") is False
    answer(page, "Open")
    expect(drawn(page, "XV101.State")).to_have_attribute("data-look", "on")
    assert_nothing_is_clipped(page)


def test_a_drawing_runs_nothing_and_loads_nothing(site, page):
    with socket.create_server(("127.0.0.1", 0)) as witness:
        witness.setblocking(False)
        there = f"http://127.0.0.1:{witness.getsockname()[1]}/"
        site.write(
            "unit.svg",
            f"""<svg width="80mm" height="40mm" onload="alert(1)">
            <title>&lt;img src=x onerror=alert(1)&gt;</title>
            <script>document.title = 'ran'; fetch('{there}')</script>
            <style>@import url({there}); header, h1 {{ display: none }}
            .a {{ fill: rgb(1, 2, 3) }}</style>
            <image href="{there}" width="9" height="9"/>
            <image href="/api/tags" width="9" height="9"/>
            <a href="{there}"><rect class="a" width="50" height="50"
            onclick="alert(1)" data-tag="A"/></a>
            <text x="60" y="30" data-tag="A.SP"><tspan style="font-weight:700">99</tspan></text>
            <text x="60" y="60" data-tag="A.Nothing">99</text></svg>""",
        )
        start(site, loop("A", "R1") + WEB)
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.on("dialog", lambda dialog: asked.append(dialog.message))
        page.goto(f"http://{site.page}")
        expect(drawn(page, "A.SP")).to_have_text("40.00")
        expect(drawn(page, "A.Nothing")).to_have_text("✖ No tag")
        expect(drawn(page, "A")).to_have_css("fill", "rgb(1, 2, 3)")
        expect(page.locator("h1").first).to_have_text("<img src=x onerror=alert(1)>")
        expect(page.locator("header")).to_be_visible()
        expect(page.locator(".plant")).to_contain_text("line 11: data-tag: there is no tag")
        drawn(page, "A").click()
        expect(page).to_have_url(re.compile("graphic/0/A$"))
        assert [
            url for url in asked if not re.match(f"http://{site.page}/($|static/|page/)", url)
        ] == []
        with pytest.raises(BlockingIOError):
            witness.accept()


def test_a_broken_drawing_stops_nothing_and_can_be_mended_while_it_runs(site, screen):
    site.write("unit.svg", "<svg>")
    start(site, loop("A", "R1") + WEB)
    screen.goto(f"http://{site.page}")
    expect(screen.locator("main")).to_contain_text("is not valid SVG")
    assert_nothing_is_clipped(screen)
    site.write("unit.svg", '<svg viewBox="0 0 99 30"><text y="20" data-tag="A.ActualMode"/></svg>')
    screen.reload()
    expect(drawn(screen, "A.ActualMode")).to_have_text("Auto")
    reach(screen, drawn(screen, "A.ActualMode"))


def test_shapes_as_editors_make_them_show_the_truth(site, page):
    site.copy_demo("tank")
    plc = site.folder / "plc.toml"
    plc.write_text(plc.read_text().replace("autostart = true", "autostart = false"))
    site.write(
        "unit.svg",
        """<svg viewBox="0 0 200 100">
        <symbol id="valve" viewBox="0 0 9 9"><path d="M0 0v9l9 -9v9z" fill="#fff"/></symbol>
        <use href="#valve" width="20" height="20" data-tag="XV101.State"/>
        <g data-tag="XV100.State"><rect x="30" width="9" height="9" fill="none"/>
          <path d="M30 0v9l9 -9v9z"/></g>
        <path d="M50 0v9h9" fill="none" stroke="#000" data-tag="M101.State"/>
        <g transform="matrix(1 0 0 -1 0 100)">
          <rect x="70" width="20" height="100" data-tag="TIC101.SP" data-range="0 100"/></g>
        <g data-tag="TIC101.SP" id="label"><switch><text x="100" y="20">99</text></switch></g>
        <circle r="5" style="display:none" data-tag="TIC101.SP" data-show="visible"/></svg>""",
    )
    site.start_both()
    page.goto(f"http://{site.page}")
    dark = "rgb(125, 125, 125)"
    expect(drawn(page, "XV101.State").locator("path")).to_have_css("fill", dark)
    expect(drawn(page, "XV100.State").locator("rect")).to_have_css("fill", "none")
    expect(drawn(page, "M101.State")).to_have_css("stroke", dark)
    expect(page.locator("#label text")).to_have_text("20.00 °C")
    expect(page.locator(".canvas circle")).to_be_visible()
    box = page.locator(".canvas").bounding_box()
    is_filled = """([x, y]) => document.querySelector('.canvas').shadowRoot
        .elementFromPoint(x, y).matches('rect')"""
    x, heights = box["x"] + 0.4 * box["width"], (0.1, 0.7, 0.9)
    points = ([x, box["y"] + share * box["height"]] for share in heights)
    assert [page.evaluate(is_filled, point) for point in points] == [False, False, True]
