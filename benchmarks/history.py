"""A one-minute trend on 30 million rows: idle, and during a prune and a 30-day export."""

import asyncio
import sqlite3
import statistics
import time
from contextlib import closing
from pathlib import Path

from aiohttp import ClientSession, ClientTimeout

from benchmarks.figures import Figure
from benchmarks.site import new_site, write_files
from plcsvc.storage.history_file import FILE, microseconds
from plcsvc.storage.history_writer import HistoryWriter
from tests.system.harness import Site

LOOPS, ROWS, DAYS = 6, 30_000_000, 30
MEGABYTES = 300
_FILL = """
WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i + 1 < :count)
INSERT INTO samples SELECT :tag, :first + i * :step, 50 + (i % 997) / 331.0, 0 FROM n
"""


async def measure() -> list[Figure]:
    with new_site() as site:
        write_files(site, LOOPS, 0.1)
        file, state = site.folder / "plc.toml", site.folder / "state"
        text = file.read_text()
        tags = [f"L{n}.{leaf}" for n in range(LOOPS) for leaf in ("PV", "OUT")]
        state.mkdir()
        fill(state / FILE, tags)
        before = size(state)
        site.start_plant().wait_for("is serving")
        async with ClientSession(f"http://{site.page}", timeout=ClientTimeout()) as page:
            file.write_text(f'{text}\n[history]\nmax_age = "40d"\nmax_megabytes = 5000\n')
            plc = await start(site)
            await asyncio.sleep(40)  # for the check of the file that follows every start
            idle = [await trend(page, tags) for _ in range(200)]
            plc.stop()

            file.write_text(f"{text}\n[history]\nmax_megabytes = {MEGABYTES}\n")
            await start(site)
            exporting = asyncio.create_task(export(page, tags))
            began, busy, largest = time.monotonic(), [], 0
            while (now := size(state)) > MEGABYTES * 1e6 and time.monotonic() - began < 900:
                busy.append(await trend(page, tags))
                largest = max(largest, now)
            pruned_in, went_on = time.monotonic() - began, not exporting.done()
            exporting.cancel()
            assert went_on
    return [
        Figure("the folder at first, MB", before / 1e6),
        Figure("a trend when idle: median, ms", 1000 * statistics.median(idle)),
        Figure(
            "during the prune and the export, over that",
            statistics.median(busy) / statistics.median(idle),
            most=3,
        ),
        Figure("the same for the 99th percentiles", p99(busy) / p99(idle), most=3),
        Figure("the slowest trend, ms", 1000 * max(busy)),
        Figure("the prune, s", pruned_in),
        Figure("the folder's growth during it, MB", (largest - before) / 1e6),
        Figure("the folder once pruned, over max_megabytes", now / 1e6 / MEGABYTES, most=1.2),
    ]


def fill(path: Path, tags: list[str]) -> None:
    HistoryWriter(path, 1e9).close()
    count, span = ROWS // len(tags), DAYS * 86_400 * 10**6
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode = OFF")
        for number, name in enumerate(tags, start=1):
            database.execute("INSERT INTO tags VALUES (?, ?)", (number, name))
            first = microseconds() - span
            database.execute(
                _FILL, {"tag": number, "count": count, "first": first, "step": span // count}
            )
            database.commit()


async def start(site: Site):
    plc = site.start_plc("--cold", "--web", site.page)
    await asyncio.to_thread(plc.wait_for, "the page is at")
    return plc


async def trend(page: ClientSession, tags: list[str]) -> float:
    await asyncio.sleep(0.1)
    began = time.perf_counter()
    async with page.get(
        "/page/trend", params=[("from", "1min"), *(("tag", t) for t in tags[:2])]
    ) as answer:
        assert all((await answer.json()).values())
    return time.perf_counter() - began


async def export(page: ClientSession, tags: list[str]) -> None:
    """Over and over, so that one is running for as long as the prune is."""
    while True:
        asked = [("from", f"{DAYS}d"), *(("tag", tag) for tag in tags)]
        async with page.get("/api/history.csv", params=asked, raise_for_status=True) as answer:
            async for _ in answer.content.iter_any():
                pass


def size(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.iterdir())


def p99(times: list[float]) -> float:
    return statistics.quantiles(times, n=100)[-1]
