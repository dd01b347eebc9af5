"""The user's options for reading a log, each of which overrides a guess."""

from dataclasses import dataclass

NONE = "none"  # Given for a column, this word says that the log has no such column.


class Unclear(Exception):
    """The log cannot be read without help. The message gives the option or the change needed."""


@dataclass(frozen=True)
class Options:
    time: str | None = None
    input: str | None = None
    output: str | None = None
    validity: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    sample_period: float | None = None
    start: str | None = None
    end: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    keep_outliers: bool = False
    loop: str | None = None
