"""How soon the page's overview is usable, with ten loops and with a thousand."""

import asyncio
from statistics import median

from playwright.sync_api import Browser, sync_playwright

from benchmarks.figures import Figure
from benchmarks.site import new_site, seconds, write_files
from tests.system.harness import OFFLINE, find_chromium

ROUNDS = 7
# The lines in sight have their values and their trends, and the count says that all are listed.
USABLE = """(loops) => {
    const lines = [...document.querySelectorAll('[data-block]')].slice(0, 10);
    const isLive = (line) => /\\d/.test(line.querySelector('.output')?.textContent)
        && line.querySelector('path').getAttribute('d');
    return lines.length === 10 && lines.every(isLive)
        && document.querySelector('.tools').textContent.includes(`${loops} of ${loops}`);
}"""


async def measure() -> list[Figure]:
    few, many = await asyncio.to_thread(both)
    return [
        Figure("ten loops, s", few),
        Figure("1,000 loops, over that", many / few, most=3),
    ]


def both() -> list[float]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=OFFLINE)
        return [time_to_open(browser, loops) for loops in (10, 1000)]


def time_to_open(browser: Browser, loops: int) -> float:
    """The median, each time in a browser with an empty cache. Every PV moves in every scan."""
    with new_site() as site:
        write_files(site, loops, scan=1.0)
        text = (site.folder / "plc.toml").read_text().replace("benchmarks.peers.probe:Probe", "pid")
        site.write("plc.toml", text + '[web]\nlisten = "127.0.0.1:8080"\n')
        site.start_both()
        site.wait_for_auto(f"L{loops - 1}")
        taken = []
        for _ in range(ROUNDS):
            with browser.new_context(viewport={"width": 1366, "height": 768}) as context:
                page = context.new_page()

                def show(page=page) -> None:
                    page.goto(f"http://{site.page}/#/overview")
                    page.wait_for_function(USABLE, arg=loops)

                taken.append(seconds(show))
        return median(taken)
