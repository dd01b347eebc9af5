"""What the user has said about a log. Each of these overrides a guess."""

from dataclasses import dataclass

NONE = "none"  # As a column, it says that there is no such column.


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
