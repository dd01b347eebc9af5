"""Tags bound to the objects that hold their values."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

from plcsvc.core.errors import BadInput, quote, suggest
from plcsvc.core.quality import GOOD
from plcsvc.core.settings import match_name
from plcsvc.core.tags import Kind, Refusal, Role, Tag, Value, Why

Reading = tuple[Value, int]  # a value and its quality


@dataclass(frozen=True, slots=True)
class Point:
    """A tag and its accessors. `write` gets a value that the tag accepts, and may still refuse."""

    tag: Tag
    read: Callable[[], Value]
    write: Callable[[Any], None] | None = None
    quality: Callable[[], int] | None = None

    def reading(self) -> Reading:
        return self.read(), self.quality() if self.quality else GOOD


def attribute(tag: Tag, owner: object, name: str) -> Point:
    """A tag that is simply an attribute."""
    write = None if tag.writer is None else partial(setattr, owner, name)
    return Point(tag, partial(getattr, owner, name), write)


def button(name: str, does: str, press: Callable[[], None], role: Role = Role.OPERATOR) -> Point:
    """A command as a Boolean that always reads false. HMIs write false on release: no effect."""
    tag = Tag(name, Kind.BOOLEAN, f"Write true to {does}", writer=role)
    return Point(tag, lambda: False, lambda pressed: press() if pressed else None)


def under(prefix: str, points: Iterable[Point]) -> Iterator[Point]:
    """The same points, named `prefix.Name`."""
    for point in points:
        yield replace(point, tag=replace(point.tag, name=f"{prefix}.{point.tag.name}"))


class TagTable:
    def __init__(self, points: Iterable[Point] = ()) -> None:
        self._points: dict[str, Point] = {}
        self._reported: dict[str, Reading] = {}
        self.add(points)

    def add(self, points: Iterable[Point]) -> None:
        self._points.update((point.tag.name, point) for point in points)

    def remove(self, names: Iterable[str]) -> None:
        for name in names:
            del self._points[name]
            self._reported.pop(name, None)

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

    def changes(self) -> dict[str, Reading]:
        """The readings that differ from those of the last call."""
        reported = self._reported
        changed = {
            name: reading
            for name, point in self._points.items()
            if (reading := point.reading()) != reported.get(name)
        }
        reported.update(changed)
        return changed


def matching(pattern: str, names: list[str], kind: str = "tag") -> list[str]:
    """The names that a user means: a tag, a branch, or a pattern such as `*.PV`."""
    if name := match_name(pattern, names):
        return [name]
    globs = (pattern.casefold(), f"{pattern.casefold()}.*")
    matches = [name for name in names if any(fnmatchcase(name.casefold(), g) for g in globs)]
    if not matches:
        raise BadInput(f"there is no {kind} {quote(pattern)}; {suggest(pattern, names)}")
    return matches
