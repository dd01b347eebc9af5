"""The service's end of the scan process: starts it, mirrors its tags and passes it commands."""

import asyncio
import logging
import socket
import sys
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Self

from plcsvc.config.document import Document
from plcsvc.core.errors import Failure
from plcsvc.core.tags import Refusal, Tag, User
from plcsvc.loop.context import perform
from plcsvc.runtime.link import Link
from plcsvc.runtime.messages import (
    Answer,
    Command,
    Done,
    Go,
    Load,
    Loaded,
    Log,
    Snapshot,
    Taken,
    Work,
)
from plcsvc.runtime.store import Store
from plcsvc.ua.source import Stamped, Write

_STOP_TIMEOUT = 3.0

log = logging.getLogger(__name__)


class Supervisor:
    """A TagSource."""

    def __init__(self, document: Document, store: Store) -> None:
        self.tags: Sequence[Tag] = ()
        self._document = document
        self._store = store
        self._working: set[asyncio.Task[None]] = set()
        self._values: dict[str, Stamped] = {}
        self._unanswered: deque[asyncio.Future[list[Refusal | None]]] = deque()

    async def __aenter__(self) -> Self:
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "plcsvc.runtime.scan_process", str(theirs.fileno())),
                stdin=asyncio.subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                process_group=0,  # Ctrl-C and Ctrl-Z are for the service
            )
        self._link = await Link.over(ours)
        self._link.send(Load(self._document, self._store.values, logging.getLogger().level))
        return self

    async def __aexit__(self, *_: object) -> None:
        self._link.close()
        try:
            async with asyncio.timeout(_STOP_TIMEOUT):
                await self._process.wait()
        except TimeoutError:
            with suppress(ProcessLookupError):
                self._process.kill()
            await self._process.wait()

    async def load(self) -> None:
        """Wait until the scan process has built its loops and declared their tags."""
        async for message in self._link:
            match message:
                case Log():
                    _relay(message)
                case Loaded(tags, snapshot):
                    self.tags = tags
                    await self._absorb(snapshot)
                    return
        raise await self._ended()

    async def run(self, notify: Callable[[Iterable[str]], Awaitable[None]]) -> None:
        """Start the scan, and call `notify` with the names of the tags that change."""
        self._link.send(Go())
        async for message in self._link:
            match message:
                case Snapshot():
                    await notify(await self._absorb(message))
                    self._link.send(Taken())
                case Answer(refusals, snapshot):
                    await notify(await self._absorb(snapshot))
                    if not (waiter := self._unanswered.popleft()).done():
                        waiter.set_result(refusals)
                case Log():
                    _relay(message)
                case Work():
                    self._working.add(task := asyncio.create_task(self._work(message)))
                    task.add_done_callback(self._working.discard)
        raise await self._ended()

    def refresh(self) -> None:
        """Snapshots arrive by themselves."""

    def sample(self, name: str) -> Stamped:
        return self._values[name]

    async def write(self, writes: Sequence[Write], user: User) -> list[Refusal | None]:
        # Bounded: asyncua serves one request at a time on each connection.
        waiter = asyncio.get_running_loop().create_future()
        self._unanswered.append(waiter)
        self._link.send(Command(writes, user))
        refusals: list[Refusal | None] = await waiter
        return refusals

    async def _absorb(self, snapshot: Snapshot) -> Iterable[str]:
        if snapshot.retain:  # on disk before any client can see it, or is told Good
            await asyncio.to_thread(self._store.write, snapshot.retain)
        time = datetime.fromtimestamp(snapshot.time, UTC)
        for name, (value, quality) in snapshot.changes.items():
            self._values[name] = Stamped(value, quality, time)
        return snapshot.changes

    async def _work(self, work: Work) -> None:
        self._link.send(Done(work.job, await asyncio.to_thread(perform, work.work)))

    async def _ended(self) -> Failure:
        return Failure(f"the scan process ended with status {await self._process.wait()}")


def _relay(line: Log) -> None:
    log.log(line.level, "%s", line.text, extra={"source": line.source})
