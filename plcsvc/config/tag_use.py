"""Checks the tags that blocks read and write. Only built blocks can say which tags there are."""

from collections.abc import Collection
from typing import Any

from plcsvc.core.errors import BadInput, quote
from plcsvc.core.settings import Key, dotted
from plcsvc.core.tags import Kind, Refusal, Tag, Why
from plcsvc.engine.address import Source
from plcsvc.engine.definition import BlockDefinition
from plcsvc.engine.engine import Engine
from plcsvc.parts.claims import Ownable


def require_tags(definitions: Collection[BlockDefinition[Any]], engine: Engine) -> None:
    """Raises BadInput."""
    writers: dict[str, BlockDefinition[Any]] = {}
    for block in definitions:
        wiring = engine.named[block.branch].wiring
        key: Key = ()
        try:
            for place, source in block.reads() if wiring.derived or wiring.observed else ():
                key = *place, "tag" if source.tag else "expression"
                for name in source.tags:
                    _require_a_number(_tag(engine, name, named=not source.tag))
            for key, name, value in block.commands():  # noqa: B007 (the message needs the key)
                _require_writable(_tag(engine, name, named=value is None), value, block.branch)
                if isinstance(driven := engine.tags.block_of[name], Ownable):
                    _require_no_rival(block, writers.setdefault(driven.name, block))
        except Refusal as refusal:
            raise BadInput(f"{dotted((block.table, block.name, *key))}: {refusal}") from None


def _tag(engine: Engine, name: str, named: bool) -> Tag:
    """A message has the name in it only if the key does not make that plain."""
    if name.startswith("PLC."):
        raise _unfit(f"{quote(name)} is the service's own; choose a tag of a block or a device")
    try:
        return engine.tags[name].tag
    except Refusal as refusal:
        raise _unfit(f"{quote(name)}: {refusal}") if named else refusal from None


def _require_a_number(tag: Tag) -> None:
    if tag.kind is Kind.STRING:
        raise _unfit(f"{tag.name} is text; choose a number or a Boolean")


def _require_writable(tag: Tag, value: object, writer: str) -> None:
    if tag.writer is None:
        raise _unfit(f"{tag.name} is read-only; choose a tag that can be written")
    if tag.personal:
        raise _unfit(f"only a person may write {tag.name}; remove it")
    if tag.name.startswith(f"{writer}."):
        raise _unfit(f"{tag.name} is its own tag; keep such a value in a signal with a `value`")
    if isinstance(value, Source):
        _require_a_number(tag)
    elif value is not None:
        tag.interpret(value)


def _require_no_rival(one: BlockDefinition[Any], other: BlockDefinition[Any]) -> None:
    """Sequences take turns with a block, but a program never gives one up."""
    if one is not other and (one.always_owns or other.always_owns):
        raise _unfit(f"{other.noun} {other.name} drives that block too; give it one owner")


def _unfit(message: str) -> Refusal:
    return Refusal(Why.NOT_SUPPORTED, message)
