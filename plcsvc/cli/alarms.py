"""`plcsvc alarms`: the alarm journal, and what it says about the alarm system."""

import sys
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Annotated

import typer

from plcsvc.cli.history import From, To, window
from plcsvc.cli.shell import PlcArgument, StateDir
from plcsvc.core.alarm_state import PRIORITIES, Action, AlarmState
from plcsvc.core.csv_export import write_rows
from plcsvc.core.errors import printable

if TYPE_CHECKING:
    from plcsvc.service.alarm_statistics import Statistics

_OFFENDERS = 10


def alarms(
    file: PlcArgument,
    start: From = None,
    end: To = None,
    last: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="List only the last N entries.")
    ] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Only the entries, as CSV.")] = False,
    state_dir: StateDir = None,
) -> None:
    """Print the alarm journal, the alarm rate and the worst offenders."""
    import time

    from plcsvc.cli.state import state_folder
    from plcsvc.files.document import Document
    from plcsvc.service.alarm_statistics import statistics
    from plcsvc.storage.database import for_a_command
    from plcsvc.storage.state_file import FILE, read_alarms

    since, until = (moment / 1e6 for moment in window(start, end))
    with for_a_command(path := state_folder(Document.read(file), state_dir) / FILE):
        journal = list(read_alarms(path))
    entries = [entry for entry in journal if since <= entry.time <= until]
    listed = entries if last is None else entries[max(len(entries) - last, 0) :]
    if as_csv:
        headings = "time", "alarm", "priority", "action", "user", "detail"
        write_rows(sys.stdout, headings, ((_utc(entry.time), *_row(entry)) for entry in listed))
        return
    _print_entries(listed)
    # Nothing is known of the time before the journal began, or of the future.
    ends = (
        max(since, journal[0].time) if start and journal else None,
        min(until, time.time()) if start or end else None,
    )
    print(*_summary(statistics(entries, *ends)), sep="\n")


def _detail(entry: AlarmState) -> str:
    match entry.action:
        case Action.CAME if entry.acknowledged:
            hidden = "shelved" if entry.shelved_for else "suppressed" * entry.suppressed
            return f"{entry.message} [{hidden or f'a consequence of {entry.cause}'}]"
        case Action.CAME:
            return entry.message
        case Action.COMMENTED:
            return entry.comment
        case Action.SHELVED:
            once = "until it returns, at most " * entry.one_shot
            return f"{once}for {_span(entry.shelved_for)}"
    return ""


def _row(entry: AlarmState) -> tuple[str, ...]:
    return entry.name, PRIORITIES[entry.priority], entry.action.value, entry.user, _detail(entry)


def _utc(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")


def _print_entries(entries: list[AlarmState]) -> None:
    if not entries:
        return
    rows: list[tuple[str, ...]] = [("Time", "Alarm", "Priority", "Action", "User", "")]
    rows += [(_local(entry.time), *map(printable, _row(entry))) for entry in entries]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    print()


def _summary(found: "Statistics") -> Iterator[str]:
    from plcsvc.service.alarm_statistics import FLOOD

    if not (total := found.counts.total()):
        yield "No alarm called for an operator."
        return
    ((began, peak),) = found.by_period.most_common(1)
    yield f"Alarms that called for an operator: {total} in {_span(found.seconds)}"
    yield f"Per ten minutes: {found.mean_rate:.3g} on average, and {peak} from {_local(began)}"
    yield f"Floods, which are ten minutes with more than {FLOOD}: {found.floods}"
    yield "\nWorst offenders"
    for name, count in found.counts.most_common(_OFFENDERS):
        yield f"{count:>7}  {100 * count / total:3.0f} %  {printable(name)}"


def _local(time: float) -> str:
    return f"{datetime.fromtimestamp(time):%Y-%m-%d %H:%M:%S}"


def _span(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 1e12))))
