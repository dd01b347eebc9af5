"""The wall clock, watched for steps."""

import logging
import time

from plcsvc.storage.history_file import microseconds

_LEAST_STEP = 1.0  # seconds

log = logging.getLogger(__name__)


class WallClock:
    """`now` is in microseconds, and goes back only at a step."""

    def __init__(self) -> None:
        self.now = self.steady_since = microseconds()
        self._lead = time.time() - time.monotonic()

    def stepped(self) -> bool:
        """Reads the clock. At a step, `now` stays at the last moment before it until `go_on`."""
        wall = time.time()
        before, self._lead = self._lead, wall - time.monotonic()
        step = min(self._lead - before, wall - self.now / 1e6)
        if abs(step) < _LEAST_STEP:
            self.now = max(self.now, microseconds(wall))
            return False
        way = "forward" if step > 0 else "back"
        log.warning(
            "the clock has stepped %s by %.0f s; the history keeps its order", way, abs(step)
        )
        return True

    def go_on(self) -> None:
        self.now = self.steady_since = microseconds()
