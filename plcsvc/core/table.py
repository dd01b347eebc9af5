"""Tags bound to the objects that hold their values."""

from collections.abc import Callable, Iterable, Iterator
from enum import Enum
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, NamedTuple

from plcsvc.core.errors import BadInput, quote, suggest_tag
from plcsvc.core.quality import GOOD, INTERNAL_ERROR
from plcsvc.core.settings import match_name
from plcsvc.core.tags import Kind, Refusal, Role, Tag, Value, Why

Reading = tuple[Value, int]  # a value and its quality


class Pace(Enum):
    """When a block's point is read to see whether it has changed."""

    MOVING = "after every scan"
    REPORTED = "when its block says that it has changed, or its steady tags are stale"
    STEADY = "when its block's state has changed"


MOVING, REPORTED, STEADY = Pace  # Python 3.11 is slow to look a member up.


class Point(NamedTuple):
    """A tag and its accessors. `write` gets only a valid value, but may still refuse it."""

    tag: Tag
    read: Callable[[], Value]
    write: Callable[[Any], None] | None = None
    quality: Callable[[], int] | None = None
    source_time: Callable[[], float | None] | None = None  # gives a device's own timestamp
    check: Callable[[Any], object] | None = None  # refuses a value beyond the present limits
    pace: Pace = Pace.MOVING

    def reading(self) -> Reading:
        """Return the value and its quality. The quality is Bad if reading raises an exception."""
        try:
            return self.read(), self.quality() if self.quality else GOOD
        except Exception:
            return self.tag.kind.type(), INTERNAL_ERROR


def attribute(tag: Tag, owner: object, name: str) -> Point:
    """Return a point that reads an attribute, and writes it if the tag is writable."""
    write = None if tag.writer is None else partial(setattr, owner, name)
    return Point(tag, partial(getattr, owner, name), write)


def button(name: str, does: str, press: Callable[[], None], role: Role = Role.OPERATOR) -> Point:
    """Return a command: a Boolean that always reads false, and acts when true is written."""
    tag = Tag(name, Kind.BOOLEAN, f"Write true to {does}", writer=role, momentary=True)
    return Point(tag, bool, partial(on_press, press))


def on_press(press: Callable[[], None], pressed: bool) -> None:
    if pressed:
        press()


def personal(point: Point) -> Point:
    """Return the point as one that only a person may write, such as the reset of a trip."""
    return point._replace(tag=point.tag._replace(personal=True))


def under(prefix: str, points: Iterable[Point]) -> Iterator[Point]:
    """Yield the same points, each named `prefix.Name`."""
    for point in points:
        yield Point(point.tag.renamed(f"{prefix}.{point.tag.name}"), *point[1:])


steady_point = partial(Point, pace=STEADY)


def steady(points: Iterable[Point]) -> Iterator[Point]:
    return paced(STEADY, points)


def paced(pace: Pace, points: Iterable[Point]) -> Iterator[Point]:
    return (point._replace(pace=pace) for point in points)


class OnDemand(partial[Iterable[Point]]):
    """Points that are not kept in memory, but made by a function whenever they are needed."""

    def __iter__(self) -> Iterator[Point]:
        return iter(self())


class TagTable:
    """Every tag of a program, with the one path by which a write is validated and applied."""

    def __init__(self, points: Iterable[Point] = ()) -> None:
        self._points: dict[str, Point] = {}
        self._reported: dict[str, Reading] = {}
        self.add(points)

    def add(self, points: Iterable[Point]) -> None:
        self._points |= {point.tag.name: point for point in points}

    @property
    def tags(self) -> list[Tag]:
        return [point.tag for point in self]

    def __iter__(self) -> Iterator[Point]:
        return iter(self._points.values())

    def __contains__(self, name: str) -> bool:
        return name in self._points

    def __getitem__(self, name: str) -> Point:
        try:
            return self._points[name]
        except KeyError:
            return self._missing(name)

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
        accepted = point.tag.accept(value)
        if point.check:
            point.check(accepted)
        point.write(accepted)
        return accepted

    def changes(self) -> dict[str, Reading]:
        """Return the readings that differ from those of the last call."""
        before = self._reported
        self._reported = now = {name: point.reading() for name, point in self._points.items()}
        return {name: reading for name, reading in now.items() if reading != before.get(name)}

    def _missing(self, name: str) -> Point:
        raise no_such_tag(name, self._points) from None


def no_such_tag(name: str, known: Iterable[str]) -> Refusal:
    return Refusal(Why.UNKNOWN_TAG, f"no such tag; {suggest_tag(name, known)}")


def matching(pattern: str, names: list[str], kind: str = "tag") -> list[str]:
    """Return the names that match a tag, a branch, or a pattern such as `*.PV`."""
    if name := match_name(pattern, names):
        return [name]
    globs = (pattern.casefold(), f"{pattern.casefold()}.*")
    matches = [name for name in names if any(fnmatchcase(name.casefold(), g) for g in globs)]
    if not matches:
        raise BadInput(f"there is no {kind} {quote(pattern)}; {suggest_tag(pattern, names)}")
    return matches
