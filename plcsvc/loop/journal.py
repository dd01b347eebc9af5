"""What happened during a scan, kept for whoever runs the engine to log."""

from typing import NamedTuple


class Entry(NamedTuple):
    source: str
    message: str
    abnormal: bool = False


Journal = list[Entry]
