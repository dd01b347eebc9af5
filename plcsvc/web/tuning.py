"""Tuning from the page. The fit takes seconds, so it runs in a process of its own."""

import asyncio
import json

from aiohttp import web

from plcsvc.core.errors import Failure
from plcsvc.web.api import block_called
from plcsvc.web.child import running
from plcsvc.web.site import SITE, Refused, json_object, require_engineer

_LONGEST = 90.0  # seconds


async def propose(request: web.Request) -> web.Response:
    """Fit a block's PV to its OUT between `start` and `end`, or else in its last test in Manual."""
    site, name, body = request.app[SITE], request.match_info["name"], await json_object(request)
    historian, clock = site.plc.historian, site.plc.settings.plc
    require_engineer(request)
    period = block_called(site.plc, name).control_period(clock.scan)
    if historian is None or not clock.speed:
        raise Refused(409, "this needs the history, and a scan in real time")
    if site.fitting.locked():
        raise Refused(503, "another fit is running; try again when it has ended")
    times = {key: str(body[key]) for key in ("start", "end") if body.get(key)}
    question = {"path": str(historian.path), "speed": clock.speed, "loop": name, "period": period}
    async with site.fitting:
        await historian.catch_up()
        async with running("plcsvc.lab.tuning.for_the_page", json.dumps(question | times)) as fit:
            try:
                answer, _ = await asyncio.wait_for(fit.communicate(), _LONGEST)
            except TimeoutError:
                why = f"the fit took over {_LONGEST:g} s; choose a shorter time"
                raise Refused(503, why) from None
    if fit.returncode:
        raise Failure("the fit has failed; `plcsvc tune` on the controller file will say why")
    return web.Response(body=answer, content_type="application/json")
