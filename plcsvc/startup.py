"""The first thing that either program does: it catches signals, before any slow import."""

import os
import signal
import sys

hung_up = False  # SIGHUP came while the service was starting, and the file may have changed.


def catch_signals(reloads: bool) -> None:
    """Nothing is driven yet, so a stop is immediate. PID 1 would ignore it if uncaught."""
    if sys.argv[1:2] != ["run"]:
        return

    def note(*_: object) -> None:
        global hung_up
        hung_up = True

    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if number == signal.SIGHUP and reloads:
            signal.signal(number, note)
        elif number == signal.SIGTERM or signal.getsignal(number) is not signal.SIG_IGN:  # nohup
            signal.signal(number, lambda *_: os._exit(0))
