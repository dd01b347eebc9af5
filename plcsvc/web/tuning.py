"""Tuning from the page. The fit takes seconds, so it runs in a process of its own."""

import asyncio
import json
import sys
from asyncio.subprocess import DEVNULL, PIPE
from contextlib import suppress

from aiohttp import web

from plcsvc.blocks.loop.definition import LoopDefinition
from plcsvc.core.errors import Failure, quote
from plcsvc.web.site import SITE, Refused, json_object, require_engineer

_LONGEST = 90.0  # seconds


async def propose(request: web.Request) -> web.Response:
    """For the step between `start` and `end`; or, without them, for the last test in Manual."""
    site, name, body = request.app[SITE], request.match_info["name"], await json_object(request)
    historian, speed = site.plc.historian, site.plc.settings.plc.speed
    require_engineer(request)
    if (loop := site.plc.settings.of_kind(LoopDefinition).get(name)) is None:
        raise Refused(404, f"there is no loop {quote(name)}")
    if historian is None or not speed:
        raise Refused(409, "this needs the history, and a scan in real time")
    if site.fitting.locked():
        raise Refused(503, "another fit is running; try again when it has ended")
    times = {key: str(body[key]) for key in ("start", "end") if body.get(key)}
    question: dict[str, object] = {
        "path": str(historian.path),
        "speed": speed,
        "loop": name,
        **times,
    }
    question["period"] = loop.period or site.plc.settings.plc.scan
    async with site.fitting:
        await historian.catch_up()
        answer = await _ask(json.dumps(question).encode())
    return web.Response(body=answer, content_type="application/json")


async def _ask(question: bytes) -> bytes:
    command = sys.executable, "-P", "-m", "plcsvc.lab.tuning.for_the_page"
    fitter = await asyncio.create_subprocess_exec(
        *command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, process_group=0
    )
    try:
        async with asyncio.timeout(_LONGEST):
            answer, _ = await fitter.communicate(question)
    except TimeoutError:
        raise Refused(503, f"the fit took over {_LONGEST:g} s; choose a shorter time") from None
    finally:
        with suppress(ProcessLookupError):
            fitter.kill()
        await fitter.wait()
    if fitter.returncode:
        raise Failure("the fit has failed; `plcsvc tune` on the controller file will say why")
    return answer
