"""The log: one line per event on standard error, with no floods."""

import logging
import time
from dataclasses import dataclass

_BURST = 10  # lines that one source may log in a row
_REFILL = 6.0  # seconds for it to earn another


@dataclass
class _Allowance:
    lines: float
    time: float
    suppressed: int = 0


class FloodFilter(logging.Filter):
    """Limits each source, so that one flapping loop cannot bury the rest."""

    def __init__(self) -> None:
        super().__init__()
        self._allowances: dict[str, _Allowance] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        now = time.monotonic()
        source = getattr(record, "source", record.name)
        allowance = self._allowances.setdefault(source, _Allowance(_BURST, now))
        allowance.lines = min(allowance.lines + (now - allowance.time) / _REFILL, _BURST)
        allowance.time = now
        if allowance.lines < 1:
            allowance.suppressed += 1
            return False
        allowance.lines -= 1
        if allowance.suppressed:
            note = f" ({allowance.suppressed} earlier lines about this were left out)"
            record.msg, record.args = record.getMessage() + note, None
            allowance.suppressed = 0
        return True


def start_logging(level: str) -> None:
    handler = logging.StreamHandler()
    handler.addFilter(FloodFilter())
    logging.basicConfig(
        level=level.upper(), handlers=[handler], format="%(asctime)s %(levelname)-7s %(message)s"
    )
    quieten_libraries()


def quieten_libraries() -> None:
    """They log tracebacks for ordinary events that we report in our own words."""
    debugging = logging.getLogger().isEnabledFor(logging.DEBUG)
    for name in ("asyncua", "pymodbus"):
        logging.getLogger(name).setLevel(logging.WARNING if debugging else logging.CRITICAL + 1)
    logging.getLogger("aiohttp.server").addFilter(_not_a_bad_request)


def _not_a_bad_request(record: logging.LogRecord) -> bool:
    """Those would show what the client sent, which may be a password."""
    error = record.exc_info[1] if record.exc_info else None
    return type(error).__module__ != "aiohttp.http_exceptions"
