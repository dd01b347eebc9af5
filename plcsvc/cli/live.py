"""The live table of `watch` and `demo`. Into a pipe it prints a line per look instead."""

import asyncio
import itertools
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from plcsvc.cli.output import console
from plcsvc.cli.remote import connect, show
from plcsvc.ua.remote import RemoteTags

_COLUMNS = {
    "PV": "PV",
    "SP": "SP",
    "OUT": "OUT",
    "ModeText": "Mode",
    "Controller": "Law",
    "Branch": "Branch",
    "StateText": "State",
    "Step": "Step",
    "Reason": "Reason",
}
_FOOTER = {"PLC.ScanCount": "scans", "PLC.MissedScans": "missed", "PLC.LatenessP99": "p99 lateness"}
_OF_A_ROW = re.compile(r"([^.]+(\.(Controlled|Manipulated)\.[^.]+)?)\.(PV|OUT|ModeText|StateText)")
_OF_OTHER_BLOCKS = re.compile(
    r"[^.]+\.(PV|StateText|Step|Number|Elapsed|Inputs\..*|Tracked\..*|Quality\..*(ed|get)|Learning\.Outcome)"
)

Values = dict[str, str]


async def follow(
    url: str, user: str | None, patterns: list[str], interval: float, count: int | None = None
) -> None:
    async with connect(url, user) as remote:
        loops = [] if patterns else await _loops(remote)
        if loops:
            names = [f"{loop}.{column}" for loop in loops for column in _COLUMNS] + list(_FOOTER)
        else:
            names = await remote.find(patterns or await _overview(remote))
        tags = await remote.describe(names)
        with _display(loops) as display:
            for look in range(count) if count else itertools.count():
                await asyncio.sleep(interval if look else 0)
                samples = await remote.read([tag.name for tag in tags])
                display({t.name: show(t, s, 5) for t, s in zip(tags, samples, strict=True)})


async def _loops(remote: RemoteTags) -> list[str]:
    """If there is any, the other blocks that fit in the table come with it."""
    names = await remote.browse()
    if not any(name.endswith(".ModeText") for name in names):
        return []
    return list(dict.fromkeys(match[1] for match in map(_OF_A_ROW.fullmatch, names) if match))


async def _overview(remote: RemoteTags) -> list[str]:
    """What to show of a server with no loops: its other blocks, or else everything."""
    names = await remote.browse()
    return [name for name in names if _OF_OTHER_BLOCKS.fullmatch(name)] or names


@contextmanager
def _display(loops: list[str]) -> Iterator[Callable[[Values], None]]:
    if not console.is_terminal:
        yield _print_line
        return
    with Live(console=console, auto_refresh=False) as live:
        yield lambda values: live.update(
            _loop_table(loops, values) if loops else _tag_table(values), refresh=True
        )


def _print_line(values: Values) -> None:
    fields = "  ".join(f"{name}={text}" for name, text in values.items() if text)
    print(time.strftime("%H:%M:%S"), fields, flush=True)


def _tag_table(values: Values) -> Table:
    table = Table("Tag", "Value", box=box.SIMPLE_HEAD)
    for name, text in values.items():
        table.add_row(Text(name), Text(text))
    return table


def _loop_table(loops: list[str], values: Values) -> Group:
    table = Table("Name", box=box.SIMPLE_HEAD)
    columns = {c: h for c, h in _COLUMNS.items() if any(f"{loop}.{c}" in values for loop in loops)}
    for column, heading in columns.items():
        number = column in ("PV", "SP", "OUT")
        table.add_column(heading, justify="right" if number else "left", min_width=10 * number)
    for loop in loops:
        cells = (Text(values.get(f"{loop}.{column}", "")) for column in columns)
        table.add_row(Text(loop), *cells, style="red" if values.get(f"{loop}.Reason") else "")
    footer = ", ".join(f"{label} {values[name]}" for name, label in _FOOTER.items())
    return Group(table, Text(f"  {footer}", style="dim"))
