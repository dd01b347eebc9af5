"""What the page is built from, and the WebSocket that keeps it current."""

import asyncio
import json
import time
from contextlib import suppress
from typing import Any

from aiohttp import WSMsgType, web

from plcsvc.core.quality import is_bad, quality_text
from plcsvc.engine.definition import BlockDefinition
from plcsvc.engine.mode import MODE_NAMES
from plcsvc.host.stopping import first_to_end
from plcsvc.ua.source import Stamped
from plcsvc.web.site import SITE, Site

_TICK = 0.1
_QUIET = 1.0  # then a message goes anyway, so that the page can tell silence from a lost link
_PATIENCE = 10.0  # with a browser that takes nothing
_MOST_WATCHED = 20_000
_LONGEST_MESSAGE = 2**20


async def layout(request: web.Request) -> web.Response:
    settings = request.app[SITE].plc.settings
    return web.json_response(
        {
            "speed": settings.plc.speed,
            "scan": settings.plc.scan,
            "history": settings.history.interval if settings.history.enabled else None,
            "modes": MODE_NAMES,
            "devices": list(settings.device),
            "blocks": [_described(each) for each in settings.blocks.values() if each.faceplate],
        }
    )


def _described(block: BlockDefinition[Any]) -> dict[str, Any]:
    return {
        "name": block.name,
        "noun": block.noun,
        "faceplate": block.faceplate,
        "description": block.settings.description,
        "devices": sorted({address.device for _, address in block.nodes()}),
        **block.for_faceplate(),
    }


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
        basis = site.visitor(self._request), plc.revision
        while basis[0][0] and basis == (site.visitor(self._request), plc.revision):
            message: dict[str, Any] = {"values": self._changes()}
            if plc.alarms.standing != alarms:
                alarms = dict(plc.alarms.standing)
                message["alarms"] = [alarm._asdict() for alarm in alarms.values()]
            if message["values"] or "alarms" in message or time.monotonic() > spoke + _QUIET:
                spoke = time.monotonic()
                async with asyncio.timeout(_PATIENCE):
                    await self._socket.send_json(
                        message | {"time": time.time(), "stall": plc.stall}
                    )
            await asyncio.sleep(_TICK)
        await self._socket.send_json({"rebuild": True})

    def _changes(self) -> dict[str, Any]:
        plc, changes = self._site.plc, {}
        for name, last in self._sent.items():
            if name in plc.declared and (sample := plc.sample(name)) is not last:
                self._sent[name] = value, quality, _ = sample
                changes[name] = None if is_bad(quality) else value, quality_text(quality)
        return changes
