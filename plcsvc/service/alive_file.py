"""`plcsvc run --alive-file`: a sign of life that does not pass through the network.

/healthz shares the page's limit on connections, so clients can make it fail. That must not be
what gets a controller restarted. A probe removes this file instead, and fails if it is not there.
"""

import asyncio
import logging
from pathlib import Path

from plcsvc.service.plc import Plc

_RENEW_EVERY = 0.5  # seconds

log = logging.getLogger(__name__)


async def keep_alive_file(path: Path, plc: Plc) -> None:
    """Until cancelled. Like /healthz, it takes no notice of lost devices or of the state folder."""
    failing = False
    while True:
        if not plc.stall:
            try:
                await asyncio.to_thread(path.touch)
                failing = False
            except OSError as error:
                if not failing:
                    log.error("cannot make %s: %s; check --alive-file", path, error.strerror)
                failing = True
        await asyncio.sleep(_RENEW_EVERY)
