"""What is wrong with some stored data, or with a process. The service turns it into an alarm."""

import logging
from collections import deque

log = logging.getLogger(__name__)


class Health:
    def __init__(self, recovered: str) -> None:
        """`recovered` is logged when a problem ends."""
        self.problem = ""  # empty once its cause has gone
        self.losses: deque[str] = deque(maxlen=5)  # each alarms until acknowledged
        self._recovered = recovered

    def failing(self, problem: str) -> None:
        if problem != self.problem:
            self.problem = problem
            _log(logging.ERROR, problem)

    def working(self) -> None:
        if self.problem:
            self.problem = ""
            _log(logging.INFO, self._recovered)

    def lost(self, what: str) -> None:
        self.losses.append(what)
        _log(logging.ERROR, what)


def _log(level: int, text: str) -> None:
    """Count each text as its own source, so that one which repeats cannot crowd out another."""
    log.log(level, "%s", text, extra={"source": text})
