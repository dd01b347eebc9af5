"""The process in which one FMU runs: python -m plant_emulator.fmu.worker DESCRIPTOR FOLDER"""

import ctypes
import os
import shutil
import signal
import socket
import sys
import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from time import monotonic
from typing import Any

from plant_emulator.fmu.messages import Line

_LONGEST_RUN = 0.05  # It answers after this many seconds of steps, so that we know it is alive.
_UNBUFFERED = 2  # This is C's _IONBF.
_CASTS: dict[str, Any] = {
    **dict.fromkeys(("Real", "Float32", "Float64"), float),
    "Boolean": lambda value: value >= 0.5,
    "String": str,
}

Reference = tuple[str, int]  # A variable's type, and its value reference.


class Ended(Exception):
    """The FMU has asked for the simulation to end."""


class Instance:
    def start(
        self,
        identity: tuple[int, str, str, str],
        inputs: Sequence[Reference],
        outputs: Sequence[Reference],
        starts: Iterable[tuple[str, int, Any]],
        u: Sequence[float],
    ) -> list[float]:
        """It is given no stop time, or it would refuse every step after that."""
        from fmpy.fmi2 import FMU2Slave
        from fmpy.fmi3 import FMU3Slave

        version, identifier, token, folder = identity
        kind = FMU2Slave if version == 2 else FMU3Slave
        self._fmu = fmu = kind(guid=token, modelIdentifier=identifier, unzipDirectory=folder)
        self._inputs, self._u, self._output_count = inputs, u, len(outputs)
        self._getters = [
            (getattr(fmu, f"get{kind}"), places, [outputs[place][1] for place in places])
            for kind in dict(outputs)
            if (places := [place for place, each in enumerate(outputs) if each[0] == kind])
        ]
        fmu.instantiate()
        if version == 2:
            fmu.setupExperiment()
        self.tune(starts)
        fmu.enterInitializationMode()
        self.tune((*input_, value) for input_, value in zip(inputs, u, strict=True))
        fmu.exitInitializationMode()
        return self._outputs()

    def tune(self, values: Iterable[tuple[str, int, Any]]) -> None:
        for kind, reference, value in values:
            getattr(self._fmu, f"set{kind}")([reference], [_CASTS.get(kind, round)(value)])

    def step(
        self, first: int, count: int, dt: float, u: Sequence[float]
    ) -> tuple[int, list[float]]:
        if u != self._u:
            changes = zip(self._inputs, u, self._u, strict=True)
            self.tune((*input_, new) for input_, new, old in changes if new != old)
            self._u = u
        until, done = monotonic() + _LONGEST_RUN, 0
        while done < count and (not done or monotonic() < until):
            if (result := self._fmu.doStep((first + done) * dt, dt)) and result[1]:
                raise Ended
            done += 1
        return done, self._outputs()

    def _outputs(self) -> list[float]:
        values = [0.0] * self._output_count
        for get, places, references in self._getters:
            for place, value in zip(places, get(references), strict=True):
                values[place] = value
        return values


def _serve(line: Line) -> None:
    instance = Instance()
    while True:
        name, *arguments = line.receive()
        # What was printed before this request cannot be the reason if it fails.
        if os.fstat(1).st_size:
            os.ftruncate(1, 0)
        try:
            line.send(("", getattr(instance, name)(*arguments)))
        except Ended:
            line.send(("has ended its simulation", None))
        except Exception as error:
            line.send((f"failed: {str(error).rstrip('.')}", None))


def _end_with_the_emulator(folder: str) -> None:
    """Native code releases the interpreter's lock, so this runs even while the FMU hangs."""
    sys.stdin.buffer.read()
    shutil.rmtree(folder, ignore_errors=True)
    os.killpg(os.getpid(), signal.SIGKILL)  # By its id, so that it can only be a group we lead.


def _main(descriptor: str, folder: str) -> None:
    os.chdir(folder)  # Some FMUs leave files where they run.
    # A crash would lose whatever C or Python had buffered.
    c = ctypes.CDLL(None)
    c.setvbuf(ctypes.c_void_p.in_dll(c, "stdout"), None, _UNBUFFERED, 0)
    sys.stdout = sys.stderr
    (watcher := threading.Thread(target=_end_with_the_emulator, args=[folder])).start()
    with suppress(EOFError, OSError):
        _serve(Line(socket.socket(fileno=int(descriptor))))
    watcher.join()


if __name__ == "__main__":
    _main(*sys.argv[1:])
