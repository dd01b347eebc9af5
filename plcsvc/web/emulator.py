"""Disturbances and instrument faults, for engineers, on a device that is the emulator."""

import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from plcsvc.config.plc import PlcFile
from plcsvc.core.errors import quote
from plcsvc.core.quality import is_good
from plcsvc.core.tags import Refusal, Tag
from plcsvc.drivers.opcua.plant_clock import EMULATOR
from plcsvc.engine.context import Change
from plcsvc.ua.client import Connection
from plcsvc.ua.nodeid import NodeId
from plcsvc.ua.nodes import tag_id
from plcsvc.ua.remote import RemoteTags
from plcsvc.ua.source import Stamped
from plcsvc.ua.status import status_name
from plcsvc.web.api import block_called, described, value_in
from plcsvc.web.site import SITE, USER, Refused, json_object, require_engineer

_RESET = "Sim.Reset"
_TIMEOUT = 5.0

log = logging.getLogger(__name__)


async def offer(request: web.Request) -> web.Response:
    """Answer with what can be changed on the units that one block uses."""
    plc, device = request.app[SITE].plc, request.match_info["device"]
    async with _emulator(request) as remote:
        block = block_called(plc, request.query.get("for", ""))
        addresses = [each for _, each in block.nodes() if each.device == device]
        used = {str(NodeId.parse(each.node).identifier) for each in addresses}
        units = sorted({signal.partition(".")[0] for signal in used})
        names = [name for unit in units for name in await remote.browse(unit)]
        # Disturbances first, and the instruments of this block's own signals only.
        names = [name for name in names if not (of := _signal(name)) or of in used]
        names.sort(key=lambda name: name.count("."))
        tags = _changeable(await remote.describe([*names, _RESET]), plc.settings, device)
        samples = await remote.read([tag.name for tag in tags])
    return web.json_response(
        {
            tag.name: described(tag, Stamped(sample.value, sample.quality, time.time()))
            for tag, sample in zip(tags, samples, strict=True)
        }
    )


async def change(request: web.Request) -> web.Response:
    body, plc = await json_object(request), request.app[SITE].plc
    device, name = request.match_info["device"], request.match_info["name"]
    async with _emulator(request) as remote:
        if not (tags := _changeable(await remote.describe([name]), plc.settings, device)):
            raise Refused(404, f"{quote(name)} cannot be changed from here")
        try:
            if isinstance(value := value_in(body, tags[0]), Refusal):
                raise value
            value = tags[0].accept(value)
        except Refusal as refusal:
            raise Refused.of(refusal) from None
        (before,) = await remote.read([name])
        (code,) = await remote.write([(name, value)])
        (after,) = await remote.read([name])
    if not is_good(code):
        raise Refused(422, f"the emulator answered {status_name(code)}", status_name(code))
    who, where = request[USER].name, f"Devices.{device}.{name}"
    plc.record(Change(who, where, before.value, value))
    log.info("%s: %s changed it from %s to %s", where, who, quote(before.value), quote(value))
    return web.json_response(described(tags[0], Stamped(after.value, after.quality, time.time())))


@asynccontextmanager
async def _emulator(request: web.Request) -> AsyncIterator[RemoteTags]:
    """Connect, and check that it is still the emulator: real hardware may have its address now."""
    site, name = request.app[SITE], request.match_info["device"]
    require_engineer(request)
    device, not_it = site.plc.settings.device.get(name), Refused(404, "that is not the emulator")
    if device is None or not site.plc.sample(f"Devices.{name}.Emulated").value:
        raise not_it
    async with Connection(device.endpoint, _TIMEOUT, site.credentials.get(name)) as link:
        if link.locate(NodeId(EMULATOR, _RESET)) != tag_id(_RESET):
            raise not_it
        yield RemoteTags(link)


def _changeable(tags: list[Tag], settings: PlcFile, device: str) -> list[Tag]:
    """Return the writable tags, except the clock's and those that the controller drives."""
    addresses = (address for block in settings.blocks.values() for _, address in block.writes())
    driven = {NodeId.parse(each.node).identifier for each in addresses if each.device == device}
    return [
        tag
        for tag in tags
        if tag.writer is not None and tag.name not in driven
        if tag.name == _RESET or not tag.name.startswith("Sim.")
    ]


def _signal(setting: str) -> str:
    """Return the signal of an instrument's setting, such as R1.y for R1.Sensors.y.noise, or ""."""
    unit, *path = setting.split(".")
    is_of_an_instrument = len(path) > 2 and path[0] in ("Sensors", "Actuators")
    return ".".join([unit, *path[1:-1]]) if is_of_an_instrument else ""
