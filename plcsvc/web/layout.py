"""What the page is built from. Only the list of blocks grows with the plant."""

import asyncio
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any

from aiohttp import web

from plcsvc.core.errors import quote
from plcsvc.core.tags import Kind
from plcsvc.engine.definition import BlockDefinition
from plcsvc.engine.mode import MODE_NAMES
from plcsvc.service.plc import Plc
from plcsvc.web.api import block_called, described
from plcsvc.web.site import SITE, Refused

_MOST_ASKED = 100
_MOST_FOUND = 30
_LIMITS = "LowLow", "Low", "High", "HighHigh"
# For each inlet: what the receiver is to the sender, and the sender to the receiver.
_PARTNERS = {"setpoint": ("Sets the SP of", "SP comes from")}
_OVERRIDES = "Overrides", "Overridden by"

Blocks = Mapping[str, BlockDefinition[Any]]


async def layout(request: web.Request) -> web.Response:
    site = request.app[SITE]
    titles, settings = await asyncio.to_thread(site.graphics.titles), site.plc.settings
    return web.json_response(
        {
            "speed": settings.plc.speed,
            "scan": settings.plc.scan,
            "history": settings.history.interval if settings.history.enabled else None,
            "modes": MODE_NAMES,
            "devices": list(settings.device),
            "graphics": titles,
            "isDemo": site.is_demo,
            "blocks": [_listed(each) for each in settings.blocks.values() if each.faceplate],
        }
    )


async def block(request: web.Request) -> web.Response:
    """Answer with all that a faceplate needs. The service's own tags are under the name PLC."""
    plc, name = request.app[SITE].plc, request.match_info["name"]
    prefix, blocks = f"{name}.", plc.settings.blocks
    tags = {tag.removeprefix(prefix): _declared(plc, tag) for tag in plc.declared.under(name)}
    if not tags:
        raise Refused(404, f"there is no block {quote(name)}")
    if (own := blocks.get(name)) is None:
        return web.json_response({"tags": tags})
    users = [own, *(blocks[other] for other in _commanded(own) if other in blocks)]
    about = {
        "devices": sorted({address.device for each in users for _, address in each.nodes()}),
        "related": list(dict.fromkeys(_related(own, blocks))),
    }
    return web.json_response({**_listed(own), **own.for_faceplate(), **about, "tags": tags})


async def past(request: web.Request) -> web.Response:
    """Answer with what a block's faceplate draws from the retained state and the history."""
    plc = request.app[SITE].plc
    ask = partial(block_called(plc, request.match_info["name"]).past, dict(plc.retained))
    return web.json_response(await plc.historian.query(ask) if plc.historian else ask(None))


async def headlines(request: web.Request) -> web.Response:
    """Answer with the tags that the overview shows for each `block`."""
    plc, found = request.app[SITE].plc, {}
    for name in request.query.getall("block", [])[:_MOST_ASKED]:
        if each := plc.settings.blocks.get(name):
            leaves = each.headline()._asdict()
            signal = leaves["value"].removesuffix("PV")
            leaves |= {limit: f"Alarms.{signal}{limit}.Limit" for limit in _LIMITS}
            tags = ((role, f"{name}.{leaf}") for role, leaf in leaves.items())
            found[name] = {role: _declared(plc, tag) for role, tag in tags if tag in plc.declared}
    return web.json_response(found)


async def find(request: web.Request) -> web.Response:
    """Answer with tags that can be trended: each `tag`, and those that have all the `words`."""
    plc, words = request.app[SITE].plc, request.query.get("words", "").lower().split()[:10]
    names = request.query.getall("tag", [])[:_MOST_ASKED]
    recorded = dict.fromkeys(tag.name for tag in plc.declared.where(lambda tag: tag.history))
    for able in (recorded, (n for n in plc.declared if n not in recorded)) if words else ():
        matching = (name for name in able if all(word in name.lower() for word in words))
        names += islice(
            filter(lambda name: _can_be_trended(plc, name), matching),
            max(_MOST_FOUND - len(names), 0),
        )
    return web.json_response([_declared(plc, name) for name in names if _can_be_trended(plc, name)])


async def graphic(request: web.Request) -> web.Response:
    site, number = request.app[SITE], int(request.match_info["number"])
    if number >= len(site.graphics.paths):
        raise Refused(404, "there is no such graphic")
    drawing = await asyncio.to_thread(site.graphics.for_the_page, number, site.plc.declared)
    names = {each["tag"] for each in drawing.get("bindings", ()) if each and "tag" in each}
    tags = {name: _declared(site.plc, name) for name in names if name in site.plc.declared}
    return web.json_response(drawing | {"tags": tags})


def _listed(block: BlockDefinition[Any]) -> dict[str, Any]:
    return {
        "name": block.name,
        "noun": block.noun,
        "faceplate": block.faceplate,
        "description": block.settings.description,
        "area": block.settings.area,
    }


def _declared(plc: Plc, name: str) -> dict[str, Any]:
    tag = plc.declared[name]
    return described(tag, plc.sample(name)) | {"name": name, "history": tag.history}


def _can_be_trended(plc: Plc, name: str) -> bool:
    tag = plc.declared.get(name)
    return bool(tag and tag.kind is not Kind.STRING and not tag.momentary)


def _commanded(block: BlockDefinition[Any]) -> list[str]:
    return [tag.partition(".")[0] for _, tag, _ in block.commands()]


def _related(own: BlockDefinition[Any], blocks: Blocks) -> Iterator[tuple[str, str]]:
    """Yield each block that this one works with, after the words that say how."""
    for inlet, senders in own.senders.items():
        yield from ((_PARTNERS.get(inlet, _OVERRIDES)[1], name) for name in senders)
    yield from ((_PARTNERS.get(to.inlet, _OVERRIDES)[0], to.block) for _, to in own.targets())
    yield from (
        ("Driven by", name) for name, each in blocks.items() if own.name in _commanded(each)
    )
    yield from (("Drives", name) for name in _commanded(own) if name in blocks)
    read = (tag.partition(".")[0] for _, source in own.reads() for tag in source.tags)
    shown = blocks.keys() - {own.name, *_commanded(own)}
    yield from (("Reads", name) for name in read if name in shown)
