"""The routes, and the limits on connections."""

import asyncio
import logging
import socket
import ssl
from pathlib import Path

from aiohttp import web

from plcsvc.core.errors import Failure
from plcsvc.host.endpoint import is_loopback
from plcsvc.web import access, api, emulator, journal, layout, live, monitoring, trends, tuning
from plcsvc.web.site import SITE, Refused, Site

STATIC = Path(__file__).with_name("static")

_LONGEST_BODY = 2**14
_IDLE = 15.0  # seconds that a connection may take to make a request
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
    "Server": "plcsvc",
}

log = logging.getLogger(__name__)


async def _index(_: web.Request) -> web.FileResponse:
    return web.FileResponse(STATIC / "index.html")


ROUTES = [
    web.get("/", _index),
    web.static("/static", STATIC),
    web.get("/healthz", monitoring.health),
    web.get("/metrics", monitoring.metrics),
    web.post("/api/login", access.log_in),
    web.post("/api/logout", access.log_out),
    web.get("/api/tags", api.list_tags),
    web.get("/api/tags/{name}", api.read_tag),
    web.put("/api/tags/{name}", api.write_tag),
    web.get("/api/history.csv", trends.download),
    # The routes below are for the page alone, and may change with it.
    web.get("/page/visitor", access.visitor),
    web.get("/page/layout", layout.layout),
    web.get("/page/block/{name}", layout.block),
    web.get("/page/block/{name}/past", layout.past),
    web.get("/page/headlines", layout.headlines),
    web.get("/page/find", layout.find),
    web.get("/page/graphic/{number:[0-9]{1,3}}", layout.graphic),
    web.get("/page/journal", journal.alarms),
    web.get("/page/changes", journal.changes),
    web.post("/page/tune/{name}", tuning.propose),
    web.put("/page/tags", api.write_tags),
    web.get("/page/live", live.live),
    web.get("/page/trend", trends.trend),
    web.get("/page/emulator/{device}", emulator.offer),
    web.put("/page/emulator/{device}/{name}", emulator.change),
]


async def serve(site: Site, listener: socket.socket, tls: ssl.SSLContext | None) -> None:
    """Serve the page and the API until cancelled."""
    loop, settings = asyncio.get_running_loop(), site.settings
    silent: dict[web.RequestHandler, asyncio.TimerHandle] = {}  # aiohttp would wait for ever

    @web.middleware
    async def heard(request: web.Request, handler: access.Handler) -> web.StreamResponse:
        if timer := silent.pop(request.protocol, None):
            timer.cancel()
        return await handler(request)

    app = web.Application(
        middlewares=[heard, _as_json, access.check_access], client_max_size=_LONGEST_BODY
    )
    app[SITE] = site
    app.add_routes(ROUTES)
    app.on_response_prepare.append(_add_headers)
    runner = web.AppRunner(
        app, access_log=None, keepalive_timeout=_IDLE, shutdown_timeout=0.1, auto_decompress=False
    )
    await runner.setup()

    def drop(connection: web.RequestHandler) -> None:
        silent.pop(connection).cancel()
        connection.force_close()

    def accept() -> asyncio.Protocol:
        assert runner.server
        present = [each for each in runner.server.connections if each.transport]
        excess = max(len(present) + 1 - settings.connections, 0)
        spare = [each for each in silent if each.transport][:excess]
        for each in spare:
            drop(each)
        if len(spare) < excess:
            return _Busy()
        connection = runner.server()
        silent[connection] = loop.call_later(_IDLE, drop, connection)
        return connection

    handshake = _IDLE / 2 if tls else None
    server = await loop.create_server(
        accept, sock=listener, ssl=tls, ssl_handshake_timeout=handshake
    )
    if not tls and not is_loopback(settings.url):
        log.warning("insecure: the page at %s has no encryption", settings.url)
    log.info("the page is at %s", settings.url.replace("//0.0.0.0:", "//127.0.0.1:"))
    try:
        await asyncio.Event().wait()
    finally:
        server.close()
        await runner.cleanup()


class _Busy(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.WriteTransport)
        transport.write(b"HTTP/1.1 503 Too Many Connections\r\nContent-Length: 0\r\n\r\n")
        asyncio.get_running_loop().call_later(0.1, transport.abort)


@web.middleware
async def _as_json(request: web.Request, handler: access.Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except Refused as refused:
        status, about = refused.status, {"error": str(refused), "code": refused.code}
    except Failure as failure:
        status, about = 503, {"error": str(failure), "code": None}
    except web.HTTPError as error:
        status, about = error.status, {"error": error.reason, "code": None}
    except ConnectionError:
        status, about = 400, {"error": "the request was cut short", "code": None}
    response = web.json_response(about, status=status)
    # The page has its own form for logging in, and a browser would put up another.
    from_the_page = request.path.startswith("/page/") or "X-Requested-With" in request.headers
    if status == 401 and not from_the_page:
        response.headers["WWW-Authenticate"] = 'Basic realm="plcsvc", charset="UTF-8"'
    return response


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
