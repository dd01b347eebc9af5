"""The JSON API for tags. A write takes the same path as one over OPC UA."""

from datetime import UTC, datetime
from typing import Any

from aiohttp import web

from plcsvc.core.errors import BadInput, quote
from plcsvc.core.quality import is_bad, quality_text
from plcsvc.core.table import matching
from plcsvc.core.tags import Refusal, Tag, Value, Why
from plcsvc.engine.definition import BlockDefinition
from plcsvc.service.plc import Plc
from plcsvc.ua.source import Stamped
from plcsvc.web.site import SITE, USER, Refused, json_object

_MOST_PATTERNS = 20


async def list_tags(request: web.Request) -> web.Response:
    plc, patterns = request.app[SITE].plc, request.query.getall("match", ["*"])
    if len(patterns) > _MOST_PATTERNS:
        raise Refused(400, f"give `match` at most {_MOST_PATTERNS} times")
    try:
        names = [name for pattern in patterns for name in matching(pattern, list(plc.declared))]
    except BadInput as error:
        raise Refused(404, str(error), Why.UNKNOWN_TAG.value) from None
    return web.json_response(
        {name: described(plc.declared[name], plc.sample(name)) for name in names}
    )


async def read_tag(request: web.Request) -> web.Response:
    plc = request.app[SITE].plc
    tag = tag_called(plc, request.match_info["name"])
    return web.json_response(described(tag, plc.sample(tag.name)))


async def write_tag(request: web.Request) -> web.Response:
    body, plc = await json_object(request), request.app[SITE].plc
    tag = tag_called(plc, request.match_info["name"])
    (refusal,) = await plc.write([(tag.name, value_in(body, tag))], request[USER])
    if refusal:
        raise Refused.of(refusal)
    return web.json_response(described(tag, plc.sample(tag.name)))


async def write_tags(request: web.Request) -> web.Response:
    """Write several values by name, with no scan between them."""
    body, plc = await json_object(request), request.app[SITE].plc
    writes = [(name, value_in({"value": body[name]}, tag_called(plc, name))) for name in body]
    for (name, _), refusal in zip(writes, await plc.write(writes, request[USER]), strict=True):
        if refusal:
            raise Refused.of(Refusal(refusal.why, f"{name}: {refusal}"))
    return web.json_response({})


def tag_called(plc: Plc, name: str) -> Tag:
    if name not in plc.declared:
        raise Refused(404, f"there is no tag {quote(name)}", Why.UNKNOWN_TAG.value)
    return plc.declared[name]


def block_called(plc: Plc, name: str) -> BlockDefinition[Any]:
    if name not in plc.settings.blocks:
        raise Refused(404, f"there is no block {quote(name)}")
    return plc.settings.blocks[name]


def value_in(body: dict[str, Any], tag: Tag) -> Value | Refusal:
    """Return the body's value. Text is read as a person means it, such as "manual" or "1.5min"."""
    if "value" not in body:
        raise Refused(400, 'the body must be like {"value": 2.75}')
    value = body["value"]
    if not isinstance(value, Value):
        return Refusal(Why.TYPE_MISMATCH, "takes one number, text, true or false")
    try:
        return tag.parse(value) if isinstance(value, str) else value
    except Refusal as refusal:
        return refusal


def described(tag: Tag, sample: Stamped) -> dict[str, Any]:
    return {
        "value": None if is_bad(sample.quality) else sample.value,
        "quality": quality_text(sample.quality),
        "time": datetime.fromtimestamp(sample.time, UTC).isoformat(),
        "type": tag.kind.value,
        "unit": tag.unit,
        "range": tag.range,
        "states": tag.states,
        "writer": None if tag.writer is None else tag.writer.name.lower(),
        "description": tag.description,
    }
