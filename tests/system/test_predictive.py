"""A predictive block with real processes, whose solves go through the service."""

import re

from playwright.sync_api import expect

from tests.system.harness import hmi_at, run

TOP = "Column.Controlled.top"


def start_column(site):
    site.copy_demo("column")
    for path in (site.folder / "plc.toml", site.folder / "plant.toml"):
        text = path.read_text().replace("speed = 120", "speed = 300")
        path.write_text(text.replace("\nhorizon", '\nsolve_timeout = "1h"\nhorizon'))
    return site.start_both()[1]


async def test_the_column_follows_a_step_and_its_live_tuning_is_exported(site):
    start_column(site)
    async with hmi_at(site.url) as hmi:
        await hmi.wait("Column.ModeText", "Auto")
        await hmi.set(f"{TOP}.SP", 1.0)
        await hmi.set("Column.Manipulated.steam.MoveWeight", 25.0)
        await hmi.wait(f"{TOP}.PV", lambda pv: pv > 0.9)
        await hmi.wait("AIC201.PV", lambda pv: pv > 0.9)
        assert abs(await hmi.get("Column.Controlled.bottom.PV")) < 0.2
    exported = run("plcsvc", "export", site.folder / "plc.toml").stdout
    assert re.search(r"C1\.steam.*move_weight = 25", exported)
    assert re.search(r"C1\.top.*sp = 1", exported)


def test_its_faceplate_shows_what_is_predicted_and_planned(site, page):
    start_column(site)
    page.goto(f"http://{site.page}/#/unit/Column")
    entry = page.locator(f'[data-row="{TOP}.SP"] input')
    entry.fill("2")
    entry.press("Enter")
    legends = page.locator(".u-legend")
    expect(legends.nth(0)).to_contain_text(re.compile(r"Prediction\s*(1\.9|2\.0)"))
    expect(legends.nth(2)).to_contain_text(re.compile(r"Plan\s*0\.3"))

    page.get_by_role("button", name="Manual").click()
    expect(legends.nth(2)).to_contain_text(re.compile(r"Plan\s*–"))
    entry = page.locator('[data-row="Column.Manipulated.reflux.OUT"] input')
    entry.fill("0.1")
    entry.press("Enter")
    expect(legends.nth(2)).to_contain_text(re.compile(r"OUT\s*0\.100"))
