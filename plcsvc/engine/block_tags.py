"""The tags of every block, and which of them have changed.

A loop has about a hundred, and in most scans only two of them change. So each point has a pace,
which says when it is worth reading. Nor are the steady points kept, until somebody asks for one by
name: they are made again whenever their block's state has changed.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from plcsvc.core.directory import Layout, layout_of
from plcsvc.core.quality import DEVICE_FAILURE, GOOD, INTERNAL_ERROR
from plcsvc.core.table import (
    MOVING,
    STEADY,
    OnDemand,
    Point,
    Reading,
    TagTable,
    attribute,
    no_such_tag,
    steady,
    under,
)
from plcsvc.core.tags import Kind, Tag, Value
from plcsvc.engine.alarms import alarm_points
from plcsvc.engine.block import Block

LAST_REFUSAL = Tag("LastRefusal", Kind.STRING, "The last refused write, and why")
_NO_REASON = Point(Tag("Reason", Kind.STRING, "Why it is not doing what was asked"), str)
_FEW_BLOCKS = 20


def all_points(block: Block) -> list[Point]:
    """Return a block's own points and those that every block has, by their names within it."""

    def bad_after_a_failure(quality: Callable[[], int]) -> Callable[[], int]:
        return lambda: DEVICE_FAILURE if block.failure else quality()

    named = {point.tag.name: point for point in (*block.points, *alarm_points(block.alarms))}
    reason = named.get("Reason", _NO_REASON)
    named["Reason"] = reason._replace(
        read=lambda: block.failure.text if block.failure else reason.read()
    )
    for name, point in named.items():
        if point.quality:
            named[name] = point._replace(quality=bad_after_a_failure(point.quality))
    return [*named.values(), *steady([attribute(LAST_REFUSAL, block, "last_refusal")])]


class Declaration(NamedTuple):
    """A block's tags, with a value and a quality for each."""

    layout: Layout
    values: list[Value]
    qualities: dict[int, int]  # by place, where it is not Good

    def reading(self, leaf: str) -> Reading:
        place = self.layout.places[leaf]
        return self.values[place], self.qualities.get(place, GOOD)


class _Branch:
    """The tags of one block, and the readings that were last reported for them."""

    def __init__(self, block: Block, points: list[Point]) -> None:
        self.block, self.layout = block, layout_of(tuple([point.tag for point in points]))
        self.kept = None if isinstance(block.points, OnDemand) else points
        # The points that are not steady, each with its place in the layout.
        self.live = [each for each in enumerate(points) if each[1].pace is not STEADY]
        self.moving = tuple(each for each in self.live if each[1].pace is MOVING)
        self.values: list[Value | None] = [None] * len(points)
        self.qualities: dict[int, int] = {}

    def points(self) -> list[Point]:
        return self.kept or all_points(self.block)

    def compare(self, points: Iterable[tuple[int, Point]], found: dict[str, Reading]) -> None:
        values, qualities = self.values, self.qualities
        for place, point in points:
            value, quality = reading = point.reading()
            if value != values[place] or quality != qualities.get(place, GOOD):
                values[place] = value
                if quality or place in qualities:
                    qualities[place] = quality
                found[f"{self.block.name}.{point.tag.name}"] = reading


