"""History for the page: outlines to draw, and CSV to take away."""

import asyncio
from asyncio.subprocess import Process
from contextlib import suppress
from typing import Any

from aiohttp import web

from plcsvc.core.errors import Failure
from plcsvc.core.tags import Kind, Tag
from plcsvc.service.historian import Historian
from plcsvc.storage.history_export import parse_moment
from plcsvc.storage.history_file import EARLIEST, HistoryFile, Row, microseconds
from plcsvc.web.api import tag_called
from plcsvc.web.child import running
from plcsvc.web.site import SITE, Refused

_SLICES, _FEW_SLICES = 700, 40
_MOST_TAGS = 20
_MOST_STEPS = 100  # of a mode or a law, in one trend
_PATIENCE = 600.0  # with a client that takes nothing of its export


async def trend(request: web.Request) -> web.Response:
    historian, tags, first, last = _asked(request)
    slices = _FEW_SLICES if "small" in request.query else _SLICES

    def rows(file: HistoryFile, tag: Tag) -> list[Row]:
        if tag.kind is Kind.DOUBLE:
            return file.outline(tag.name, first, last, slices)
        steps = list(file.rows(tag.name, last, first, _MOST_STEPS))
        earlier = steps[-1][0] - 1 if steps else first
        return [*steps, *file.rows(tag.name, earlier, EARLIEST, 1)][::-1]

    def points(file: HistoryFile) -> dict[str, Any]:
        return {tag.name: [(t / 1e6, value) for t, value, _ in rows(file, tag)] for tag in tags}

    return web.json_response(await historian.query(points))


async def download(request: web.Request) -> web.StreamResponse:
    historian, tags, first, last = _asked(request)
    exports = request.app[SITE].exports
    if exports.locked():
        raise Refused(503, "too many exports are running; try again when one has ended")
    async with exports:
        await historian.catch_up()
        arguments = historian.path, first, last, *(tag.name for tag in tags)
        async with running("plcsvc.storage.history_export", *arguments) as exporter:
            return await _relay(exporter, request, historian)


async def _relay(
    exporter: Process, request: web.Request, historian: Historian
) -> web.StreamResponse:
    assert exporter.stdout
    assert exporter.stderr
    response = web.StreamResponse(headers={"Content-Type": "text/csv; charset=utf-8"})
    response.headers["Content-Disposition"] = 'attachment; filename="history.csv"'
    with suppress(ConnectionError, TimeoutError):
        while chunk := await exporter.stdout.read(2**16):
            async with asyncio.timeout(_PATIENCE):
                await response.prepare(request)
                await response.write(chunk)
        why = (await exporter.stderr.read()).decode(errors="replace").strip()
        if await exporter.wait() == 0:
            return response
        historian.check_soon()
        if not response.prepared:
            raise Failure(f"the history cannot be exported: {why}")
    if request.transport:  # Ending in good order would pass a part off as the whole.
        request.transport.abort()
    return response


def _asked(request: web.Request) -> tuple[Historian, list[Tag], int, int]:
    plc, names = request.app[SITE].plc, request.query.getall("tag", [])
    if plc.historian is None:
        raise Refused(404, "history is not enabled")
    if not 0 < len(names) <= _MOST_TAGS:
        raise Refused(400, f"give `tag` 1 to {_MOST_TAGS} times")
    tags = [tag_called(plc, name) for name in names]
    if others := [tag.name for tag in tags if not tag.history]:
        raise Refused(404, f"{others[0]} has no history")
    try:
        first = parse_moment(request.query.get("from", "1h"))
        last = parse_moment(request.query["to"]) if "to" in request.query else microseconds()
    except ValueError as error:
        raise Refused(400, str(error)) from None
    if first >= last:
        raise Refused(400, "`from` must be before `to`")
    return plc.historian, tags, first, last
