"""The attributes that tie a drawing to the plant: `data-tag`, and those that go with it."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from plcsvc.core.errors import quote, suggest
from plcsvc.core.tags import Kind, Refusal, Tag
from plcsvc.web.graphics.drawing import Element

_SHOWS = "value", "level", "bar", "state", "visible"
_TEXTS = "text", "tspan", "textPath"
_PLANT = "plant."  # As in a scenario, this names a tag of the emulator.


class BadMark(Exception):
    pass


def binding(element: Element, tags: Mapping[str, Tag], blocks: Collection[str]) -> dict[str, Any]:
    """How the page is to show an element that has a `data-tag`. Raises BadMark."""
    marks = {key.removeprefix("data-"): text.strip() for key, text in element.attributes.items()}
    name = marks["tag"]
    if name in blocks:
        return {"block": name, "show": "block"}
    if name not in tags:
        block = name.partition(".")[0]
        near = (
            [each for each in tags if each.startswith(f"{block}.")] if block in blocks else blocks
        )
        wrong = f"there is no tag or block {quote(name)}"
        raise BadMark(f"data-tag: {wrong}; {suggest(name if block in blocks else block, near)}")
    tag, block = tags[name], name.partition(".")[0]
    has_states = tag.kind is Kind.BOOLEAN or bool(tag.states) or "equals" in marks
    is_text = element.name in _TEXTS
    has_text = is_text or (element.name == "g" and _holds_text(element))
    usual = "state" if has_states and not is_text else "value" if has_text else "level"
    show = marks.get("show", usual).lower()
    if show not in _SHOWS:
        raise BadMark(f"data-show: {quote(show)} is not a choice; {suggest(show, _SHOWS)}")
    if show == "value" and not has_text:
        raise BadMark("data-show: only a text can show a value; put data-tag on the text")
    found: dict[str, Any] = {"block": block if block in blocks else "", "tag": name, "show": show}
    if "equals" in marks:
        found["equals"] = _parsed("data-equals", tag, marks["equals"])
    if show in ("level", "bar"):
        found["range"] = _range(tag, marks.get("range"))
    return found


def trial(element: Element, tags: Mapping[str, Tag]) -> dict[str, Any]:
    """Something for a visitor to try on the emulator. Raises BadMark."""
    ours, plants = {}, {}
    for write in filter(str.strip, element.attributes["data-try"].split(";")):
        name, equals, text = (each.strip() for each in write.partition("="))
        if not equals:
            raise BadMark(f'data-try: {quote(write)} has no value; write it like "TIC101.SP=60"')
        if name.startswith(_PLANT):
            plants[name.removeprefix(_PLANT)] = text
        elif name not in tags or tags[name].writer is None:
            able = (each for each, tag in tags.items() if tag.writer is not None)
            raise BadMark(f"data-try: {quote(name)} cannot be written; {suggest(name, able)}")
        else:
            ours[name] = _parsed("data-try", tags[name], text)
    if not element.text:
        raise BadMark("data-try: has no words for its button; put it on a <desc> that has some")
    return {"text": element.text, "tags": ours, "plant": plants}


def _holds_text(element: Element) -> bool:
    inside = (each for each in element.children if isinstance(each, Element))
    return any(each.name == "text" or _holds_text(each) for each in inside)


def _parsed(mark: str, tag: Tag, text: str) -> object:
    try:
        return tag.accept(tag.parse(text))
    except Refusal as refusal:
        raise BadMark(f"{mark}: {tag.name}: {refusal}") from None


def _range(tag: Tag, text: str | None) -> list[float]:
    if tag.kind is Kind.STRING:
        remedy = "put it on a text, or add data-equals"
        raise BadMark(f"data-tag: {tag.name} is text, and has no level; {remedy}")
    if text is None:
        if tag.range:
            return list(tag.range)
        raise BadMark(f'data-tag: {tag.name} has no range; add one like data-range="0 100"')
    try:
        low, high = map(float, text.strip("[]").replace(",", " ").split())
    except ValueError:
        low = high = math.nan
    if not (math.isfinite(high - low) and low != high):
        raise BadMark(f'data-range: {quote(text)} is not two different numbers, like "0 100"')
    return [low, high]
