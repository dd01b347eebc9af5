"""A directory of tag declarations that needs little memory.

A loop has about a hundred tags, and most are declared exactly as another loop's are. So a block
has only a layout, which it shares with its like, and a tag gets its full name when it is asked for.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from plcsvc.core.tags import Tag


@dataclass(eq=False)
class Layout:
    """The tags of a block, by their names within it. `layout_of` makes one."""

    tags: tuple[Tag, ...]
    places: Mapping[str, int]  # the index of each name in `tags`

    def __reduce__(self) -> tuple[Any, ...]:
        return layout_of, (self.tags,)


def layout_of(tags: tuple[Tag, ...]) -> Layout:
    """Return a layout that shares its equal tags with the last layout of the same names."""
    latest = _latest_with(tuple([tag.name for tag in tags]))
    if (last := latest[0]).tags != tags:
        if last.tags:
            tags = tuple([a if a == b else b for a, b in zip(last.tags, tags, strict=True)])
        latest[0] = Layout(tags, last.places)
    return latest[0]


@lru_cache(1000)
def _latest_with(names: tuple[str, ...]) -> list[Layout]:
    return [Layout((), {name: place for place, name in enumerate(names)})]


class TagDirectory(Mapping[str, Tag]):
    """An immutable map of all tags. `loose` tags have full names. No block's name has a dot."""

    def __init__(self, loose: Iterable[Tag] = (), blocks: Mapping[str, Layout] = {}) -> None:
        self.loose = {tag.name: tag for tag in loose}
        self.blocks = blocks
        self._named = dict(self.loose)  # A block's tag is added when it is first asked for.

    def __getitem__(self, name: str) -> Tag:
        if name not in self._named:
            if name not in self:
                raise KeyError(name)
            block, _, leaf = name.partition(".")
            layout = self.blocks[block]
            self._named[name] = layout.tags[layout.places[leaf]].renamed(name)
        return self._named[name]

    def __contains__(self, name: object) -> bool:
        if name in self._named:
            return True
        block, _, leaf = name.partition(".") if isinstance(name, str) else ("", "", "")
        return block in self.blocks and leaf in self.blocks[block].places

    def __iter__(self) -> Iterator[str]:
        yield from self.loose
        for block, layout in self.blocks.items():
            yield from (f"{block}.{leaf}" for leaf in layout.places)

    def __len__(self) -> int:
        return len(self.loose) + sum(len(layout.tags) for layout in self.blocks.values())

    def roots(self) -> list[str]:
        """Return the first part of every name, up to the first dot."""
        return [*{name.partition(".")[0]: None for name in self.loose}, *self.blocks]

    def under(self, branch: str) -> list[str]:
        block, prefix = branch.partition(".")[0], f"{branch}."
        layout = self.blocks.get(block)
        names = (f"{block}.{leaf}" for leaf in layout.places) if layout else self.loose
        return [name for name in names if name.startswith(prefix)]

    def where(self, wanted: Callable[[Tag], bool]) -> Iterator[Tag]:
        """Yield the tags that pass the test `wanted`, which must not depend on a tag's name."""
        yield from filter(wanted, self.loose.values())
        for block, layout in self.blocks.items():
            yield from (tag.renamed(f"{block}.{tag.name}") for tag in filter(wanted, layout.tags))