class BlockTags(TagTable):
    """The engine's tag table. Points that are given to `add` belong to no block."""

    def __init__(self) -> None:
        self.loose = TagTable()
        self.block_of = _BlockOf(self)
        self._branches: dict[str, _Branch] = {}
        self._with_moving: dict[str, _Branch] = {}
        self._source_times: dict[str, Callable[[], float | None]] = {}
        super().__init__()

    def add(self, points: Iterable[Point]) -> None:
        self.loose.add(points)

    def add_block(self, block: Block) -> list[Point]:
        """Add a block's tags, and return its points by their names within it."""
        self._branches[block.name] = branch = _Branch(block, points := all_points(block))
        if branch.moving:
            self._with_moving[block.name] = branch
        for _, point in branch.live:
            if point.source_time:
                self._source_times[f"{block.name}.{point.tag.name}"] = point.source_time
        return points

    def remove_block(self, block: str) -> list[str]:
        """Remove a block's tags, and return their names."""
        names = [f"{block}.{leaf}" for leaf in self._branches.pop(block).layout.places]
        self._with_moving.pop(block, None)
        for name in names:
            self._points.pop(name, None)
            self._source_times.pop(name, None)
        return names

    def layout(self, block: str) -> Layout:
        return self._branches[block].layout

    def __iter__(self) -> Iterator[Point]:
        yield from self.loose
        for name, branch in self._branches.items():
            yield from under(name, branch.points())

    def __contains__(self, name: str) -> bool:
        return name in self.loose or self.find(name) is not None

    def names(self) -> Iterator[str]:
        """Yield the full names of all blocks' tags."""
        for name, branch in self._branches.items():
            yield from (f"{name}.{leaf}" for leaf in branch.layout.places)

    def find(self, name: str) -> tuple[_Branch, int] | None:
        """Return a tag's branch and place. A block's name may have a dot, as a device's has."""
        dot = name.find(".")
        while dot > 0:
            if branch := self._branches.get(name[:dot]):
                place = branch.layout.places.get(name[dot + 1 :])
                return None if place is None else (branch, place)
            dot = name.find(".", dot + 1)
        return None

    def changes(
        self, steady_stale: Iterable[str] = (), live_stale: Iterable[str] = (), moving: bool = True
    ) -> dict[str, Reading]:
        """Return the readings that have changed. The first two arguments name blocks to read."""
        found: dict[str, Reading] = {}
        for branch in self._with_moving.values() if moving else ():
            branch.compare(branch.moving, found)
        for branch in filter(None, map(self._branches.get, live_stale)):
            branch.compare(branch.live, found)
        for branch in filter(None, map(self._branches.get, steady_stale)):
            with branch.block.contained():
                branch.compare(enumerate(branch.points()), found)
        return found

    def not_kept(self, blocks: Iterable[str]) -> list[str]:
        branches = self._branches
        return [name for name in blocks if name in branches and not branches[name].kept]

    def declarations(self) -> dict[str, Declaration]:
        """Return every block's tags with their present readings, which then count as reported."""
        declared = {}
        for name, branch in self._branches.items():
            readings = [point.reading() for point in branch.points()]
            values = [value for value, _ in readings]
            qualities = {place: each[1] for place, each in enumerate(readings) if each[1]}
            declared[name] = Declaration(branch.layout, values, qualities)
            # A point that has raised stays unreported, so that `changes` brings it to light.
            if INTERNAL_ERROR not in qualities.values():
                branch.values, branch.qualities = [*values], dict(qualities)
        return declared

    def source_times(self, names: Iterable[str]) -> dict[str, float]:
        """Return the device's own timestamp for each of these tags that has one."""
        accessors = ((name, self._source_times.get(name)) for name in names)
        return {name: time for name, read in accessors if read and (time := read()) is not None}

    def _missing(self, name: str) -> Point:
        if name in self.loose:
            return self.loose[name]
        if not (found := self.find(name)):
            raise no_such_tag(name, self._candidates_for(name)) from None
        branch, place = found
        branch.kept = points = branch.points()
        (self._points[name],) = under(branch.block.name, [points[place]])
        return self._points[name]

    def _candidates_for(self, name: str) -> Iterable[str]:
        """Return the names to suggest for a wrong one. In a large file, all would take too long."""
        block, _, leaf = name.partition(".")
        if len(self._branches) <= _FEW_BLOCKS:
            return [*(tag.name for tag in self.loose.tags), *self.names()]
        if block in self._branches:
            return [f"{block}.{each}" for each in self.layout(block).places]
        alike = [f"{each}.{leaf}" for each in self._branches if leaf in self.layout(each).places]
        return alike or [f"{each}.Reason" for each in self._branches]  # Every block has a Reason.


class _BlockOf(Mapping[str, Block]):
    """A map from the name of a tag to the block that has it."""

    def __init__(self, tags: BlockTags) -> None:
        self._tags = tags

    def __getitem__(self, name: str) -> Block:
        if found := self._tags.find(name):
            return found[0].block
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return self._tags.names()

    def __len__(self) -> int:
        return sum(1 for _ in self)
