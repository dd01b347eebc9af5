"""The options that say how to read a log, which `identify` and `tune` share."""

from collections.abc import Mapping
from dataclasses import fields
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from plcsvc.core.errors import BadInput, blaming

if TYPE_CHECKING:
    from plcsvc.lab.tuning.identify import Identified

ModelName = StrEnum("ModelName", "fopdt sopdt integrating oscillating")
DateOrder = StrEnum("DateOrder", "dmy mdy ymd")
TimeUnit = StrEnum("TimeUnit", "ns us ms s min h d")

_LEAST, _MOST = 1e-9, 1e9


def text(metavar: str, about: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=about)


def _choice(about: str) -> Any:
    return typer.Option(case_sensitive=False, help=about)


Time = Annotated[
    str | None, text("C", "The column of the time: its heading, or its number from 1.")
]
Input = Annotated[str | None, text("C", "The column that was stepped, or none.", "--input")]
Output = Annotated[str | None, text("C", "The column that responded.", "--output")]
Validity = Annotated[str | None, text("C", "The column that says which rows are valid, or none.")]
Model = Annotated[
    ModelName | None, _choice("The kind of model. By default, the simplest that fits.")
]
Before = Annotated[float | None, text("U", "The input before the log began.")]
Decimal = Annotated[str | None, text(".|,", "The decimal mark.")]
Order = Annotated[DateOrder | None, _choice("The order of day, month and year.")]
Unit = Annotated[TimeUnit | None, _choice("The unit of times that are numbers.")]
Period = Annotated[str | None, text("T", "The time between rows, for a log with no time.")]
Start = Annotated[
    str | None,
    text("T", "Where to begin: T after the first row, -T before the last, or a date and time."),
]
End = Annotated[str | None, text("T", "Where to end, written like --start.")]
Sheet = Annotated[str | None, text("NAME", "The sheet of a workbook.")]
Encoding = Annotated[str | None, text("NAME", "The encoding of the text, such as cp1251.")]
Keep = Annotated[bool, typer.Option("--keep-outliers", help="Fit spikes and dropouts too.")]

# The names of these options as parameters of the commands.
NAMES = (
    *("time", "cause", "effect", "validity", "model", "input_before", "decimal", "date_order"),
    *("time_unit", "sample_period", "start", "end", "sheet", "encoding", "keep_outliers"),
    "state_dir",
)


def fit_log(log: Path, given: Mapping[str, Any]) -> "Identified":
    """Fit a log as the command's parameters say. A controller file stands for its history."""
    from plcsvc.lab.logs.options import Options
    from plcsvc.lab.tuning.identify import identify

    named = {**given, "input": given["cause"], "output": given["effect"]}
    if named["decimal"] not in (None, ".", ","):
        raise BadInput("--decimal takes . or ,")
    if not abs(named["input_before"] or 0) < 1e30:
        raise BadInput("--input-before takes a finite number")
    if named["sample_period"] is not None:
        if named["time"]:
            raise BadInput("--sample-period is for a log with no time; leave out that, or --time")
        named["sample_period"] = seconds("--sample-period", named["sample_period"])
    speed = 1.0
    if log.suffix.lower() == ".toml":
        log, speed = _history_of(log, named["state_dir"])
    options = Options(**{field.name: named[field.name] for field in fields(Options)})
    return identify(
        log, options, named["model"] and str(named["model"]), named["input_before"], speed
    )


def seconds(option: str, typed: str, least: float = _LEAST) -> float:
    from plcsvc.core.duration import parse_duration

    with blaming(option):
        length = parse_duration(typed)
    if not least <= length <= _MOST:
        raise BadInput(f"{option} must be from {least:g} to {_MOST:g} s")
    return length if length >= _LEAST else 0.0


def _history_of(file: Path, state_dir: str | None) -> tuple[Path, float]:
    from plcsvc.cli.state import state_folder
    from plcsvc.config.plc import read_service_tables
    from plcsvc.files.document import Document
    from plcsvc.storage.history_file import FILE

    document = Document.read(file)
    if not (speed := read_service_tables(document).plc.speed):
        why = "in lockstep the history is not in process time; use the CSV of `plcsvc hil`"
        raise BadInput(document.blame("plc.speed", why))
    history = state_folder(document, Path(state_dir) if state_dir else None) / FILE
    if not history.exists():
        raise BadInput(f"{history}: there is no history; run the service, or give --state-dir")
    return history, speed
