"""The file that holds a batch model."""

import json
from typing import Any

import numpy as np

from plcsvc.control.qilc.model import BatchModel
from plcsvc.core.errors import BadInput, quote
from plcsvc.core.settings import LARGEST

FORMAT = "plcsvc batch model"
VERSION = 1
_MOST_STATES = 40
_REMAKE = "make it with `plcsvc batch linearise` or `plcsvc batch regress`"


def model_text(model: BatchModel, layout: dict[str, Any], origin: str) -> str:
    """Return the model as JSON, with a line per key. Numbers are rounded to seven digits."""
    document = {"format": FORMAT, "version": VERSION, "origin": origin, **layout}
    for name in ("a", "b", "c", "d", "variation"):
        exact = json.dumps(getattr(model, name).tolist())
        document[name] = json.loads(exact, parse_float=lambda x: float(f"{float(x):.7g}") or 0)
    lines = (f'"{k}": {json.dumps(v, separators=(",", ":"))}' for k, v in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def parse_model(path: str, text: str | None, layout: dict[str, Any]) -> BatchModel:
    if text is None:
        raise BadInput(f"there is no file {path}; {_REMAKE}")
    damaged = BadInput(f"{path} is damaged, or is not a batch model; {_REMAKE}")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        raise damaged from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise damaged
    if (version := document.get("version")) != VERSION:
        raise BadInput(f"{path} has version {quote(version)}, not {VERSION}; upgrade plcsvc")
    for key, wanted in layout.items():
        if document.get(key) != wanted:
            found = quote(document.get(key))
            raise BadInput(f"{path} is for {key} {found}, not {quote(wanted)}; {_REMAKE}")
    try:
        steps, order = layout["steps"], len(document["a"][0])
        inputs, outputs, qualities = (len(layout[k]) for k in ("inputs", "outputs", "qualities"))
        shapes = {
            "a": (steps, order, order),
            "b": (steps, order, inputs),
            "c": (steps + 1, outputs, order),
            "d": (steps, qualities, inputs),
            "variation": (order + qualities, len(document["variation"][0])),
        }
        arrays = {name: np.array(document[name], float).reshape(s) for name, s in shapes.items()}
    except (LookupError, TypeError, ValueError, OverflowError):
        raise damaged from None
    if order > _MOST_STATES or not all((abs(array) < LARGEST).all() for array in arrays.values()):
        raise damaged
    return BatchModel(**arrays)
