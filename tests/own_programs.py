"""Users' own programs, good and bad."""

import math
import time
from collections import deque

from plcsvc.logic import CTU, TON, Duration, Program, parameter


class Pump(Program):
    """Runs M while the level has been high for a while, and counts in N how often it rose."""

    class Parameters(Program.Parameters):
        high: float = parameter(80.0, "It pumps above this")
        delay: Duration = parameter(0.2, "For this long")
        misdeed: str = ""

    timer = TON()
    rises = CTU()
    scans = 0
    lowest = {1: (math.inf, None)}

    def scan(self, tags, dt):
        self.scans += 1
        is_high = tags["Y.PV"] > self.parameters.high
        self.rises(is_high, preset=3)
        tags["N.PV"] = self.rises.count
        tags["M.Command"] = self.timer(is_high, dt, preset=self.parameters.delay)
        if self.parameters.misdeed:
            tags["N.PV"] = 99
            getattr(self, self.parameters.misdeed)(tags)

    def divides(self, tags):
        return 1 / 0

    def exits(self, tags):
        raise SystemExit

    def hangs(self, tags):
        while True:
            time.sleep(0.01)

    def trespasses(self, tags):
        try:
            tags["Y.Force.On"] = True
        except Exception:
            return

    def misspells(self, tags):
        return tags["Y.Pv"]

    def overreaches(self, tags):
        tags["L.SP"] = 95

    def hoards(self, tags):
        self.queue = deque()

    def outgrows(self, tags):
        self.check = [-(10**4300)]

    def nests(self, tags):
        self.deep = 0
        for _ in range(21):
            self.deep = [self.deep]

    def garbles(self, tags):
        self.names = {"\ud800": 1}


class Doubler(Program):
    def __init__(self):
        self.last = 0.0

    def scan(self, tags, dt):
        self.last = tags["N.PV"] = 2 * tags["Y.PV"]


class Transfer(Program):
    def scan(self, tags, dt):
        tags["V.Command"] = tags["M.Command"] = True


class Asks(Program):
    """Writes one tag in every scan."""

    class Parameters(Program.Parameters):
        tag: str = "M.Command"
        value: int = 1

    def scan(self, tags, dt):
        tags[self.parameters.tag] = self.parameters.value


class Volume(Program):
    """It has a parameter with the name of a key that every block takes."""

    class Parameters(Program.Parameters):
        area: float = parameter(1.0, "Of the tank's floor")

    def scan(self, tags, dt):
        tags["N.PV"] = self.parameters.area * tags["Y.PV"]


class Successor(Program):
    """It has Pump's `scans` and `rises`, a `lowest` of another type, and no `timer`."""

    rises = CTU()
    scans = 0
    lowest = 0.0
    last = None

    def scan(self, tags, dt):
        self.rises(tags["Y.PV"] > 50, preset=3)
