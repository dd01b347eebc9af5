"""History for the page: outlines to draw, and CSV to take away."""

import asyncio
import io
import sqlite3
from contextlib import closing
from tempfile import TemporaryFile
from typing import IO, Any

from aiohttp import web

from plcsvc.core.errors import Failure
from plcsvc.core.tags import Kind, Tag
from plcsvc.server.historian import Historian
from plcsvc.storage.history_export import parse_moment, write_csv
from plcsvc.storage.history_file import EARLIEST, HistoryFile, Row, microseconds
from plcsvc.web.api import tag_called
from plcsvc.web.site import SITE, Refused

SLICES = 700
_MOST_TAGS = 20
_MOST_STEPS = 100  # of a mode or a law, in one trend


async def trend(request: web.Request) -> web.Response:
    historian, tags, first, last = _asked(request)

    def rows(file: HistoryFile, tag: Tag) -> list[Row]:
        if tag.kind is Kind.DOUBLE:
            return file.outline(tag.name, first, last, SLICES)
        steps = list(file.rows(tag.name, last, first, _MOST_STEPS))
        earlier = steps[-1][0] - 1 if steps else first
        return [*steps, *file.rows(tag.name, earlier, EARLIEST, 1)][::-1]

    def points(file: HistoryFile) -> dict[str, Any]:
        return {tag.name: [(t / 1e6, value) for t, value, _ in rows(file, tag)] for tag in tags}

    return web.json_response(await historian.query(points))


async def download(request: web.Request) -> web.StreamResponse:
    """By way of a file, so that a slow client holds nothing of the database."""
    historian, tags, first, last = _asked(request)

    def export(to: IO[bytes]) -> None:
        text = io.TextIOWrapper(to, "utf-8", newline="")
        with closing(HistoryFile(historian.path, writable=False)) as file:
            write_csv(file, [tag.name for tag in tags], first, last, text)
        text.detach().seek(0)

    await historian.query(bool)  # writes what is waiting
    response = web.StreamResponse(headers={"Content-Type": "text/csv; charset=utf-8"})
    response.headers["Content-Disposition"] = 'attachment; filename="history.csv"'
    try:
        with TemporaryFile() as file:
            async with request.app[SITE].exporting:
                await asyncio.to_thread(export, file)
            await response.prepare(request)
            while chunk := file.read(2**16):
                await response.write(chunk)
    except (OSError, sqlite3.Error) as error:
        if not response.prepared:
            raise Failure(f"the history cannot be exported: {error}") from None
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
