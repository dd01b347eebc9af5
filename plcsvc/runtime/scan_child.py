"""Starting and ending one scan process."""

import asyncio
import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import Self

from plcsvc.runtime.link import Link


class ScanChild:
    def __init__(self, process: asyncio.subprocess.Process, link: Link) -> None:
        self._process = process
        self.link = link

    @classmethod
    async def start(cls, folder: Path) -> Self:
        """`folder` is where users' own laws may lie."""
        ours, theirs = socket.socketpair()
        with theirs:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "plcsvc.runtime.scan_process"),
                *(str(theirs.fileno()), str(folder)),
                stdin=asyncio.subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                process_group=0,  # Ctrl-C and Ctrl-Z are for the service
            )
        return cls(process, await Link.over(ours))

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            self._process.kill()

    async def end(self) -> int:
        self.kill()
        self.link.close()
        return await self._process.wait()
