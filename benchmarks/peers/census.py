"""The service, noting its tasks and sessions as they change: census.py run PLC.toml"""

import asyncio
import time

from benchmarks.peers.record import save, series
from plcsvc.cli.app import main
from plcsvc.service.plc import Plc

stock = Plc.publish_own
latest: dict[str, int] = {}


def publish_own(self: Plc) -> None:
    stock(self)
    if not self.outlets:  # The server is not made yet.
        return
    shared, now = self.outlets[0].shared, time.monotonic()
    counts = len(asyncio.all_tasks()), len(shared.sessions), shared.items
    for name, count in zip(("tasks", "sessions", "monitored items"), counts, strict=True):
        if latest.get(name) != count:
            latest[name] = count
            series[name].append((now, count))


Plc.publish_own = publish_own
try:
    main()
finally:
    save()
