"""Our end of the process in which an FMU runs, so that its crash or hang costs only its unit."""

import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from plant_emulator.fmu.archive import unpack
from plant_emulator.fmu.description import Description, Variable
from plant_emulator.fmu.messages import PRINTED, Line
from plant_emulator.models.model import Vector
from plant_emulator.models.stepped import TIME_TO_START, ModelFailure
from plcsvc.core.errors import printable

_TICK = 0.1  # seconds
_TAIL = 4096  # bytes

Values = Sequence[tuple[Variable, Any]]


class FmuProcess:
    """Each has a fresh process and a fresh folder, since some FMUs survive neither being reused."""

    def __init__(self, fmu: Description, patience: float) -> None:
        self._fmu, self._patience = fmu, patience
        self._folder = folder = Path(tempfile.mkdtemp(prefix="plcsvc-fmu-"))
        ours, theirs = socket.socketpair()
        command = sys.executable, "-P", "-m", "plant_emulator.fmu.worker", str(theirs.fileno())
        with theirs, (folder / PRINTED).open("ab") as printed:
            self._process = subprocess.Popen(
                [*command, folder],
                stdin=subprocess.PIPE,  # It ends when this closes, even if its FMU hangs.
                stdout=printed,
                stderr=printed,
                pass_fds=[theirs.fileno()],
                process_group=0,  # Ctrl-C is for us.
            )
        self._line, self._poll = Line(ours), select.poll()
        self._poll.register(ours, select.POLLIN)
        self.close = weakref.finalize(self, _end, self._process, ours, folder)

    def start(self, starts: Values, u: Vector) -> Vector:
        fmu, unpacked = self._fmu, self._folder / "fmu"
        try:
            unpack(fmu.path, unpacked, fmu.checksum)
        except ValueError as error:
            self.close()
            raise ModelFailure(str(error)) from None
        inputs, outputs = (
            [(v.type, v.reference) for v in each] for each in (fmu.inputs, fmu.outputs)
        )
        identity = fmu.version, fmu.identifier, fmu.token, str(unpacked)
        request = "start", identity, inputs, outputs, _plain(starts), list(u)
        outputs_at_0: Vector = self._ask(request, max(self._patience, TIME_TO_START))
        return outputs_at_0

    def tune(self, values: Values) -> None:
        self._ask(("tune", _plain(values)), self._patience)

    def step(self, first: int, count: int, dt: float, u: Vector) -> tuple[int, Vector]:
        answer: tuple[int, Vector] = self._ask(("step", first, count, dt, u), self._patience)
        return answer

    def _ask(self, request: tuple[Any, ...], patience: float) -> Any:
        try:
            self._line.send(request)
            ticks = 0  # They are counted, so that a process that was stopped blames no model.
            while not self._poll.poll(_TICK * 1000):
                if (ticks := ticks + 1) * _TICK > patience:
                    raise self._failure(f"did not return within {patience:g} s")
            trouble, answer = self._line.receive()
        except (OSError, EOFError):
            raise self._failure(self._how_it_ended()) from None
        if trouble:
            raise self._failure(trouble)
        return answer

    def _how_it_ended(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            if (status := self._process.wait(1.0)) < 0:
                return f"crashed ({signal.strsignal(-status)})"
            return f"ended its process, with status {status}"
        return "stopped answering"

    def _failure(self, what: str) -> ModelFailure:
        """A model's assertion often shows only in what it has printed."""
        lines: list[str] = []
        with suppress(OSError), (self._folder / PRINTED).open("rb") as printed:
            printed.seek(max(0, printed.seek(0, os.SEEK_END) - _TAIL))
            lines = printed.read(_TAIL).decode(errors="replace").splitlines()
        self.close()
        last = " ".join(" ".join([line for line in lines if line.strip()][-3:]).split())[-400:]
        return ModelFailure(printable(f"its FMU {what}" + f". It last said: {last}" * bool(last)))


def _plain(values: Values) -> list[tuple[str, int, Any]]:
    return [(variable.type, variable.reference, value) for variable, value in values]


def _end(process: "subprocess.Popen[bytes]", line: socket.socket, folder: Path) -> None:
    """With any program that the FMU has started."""
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    line.close()
    shutil.rmtree(folder, ignore_errors=True)
