"""Starting and ending one scan process."""

import asyncio
import signal
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from plcsvc.scan.law_timer import RunningLaw
from plcsvc.scan.messages import OUR_OWN_FAULT
from plcsvc.scan.pipe import Pipe

_CRASHES = signal.SIGABRT, signal.SIGSEGV, signal.SIGBUS, signal.SIGILL, signal.SIGFPE


def law_folder(controller_file: Path) -> Path:
    """Where users' own laws may lie: beside the file, or beside its target if it is a link.

    The kubelet's links lead to a folder that it deletes at each update, so those are not followed.
    """
    beside, target = controller_file.absolute().parent, controller_file.resolve().parent
    return beside if target in (beside.resolve(), (beside / "..data").resolve()) else target


class ScanChild:
    def __init__(self, process: asyncio.subprocess.Process, pipe: Pipe, note: RunningLaw) -> None:
        self._process = process
        self.pipe = pipe
        self._note: RunningLaw | None = note
        self.last_law = ""  # the class of law that was running when the process ended, if any

    @classmethod
    async def start(cls, controller_file: Path, locks: Sequence[int]) -> Self:
        """The process holds the descriptors in `locks` for as long as it lives."""
        ours, theirs = socket.socketpair()
        note = RunningLaw()
        with theirs:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "plcsvc.scan.main"),
                *(str(theirs.fileno()), str(note.descriptor), str(law_folder(controller_file))),
                stdin=asyncio.subprocess.DEVNULL,
                pass_fds=[theirs.fileno(), note.descriptor, *locks],
                process_group=0,  # Ctrl-C and Ctrl-Z are for the service
            )
        return cls(process, await Pipe.over(ours), note)

    @property
    def crashed(self) -> bool:
        """It ended in a way that neither this project's code nor an outside signal explains."""
        status = self._process.returncode or 0
        return -status in _CRASHES or (status not in (0, OUR_OWN_FAULT) and status > 0)

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            self._process.kill()

    async def wait(self, patience: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                await self._process.wait()

    async def end(self) -> int:
        self.kill()
        self.pipe.close()
        status = await self._process.wait()
        if note := self._note:
            self._note, self.last_law = None, note.read()
            note.close()
        return status
