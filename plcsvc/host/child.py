"""A server started as a child process, which cannot outlive its parent."""

import asyncio
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from plcsvc.core.errors import Failure
from plcsvc.host.deadline import wait_at_most

_STOP_TIMEOUT = 8.0


class Child:
    """Runs `python -m MODULE run ARGUMENTS`. Its output goes to `echo`, line by line."""

    def __init__(self, module: str, *arguments: str, echo: Callable[[str], None]) -> None:
        self._command = (sys.executable, "-P", "-m", module, "run", "--supervised", *arguments)
        self._name = module.replace("_", "-")
        self._echo = echo
        self._serving = asyncio.Event()
        self._errors: deque[str] = deque(maxlen=20)

    async def __aenter__(self) -> Self:
        self._process = await asyncio.create_subprocess_exec(
            *self._command,
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
            process_group=0,  # the parent takes Ctrl-C, and stops its children in order
            limit=2**24,
        )
        self._output = asyncio.create_task(self._relay())
        return self

    async def __aexit__(self, *_: object) -> None:
        with suppress(ProcessLookupError):
            self._process.terminate()
        if not await wait_at_most(_STOP_TIMEOUT, self._process.wait()):
            self._process.kill()
            await self._process.wait()
        await self._output

    async def kill_and_restart(self) -> None:
        """Kill the child, wait until its own children have closed its output, and start anew."""
        self._process.kill()
        await self._process.wait()
        await self._output
        self._serving.clear()
        await self.__aenter__()
        await self.serving()

    async def serving(self) -> None:
        """Wait until the child itself listens, lest a stranger on its port be taken for it."""
        await self._serving.wait()
        if self._output.done():
            await self.stay_alive()

    async def stay_alive(self) -> None:
        """Raise Failure when the child ends."""
        status = await self._process.wait()
        await asyncio.wait([self._output], timeout=1)
        raise Failure("\n".join(self._errors) or f"{self._name} ended with status {status}")

    async def _relay(self) -> None:
        assert self._process.stdout
        async for raw in self._process.stdout:
            line = raw.decode(errors="replace").rstrip()
            if line.startswith(f"{self._name} is serving "):
                self._serving.set()
            elif line.startswith("error: "):
                self._errors.append(line.removeprefix("error: "))
            else:
                self._echo(line)
        self._serving.set()
