"""`pid` under another name. Importing it makes the scan process note the timing of every scan."""

import time

from benchmarks.peers.record import save, series
from plcsvc.control.pid import Pid
from plcsvc.drivers.opcua.driver import OpcUaDriver
from plcsvc.scan.scanner import Scanner
from plcsvc.scan.statistics import ScanStatistics


class Probe(Pid):
    pass


_count, _read, _write = ScanStatistics.count, OpcUaDriver.read, OpcUaDriver.write
_shut_down, _asked = Scanner.shut_down, 0.0


def count(self: ScanStatistics, lateness: float, now: float) -> None:
    series["lateness"].append((now, lateness))
    _count(self, lateness, now)


async def read(self: OpcUaDriver) -> None:
    global _asked
    _asked = time.monotonic()
    await _read(self)


async def write(self: OpcUaDriver) -> None:
    await _write(self)
    series["exchange"].append((_asked, time.monotonic() - _asked))


async def shut_down(self: Scanner, clean: bool) -> None:
    await _shut_down(self, clean)
    save()


ScanStatistics.count, Scanner.shut_down = count, shut_down
OpcUaDriver.read, OpcUaDriver.write = read, write
