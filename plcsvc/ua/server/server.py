"""Listening, keeping house, and telling subscribers what has changed."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from typing import Any

from plcsvc.core.alarm_state import AlarmState
from plcsvc.core.tags import Role
from plcsvc.host.endpoint import host_and_port, is_loopback
from plcsvc.host.listen import cannot_listen
from plcsvc.host.stopping import supervised
from plcsvc.security.setup import ServerSecurity
from plcsvc.ua.server.capabilities import Availability
from plcsvc.ua.server.channel import Channel
from plcsvc.ua.server.endpoints import Endpoints
from plcsvc.ua.server.items import EVENTS, POLL, announce, poll
from plcsvc.ua.server.services import MAY_WAIT, READS_ONLY, serve
from plcsvc.ua.server.session import GRACE, Session, Shared
from plcsvc.ua.server.space import VALUE, Space
from plcsvc.ua.source import AlarmSource, Archive, TagSource

_MOST_WAITING = 10  # requests of one connection
_SPARE_CONNECTIONS = 50  # beyond one per session

log = logging.getLogger(__name__)


class TagServer:
    """Nodes hold no values: each read asks the source, so a tag nobody reads costs nothing."""

    def __init__(
        self,
        product: str,
        security: ServerSecurity,
        source: TagSource,
        archive: Archive | None = None,
        alarms: AlarmSource | None = None,
        availability: Availability = lambda: 1.0,
    ) -> None:
        self._security = security
        endpoints = Endpoints(product, security)
        space = Space(source, endpoints, archive is not None, alarms, availability)
        self.shared = Shared(endpoints, security.settings.limits, space, archive)
        self._watchers = self.shared.watchers
        self._channels: dict[Channel, asyncio.Task[Any] | None] = {}
        self._waiting: set[asyncio.Task[None]] = set()

    @asynccontextmanager
    async def serving(
        self, remedy: str = "choose another endpoint", report: Callable[[str], None] = log.error
    ) -> AsyncIterator[None]:
        endpoint = self._security.settings.endpoint
        try:
            listener = await asyncio.start_server(self._attend, *host_and_port(endpoint))
        except OSError as error:
            raise cannot_listen(endpoint, error, remedy) from None
        try:
            if not is_loopback(endpoint) and not self.shared.endpoints.secured:
                open_to_all = self._security.authenticator.anonymous_role is Role.ENGINEER
                harm = "write every tag" if open_to_all else "read and forge traffic, passwords too"
                log.warning("insecure: anyone who can reach %s can %s", endpoint, harm)
            print(f"{self.shared.endpoints.product} is serving {endpoint}", flush=True)
            async with supervised({"checks OPC UA sessions": self._keep_house}, report):
                yield
        finally:
            listener.close()
            tasks = [*self._waiting, *filter(None, self._channels.values())]
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            for session in self._every_session():
                session.close(with_subscriptions=True)

    @property
    def has_clients(self) -> bool:
        return bool(self._channels or self.shared.subscriptions)

    def watched(self) -> list[str]:
        """The tags that have a subscriber."""
        return [name for name in self._watchers if name in self.shared.space.ours.tags]

    def notify(self, names: Iterable[str]) -> None:
        """Tell the subscribers of `names` that these may have changed."""
        watchers, space = self._watchers, self.shared.space
        for name in filter(watchers.__contains__, names) if watchers else ():
            if name in space.ours.tags:
                sample = space.sample(name, VALUE, Role.VIEWER)
                for item in watchers[name]:
                    item.offer(sample)

    def announce(self, alarm: AlarmState) -> None:
        announce(self.shared, alarm)

    def redeclare(self) -> None:
        """Follow a change in the source's tags. A tag that goes and comes back keeps its items."""
        self.shared.space.redeclare()
        for topic, items in self._watchers.items():
            for item in items if topic != EVENTS else ():
                item.redeclare()

    async def _attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        shared, channel = self.shared, Channel(reader, writer, self.shared.endpoints)
        if len(self._channels) >= shared.limits.sessions + _SPARE_CONNECTIONS:
            oldest = min(self._without_a_session(), key=lambda each: each.used)
            oldest.abort()
            del self._channels[oldest]
        self._channels[channel] = asyncio.current_task()
        readers: set[asyncio.Task[None]] = set()
        try:
            turns = asyncio.Semaphore(_MOST_WAITING)
            async for request, body in channel.requests():
                if request.service not in MAY_WAIT:
                    await serve(shared, request, body)
                    continue
                await turns.acquire()
                self._waiting.add(task := asyncio.create_task(serve(shared, request, body)))
                task.add_done_callback(self._waiting.discard)
                task.add_done_callback(lambda _: turns.release())
                if request.service in READS_ONLY:
                    readers.add(task)
                    task.add_done_callback(readers.discard)
        except asyncio.CancelledError:
            pass  # the server is stopping; Python 3.11 would log this as an error
        finally:
            self._channels.pop(channel, None)
            channel.abort()
            for task in readers:
                task.cancel()
            for session in shared.sessions.values():
                if session.channel is channel:  # Its client may come back for it.
                    session.move_to(None)

    def _every_session(self) -> set[Session]:
        """With those that have ended and left subscriptions behind."""
        owners = (each.session for each in self.shared.subscriptions.values())
        return {*self.shared.sessions.values(), *owners}

    def _without_a_session(self) -> set[Channel]:
        in_use = {session.channel for session in self.shared.sessions.values() if session.login}
        return self._channels.keys() - in_use

    async def _keep_house(self) -> None:
        _, pki, authenticator = self._security
        while True:
            await asyncio.sleep(POLL)
            for session in self._every_session():
                distrusted = session.certificate and not pki.trusts(session.certificate)
                if distrusted and session.channel:
                    session.channel.abort()
                if distrusted or (session.login and not authenticator.user(session.login)):
                    session.close(with_subscriptions=True)
                elif session.overdue:
                    session.close(with_subscriptions=False)
            queued = sum(each.queued for each in self.shared.subscriptions.values())
            self.shared.short_of_memory = queued > self.shared.limits.queued_bytes
            now, idle = time.monotonic(), self._without_a_session()
            for channel in self._channels:
                if channel not in idle:
                    channel.used = now
                if channel.expired or now - channel.used > GRACE:
                    channel.abort()
            poll(self.shared)
