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
            log.error("%s", problem)

    def working(self) -> None:
        if self.problem:
            self.problem = ""
            log.info("%s", self._recovered)

    def lost(self, what: str) -> None:
        self.losses.append(what)
        log.error("%s", what)
