"""Programs that misbehave in ways that only a live scan can meet."""

import ctypes
import multiprocessing
import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from plcsvc.logic import Program


class Unruly(Program):
    """Does its misdeed in every scan while `Go.PV` names it."""

    class Parameters(Program.Parameters):
        misdeed: str = ""

    scans = 0

    def scan(self, tags, dt):
        self.scans += 1
        if tags["Go.PV"] == MISDEEDS.index(self.parameters.misdeed):
            globals()[self.parameters.misdeed]()


class Steady(Program):
    scans = 0

    def scan(self, tags, dt):
        self.scans += 1
        tags["M.Command"] = True


def dawdles():
    time.sleep(0.2)


def backtracks():
    re.match("(a+)+$", "a" * 64 + "b")


def locks_in_c():
    mutex = ctypes.create_string_buffer(64)
    for _ in range(2):
        ctypes.CDLL(None).pthread_mutex_lock(mutex)


def spins():
    while True:
        pass


def is_deaf():
    while True:
        with suppress(BaseException):
            spins()


def breeds():
    """Starts a child in each way, and lists them in the file `children`."""
    if (listing := Path(__file__).with_name("children")).exists():
        return
    helper = multiprocessing.get_context("fork").Process(target=time.sleep, args=[60])
    helper.start()
    if not (forked := os.fork()):
        time.sleep(60)
        os._exit(0)
    spawned = subprocess.Popen(["sleep", "60"], close_fds=False)
    if not (quitter := os.fork()):
        sys.exit()  # It must not go on as a second scan.
    os.waitpid(quitter, 0)
    os.system(f"sleep 60 & echo $! {helper.pid} {forked} {spawned.pid} > {listing}")


MISDEEDS = ["", "dawdles", "backtracks", "locks_in_c", "spins", "is_deaf", "breeds"]
