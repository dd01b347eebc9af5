"""Tags whose written values outlive a restart, until their value in the file is edited."""

from collections.abc import Collection, Iterable

from plcsvc.core.errors import quote
from plcsvc.core.table import Point, TagTable
from plcsvc.core.tags import Refusal, Value
from plcsvc.engine.context import Context


class RetainedTags:
    def __init__(self, tags: TagTable, context: Context) -> None:
        self._tags, self._context, self._retained = tags, context, context.retained
        self._in_file: dict[str, Value] = {}

    def declare(self, points: Iterable[Point]) -> None:
        """Note what the file says for each tag. Call this before any stored value is applied."""
        self._in_file |= {point.tag.name: point.reading()[0] for point in points}

    def keep(self, name: str) -> None:
        if name in self._in_file:
            stored = {"value": self._tags[name].reading()[0], "file": self._in_file[name]}
            self._retained.put(f"tag/{name}", stored)

    def forget(self, blocks: Collection[str]) -> None:
        for key in self._retained.keys_under("tag/") if blocks else ():
            if key.removeprefix("tag/").partition(".")[0] in blocks:
                self._retained.put(key, None)

    def recall(self, points: Iterable[Point]) -> None:
        pending = {}
        for name in (point.tag.name for point in points):
            stored, in_file = self._retained.get(f"tag/{name}"), self._in_file[name]
            if stored and stored["file"] == in_file:
                pending[name] = stored["value"]
            elif stored:
                new, old = quote(in_file), quote(stored["value"])
                self._context.log(name, f"the file now says {new}, which replaces {old}")
                self._retained.put(f"tag/{name}", None)
        while pending:  # A limit may be acceptable only after its neighbour has moved.
            refusals = {}
            for name, value in pending.items():
                try:
                    self._tags.write(name, value)
                except Refusal as refusal:
                    refusals[name] = refusal
            if len(refusals) == len(pending):
                for name, why in refusals.items():
                    self._context.log(name, f"the retained value no longer fits: {why}", True)
                    self._retained.put(f"tag/{name}", None)
                return
            pending = {name: pending[name] for name in refusals}
