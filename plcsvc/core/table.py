"""Tags bound to the objects that hold their values."""

from collections.abc import Callable, Iterable, Iterator
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, NamedTuple

from plcsvc.core.errors import BadInput, quote, suggest
from plcsvc.core.quality import GOOD, INTERNAL_ERROR
from plcsvc.core.settings import match_name
from plcsvc.core.tags import Kind, Refusal, Role, Tag, Value, Why

Reading = tuple[Value, int]  # a value and its quality


class Point(NamedTuple):
    """A tag and its accessors. `write` gets a value that the tag accepts, and may still refuse."""

    tag: Tag
    read: Callable[[], Value]
    write: Callable[[Any], None] | None = None
    quality: Callable[[], int] | None = None
    source_time: Callable[[], float | None] | None = None  # It gives a device's own timestamp.
    steady: bool = False  # It changes only when its owner is marked as dirty.

    def reading(self) -> Reading:
        """One that raises is Bad, so that it harms neither its readers nor the other tags."""
        try:
            return self.read(), self.quality() if self.quality else GOOD
        except Exception:
            return self.tag.kind.type(), INTERNAL_ERROR


def attribute(tag: Tag, owner: object, name: str) -> Point:
    """A tag that is simply an attribute."""
    write = None if tag.writer is None else partial(setattr, owner, name)
    return Point(tag, partial(getattr, owner, name), write)


def button(name: str, does: str, press: Callable[[], None], role: Role = Role.OPERATOR) -> Point:
    """A command as a Boolean that always reads false. HMIs write false on release: no effect."""
    tag = Tag(name, Kind.BOOLEAN, f"Write true to {does}", writer=role, momentary=True)
    return Point(tag, lambda: False, lambda pressed: press() if pressed else None)


def personal(point: Point) -> Point:
    """For what overrules a protection, such as a reset. Logic must not do that by itself."""
    return point._replace(tag=point.tag._replace(personal=True))


def under(prefix: str, points: Iterable[Point]) -> Iterator[Point]:
    """The same points, named `prefix.Name`."""
    for tag, *accessors in points:
        yield Point._make((Tag._make((f"{prefix}.{tag.name}", *tag[1:])), *accessors))


def steady(points: Iterable[Point]) -> Iterator[Point]:
    return (Point(*point[:-1], steady=True) for point in points)


class TagTable:
    """Every tag of a program, with the one path by which a write is validated and applied."""

    def __init__(self, points: Iterable[Point] = ()) -> None:
        self._points: dict[str, Point] = {}
        self._reported: dict[str, Reading] = {}
        self._moving: dict[str, Point] = {}
        self._steady: dict[str, dict[str, Point]] = {}  # by owner
        self._dirty: set[str] = set()
        self._broken: set[str] = set()
        self.add(points)

    def add(self, points: Iterable[Point], owner: str = "") -> None:
        self._dirty.add(owner)
        steady = self._steady.setdefault(owner, {})
        for point in points:
            group = steady if point.steady and owner else self._moving
            self._points[point.tag.name] = group[point.tag.name] = point

    def remove(self, names: Iterable[str], owner: str) -> None:
        del self._steady[owner]
        for name in names:
            for table in (self._points, self._moving, self._reported):
                table.pop(name, None)

    @property
    def tags(self) -> list[Tag]:
        return [point.tag for point in self._points.values()]

    def __iter__(self) -> Iterator[Point]:
        return iter(self._points.values())

    def __contains__(self, name: str) -> bool:
        return name in self._points

    def __getitem__(self, name: str) -> Point:
        try:
            return self._points[name]
        except KeyError:
            raise Refusal(Why.UNKNOWN_TAG, f"no such tag; {suggest(name, self._points)}") from None

    def read(self, name: str) -> Value:
        return self[name].read()

    def write(self, name: str, value: object, role: Role = Role.ENGINEER) -> Value:
        """Apply one write, or raise Refusal. `value` is a Refusal if it was unfit on arrival."""
        point = self[name]
        writer = point.tag.writer
        if writer is None or point.write is None:
            raise Refusal(Why.NOT_WRITABLE, "is read-only")
        if role < writer:
            raise Refusal(Why.ACCESS_DENIED, f"needs the role {writer.name.lower()}")
        if isinstance(value, Refusal):
            raise value
        point.write(accepted := point.tag.accept(value))
        return accepted

    def changes(self, dirty: Iterable[str] = ()) -> dict[str, Reading]:
        """The readings that differ from those of the last call.

        Most points are steady, and only those of the `dirty` owners are looked at.
        """
        owners, self._dirty = self._dirty.union(dirty) & self._steady.keys(), set()
        reported, changed = self._reported, {}
        for group in (self._moving, *(self._steady[owner] for owner in owners)):
            for name, point in group.items():
                reading = point.reading()
                if reading != reported.get(name):
                    changed[name] = reported[name] = reading
                    if reading[1] == INTERNAL_ERROR:
                        self._broken.add(name)
        return changed

    def source_times(self, names: Iterable[str]) -> dict[str, float]:
        """Of those that carry a device's own timestamp."""
        accessors = ((name, self._points[name].source_time) for name in names)
        return {name: time for name, read in accessors if read and (time := read()) is not None}

    def take_broken(self) -> set[str]:
        """The tags that have begun to raise an exception when they are read."""
        broken, self._broken = self._broken, set()
        return broken


def matching(pattern: str, names: list[str], kind: str = "tag") -> list[str]:
    """The names that a user means: a tag, a branch, or a pattern such as `*.PV`."""
    if name := match_name(pattern, names):
        return [name]
    globs = (pattern.casefold(), f"{pattern.casefold()}.*")
    matches = [name for name in names if any(fnmatchcase(name.casefold(), g) for g in globs)]
    if not matches:
        raise BadInput(f"there is no {kind} {quote(pattern)}; {suggest(pattern, names)}")
    return matches
