"""The WebSocket that keeps the page current."""

import asyncio
import json
import time
from contextlib import suppress
from typing import Any

from aiohttp import WSMsgType, web

from plcsvc.core.quality import WAITING, is_bad, quality_text
from plcsvc.host.stopping import first_to_end
from plcsvc.ua.source import Stamped
from plcsvc.web.site import SITE, Site

_TICK = 0.1
_QUIET = 1.0  # then a message goes anyway, so that the page can tell silence from a lost link
_PATIENCE = 10.0  # with a browser that takes nothing
_MOST_WATCHED = 20_000
_LONGEST_MESSAGE = 2**20


async def live(request: web.Request) -> web.WebSocketResponse:
    """The page sends the list of tags that it shows, and is sent those that change."""
    socket = web.WebSocketResponse(
        max_msg_size=_LONGEST_MESSAGE, heartbeat=20, compress=False, timeout=1
    )
    await socket.prepare(request)
    feed = _Feed(request.app[SITE], request, socket)
    with suppress(ConnectionError, TimeoutError):
        await first_to_end(feed.listen(), feed.send())
    if request.transport and request.transport.get_write_buffer_size():
        request.transport.abort()
    return socket


class _Feed:
    def __init__(self, site: Site, request: web.Request, socket: web.WebSocketResponse) -> None:
        self._site, self._request, self._socket = site, request, socket
        self._sent: dict[str, Stamped | None] = {}

    async def listen(self) -> None:
        async for message in self._socket:
            try:
                names = json.loads(message.data) if message.type is WSMsgType.TEXT else None
            except (ValueError, RecursionError):
                return
            if not isinstance(names, list) or len(names) > _MOST_WATCHED:
                return
            self._sent = {name: self._sent.get(name) for name in names if isinstance(name, str)}
            await asyncio.sleep(_TICK / 10)

    async def send(self) -> None:
        """Ends when the user or the tags change, so that the page builds itself anew."""
        site, plc, spoke, alarms = self._site, self._site.plc, 0.0, None
        basis, abnormal, recorded = (site.visitor(self._request), plc.revision), None, -1
        while basis[0][0] and basis == (site.visitor(self._request), plc.revision):
            message: dict[str, Any] = {"values": self._changes()}
            if plc.alarms.standing != alarms:
                alarms = dict(plc.alarms.standing)
                message["alarms"] = [alarm._asdict() for alarm in alarms.values()]
            if (survey := site.survey.of(plc)) != abnormal:
                message["abnormal"] = abnormal = survey
            if plc.records.changes_recorded != recorded:
                message["recorded"] = recorded = plc.records.changes_recorded
            if message["values"] or len(message) > 1 or time.monotonic() > spoke + _QUIET:
                spoke = time.monotonic()
                health = {"time": time.time(), "stall": plc.stall, "missed": plc.missed_scans.share}
                async with asyncio.timeout(_PATIENCE):
                    await self._socket.send_json(message | health)
            await asyncio.sleep(_TICK)
        await self._socket.send_json({"rebuild": True})

    def _changes(self) -> dict[str, Any]:
        plc, changes = self._site.plc, {}
        for name, last in self._sent.items():
            if name in plc.declared and (sample := plc.sample(name)) is not last:
                self._sent[name] = value, quality, _ = sample
                # A value that has yet to come must not look like a fault.
                text = "Waiting" if quality == WAITING else quality_text(quality)
                changes[name] = None if is_bad(quality) else value, text
        return changes
