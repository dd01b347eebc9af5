"""What has happened: the alarm journal, and people's changes."""

import math

from aiohttp import web

from plcsvc.storage.state_file import Row
from plcsvc.web.site import SITE, Refused

_PAGE = 100  # entries of the journal
_MOST_CHANGES = 200
_LAST = 2**62


async def alarms(request: web.Request) -> web.Response:
    """The newest first, from before the entry that has that `time` and `number`."""
    start = _number(request, "time", _LAST), int(_number(request, "number", _LAST)) - 1
    found = await request.app[SITE].plc.read_journal(start, (-1.0, 0), _PAGE + 1)
    entries = [entry._asdict() | {"number": number} for (_, number), entry in found[:_PAGE]]
    return web.json_response({"entries": entries, "more": len(found) > _PAGE})


async def changes(request: web.Request) -> web.Response:
    """Those that people made to each `block`. A sequence's writes are its ordinary work."""
    plc, blocks = request.app[SITE].plc, set(request.query.getall("block", []))
    until, not_people = _number(request, "to", _LAST), {"profile", *plc.settings.blocks}

    def is_wanted(row: Row) -> bool:
        time, user, tag, *_ = row
        return time <= until and user not in not_people and str(tag).partition(".")[0] in blocks

    rows = await plc.records.read_changes(_number(request, "from", 0), is_wanted, _MOST_CHANGES)
    return web.json_response(
        [(time, str(user), str(tag), str(to)) for time, user, tag, _, to in rows]
    )


def _number(request: web.Request, key: str, default: float) -> float:
    try:
        value = float(request.query.get(key, default))
    except ValueError:
        value = math.nan
    if not abs(value) <= _LAST:
        raise Refused(400, f"`{key}` must be a number")
    return max(value, 0.0)
