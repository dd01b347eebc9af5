"""A loop's step test, from the service's own history."""

from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

from plcsvc.core.duration import parse_duration
from plcsvc.core.errors import quote, suggest
from plcsvc.core.quality import is_bad
from plcsvc.core.settings import match_name
from plcsvc.engine.mode import Mode
from plcsvc.files.text import starts_with
from plcsvc.lab.logs.options import Options, Unclear
from plcsvc.lab.logs.signal import Signal
from plcsvc.lab.logs.table import MOST_ROWS
from plcsvc.storage.database import for_a_command
from plcsvc.storage.history_file import EARLIEST, LATEST, HistoryFile, microseconds

_BEFORE, _LONGEST = 0.5, 86_400  # Before the step it takes half as long as after; at most a day.


def is_history(path: Path) -> bool:
    return starts_with(path, b"SQLite format 3\0")


def read_test(path: Path, options: Options, speed: float, notes: list[str]) -> list[Signal]:
    """Return the input and the output, in process time. Raises Unclear."""
    with for_a_command(path), closing(HistoryFile.open(path)) as history:
        names = _names(history.tags, options)
        end = _moment(history, "--end", options.end) or history.last_written
        if (start := _moment(history, "--start", options.start)) is None:
            start, end = _last_test(history, names[0], end)
            when = " to ".join(f"{datetime.fromtimestamp(t / 1e6):%F %T}" for t in (start, end))
            notes.append(f"the test is the last one in Manual, from {when} (--start, --end)")
        cause, effect = (_signal(history, name, start, end, speed) for name in names)
    if speed != 1:
        notes.append(f"times are multiplied by the file's `plc.speed`, {speed:g}")
    notes.append(f"the input is {cause.name}, and the output is {effect.name}")
    return [cause.only(~np.isnan(cause.values)), _filled(effect)]


def _names(tags: list[str], options: Options) -> list[str]:
    loops = [tag[:-3] for tag in tags if tag.endswith(".PV") and f"{tag[:-3]}.OUT" in tags]
    loop = options.loop or (loops[0] if len(loops) == 1 else None)
    if not (loop or (options.input and options.output)):
        known = f"its loops are {', '.join(map(quote, loops[:40]))}" if loops else "it has no loop"
        raise Unclear(f"give --loop, or --input and --output; {known}")
    names = []
    for wanted in (options.input or f"{loop}.OUT", options.output or f"{loop}.PV"):
        if not (name := match_name(wanted, tags) or match_name(f"{loop}.{wanted}", tags)):
            raise Unclear(f"has no history of {quote(wanted)}; {suggest(wanted, tags)}")
        names.append(name)
    return names


def _moment(history: HistoryFile, option: str, text: str | None) -> int | None:
    if text is None:
        return None
    with suppress(ValueError):
        length = microseconds(parse_duration(text.removeprefix("-")))
        if text.startswith("-"):
            return max(history.last_written - length, EARLIEST + 1)
        firsts = (row[0] for tag in history.tags for row in history.rows(tag, EARLIEST, LATEST, 1))
        return min(min(firsts, default=EARLIEST) + length, LATEST)
    with suppress(ValueError, OverflowError):
        return microseconds(datetime.fromisoformat(text.strip()).timestamp())
    raise Unclear(f"{option} {quote(text)} is no time; write it like 2026-03-01T08:00, or -10min")


def _last_test(history: HistoryFile, out: str, end: int) -> tuple[int, int]:
    """Find the last time in Manual during which OUT was moved."""
    for first, last in _times_in_manual(history, out.rpartition(".")[0], end):
        held = [*history.rows(out, first, EARLIEST, 1), *history.rows(out, first, last, MOST_ROWS)]
        known = [row for row in held if row[1] is not None]
        if moves := [now[0] for was, now in pairwise(known) if now[1] != was[1]]:
            moves = [time for time in moves if time >= moves[-1] - microseconds(_LONGEST)]
            last = min(last, moves[-1] + microseconds(_LONGEST))
            return max(first, moves[0] - int(_BEFORE * (last - moves[0]))), last
    raise Unclear(f"{out} was never moved in Manual; make a step, or give --start and --end")


def _times_in_manual(history: HistoryFile, loop: str, end: int) -> Iterator[tuple[int, int]]:
    """Yield the times in Manual, latest first. A change of mode or a stop ends each."""
    for time, mode, _ in history.rows(f"{loop}.ActualMode", end, EARLIEST):
        if mode == Mode.MANUAL:
            outs = history.rows(f"{loop}.OUT", time + 1, end - 1, MOST_ROWS)
            gaps, has_begun = [], False
            for when, value, _ in outs:
                gaps += [when] * (value is None and has_begun)
                has_begun |= value is not None
            yield from reversed([(a, b - 1) for a, b in pairwise([time, *gaps, end]) if a < b])
        end = time


def _signal(history: HistoryFile, name: str, start: int, end: int, speed: float) -> Signal:
    """Read a tag's history, with NaN while it was Bad, and its last value held to the end."""
    rows = [*history.rows(name, start, EARLIEST, 1)]
    rows += history.rows(name, start + 1, end, MOST_ROWS) if start < end else ()
    if len(rows) > MOST_ROWS:
        raise Unclear(f"{name} has over {MOST_ROWS:,} values there; narrow --start and --end")
    values = [
        value if isinstance(value, int | float) and not is_bad(quality) else np.nan
        for _, value, quality in (*rows, *rows[-1:])
    ]
    if np.isnan(values).all():
        raise Unclear(f"{name} has no numbers between --start and --end; widen them")
    times = np.array([*(row[0] for row in rows), max(min(end, history.last_written), rows[-1][0])])
    return Signal(name, np.maximum(times - start, 0) * (speed / 1e6), np.array(values, float))


def _filled(signal: Signal) -> Signal:
    """Repeat a value through each long silence, since only changes are stored."""
    steps = np.diff(signal.time)
    usual = max(float(np.median(steps)), np.ptp(signal.time) / 100_000, 1e-9)
    counts = np.append(np.maximum(np.round(steps / usual), 1), 1).astype(int)
    later = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    time, values = np.repeat(signal.time, counts) + later * usual, np.repeat(signal.values, counts)
    return Signal(signal.name, time, values).only(~np.isnan(values))
