"""Starting and ending one scan process."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from plcsvc.host.deadline import wait_at_most
from plcsvc.scan.law_timer import RunningLaw
from plcsvc.scan.pipe import OUR_OWN_FAULT, Pipe

_COMMAND = sys.executable, "-P", "-m", "plcsvc.scan.main"
_CRASHES = signal.SIGABRT, signal.SIGSEGV, signal.SIGBUS, signal.SIGILL, signal.SIGFPE


def law_folder(controller_file: Path) -> Path:
    """Where users' own laws may lie: beside the file, or beside its target if it is a link.

    The kubelet's links lead to a folder that it deletes at each update, so those are not followed.
    """
    beside, target = controller_file.absolute().parent, controller_file.resolve().parent
    return beside if target in (beside.resolve(), (beside / "..data").resolve()) else target


class ScanChild:
    pipe: Pipe

    def __init__(self, controller_file: Path) -> None:
        """Starts it. It loads its own code, and does nothing more until it is connected."""
        self._socket, theirs = socket.socketpair()
        self._note: RunningLaw | None = RunningLaw(*os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC))
        self.last_law = ""  # the class of law that was running when the process ended, if any
        self.why_ended = ""  # set if more is known than the exit status
        with theirs:
            descriptors = theirs.fileno(), *self._note
            self._process = subprocess.Popen(
                (*_COMMAND, law_folder(controller_file), *map(str, descriptors)),
                stdin=subprocess.DEVNULL,
                pass_fds=descriptors,
                process_group=0,  # Ctrl-C and Ctrl-Z are for the service
            )

    async def connect(self, locks: Sequence[int]) -> None:
        """The process holds the descriptors in `locks` for as long as it lives."""
        with suppress(ConnectionError):  # If it has died, the pipe will show that.
            socket.send_fds(self._socket, [b"L"], locks)
        self.pipe = await Pipe.over(self._socket)

    @property
    def crashed(self) -> bool:
        """It ended in a way that neither this project's code nor an outside signal explains."""
        status = self._process.returncode or 0
        return -status in _CRASHES or (status not in (0, OUR_OWN_FAULT) and status > 0)

    def kill(self) -> None:
        self._process.kill()

    async def wait(self, patience: float) -> None:
        await wait_at_most(patience, self._status())

    async def end(self) -> int:
        self.kill()
        self.pipe.close()
        status = await self._status()
        if note := self._note:
            self._note, self.last_law = None, note.take()
            for descriptor in note:
                os.close(descriptor)
        return status

    async def _status(self) -> int:
        while (status := self._process.poll()) is None:  # noqa: ASYNC110
            await asyncio.sleep(0.005)
        return status
