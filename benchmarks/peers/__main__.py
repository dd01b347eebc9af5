"""python -m benchmarks.peers MODULE.FUNCTION [ARGUMENT...]"""

import asyncio
import logging
import os
import signal
import sys
from importlib import import_module

from benchmarks.peers.record import save


def stop(*_: object) -> None:
    save()
    os._exit(0)  # the peers have nothing to close but their records


signal.signal(signal.SIGTERM, stop)
logging.disable()
module, _, function = sys.argv[1].partition(".")
asyncio.run(getattr(import_module(f"benchmarks.peers.{module}"), function)(*sys.argv[2:]))
