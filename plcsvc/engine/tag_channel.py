"""Inputs that come from tags. An input's quality is no better than that of its sources."""

from collections.abc import Sequence
from typing import Any, Protocol

from plcsvc.core.quality import (
    CONFIGURATION_ERROR,
    DEVICE_FAILURE,
    OUT_OF_RANGE,
    WAITING,
    grade,
    is_bad,
    is_good,
)
from plcsvc.core.table import Point
from plcsvc.engine.address import Source
from plcsvc.engine.expression import parse
from plcsvc.engine.image import CONNECTING, NOT_HEARD, Channel, DeviceImage, Problem

NO_SOURCES: frozenset[str] = frozenset()


class TagOwner(Protocol):
    name: str
    failure: Problem | None
    bad_quality_sources: frozenset[str]


class _Derived(Channel):
    """An input whose `device` is a stand-in, which is late whenever a device behind it is."""

    bad_quality_sources = NO_SOURCES  # the calculated signals that have passed on a bad quality

    def __init__(self, source: Source) -> None:
        super().__init__(source, DeviceImage(str(source)))

    def describe(self, what: str) -> Problem:
        return Problem(f"{self.address} {what}")


class TagChannel(_Derived):
    owner: TagOwner | None = None  # the block that has the tag

    def __init__(self, source: Source, reader: str) -> None:
        super().__init__(source)
        self.tag, self._reader = source.tag, reader

    def bind(self, point: Point, owner: TagOwner, devices: Sequence[DeviceImage]) -> None:
        self._point, self.owner, self._devices = point, owner, devices

    def good_value(self) -> Any:
        """Return the value if it is Good and fresh, or else None, more quickly than `refresh`."""
        if self.owner is None or self.owner.failure:
            return None
        for device in self._devices:
            if device.late or device.problem:
                return None
        value, quality = self._point.reading()
        return None if quality else value

    def refresh(self) -> None:
        if (owner := self.owner) is None:
            self.fail(CONFIGURATION_ERROR, "is no tag")
            return
        point, stand_in = self._point, self.device
        stand_in.late, stand_in.stall, connecting = False, None, False
        for device in self._devices:
            stand_in.late |= device.late
            stand_in.stall = stand_in.stall or device.stall
            connecting |= device.problem == CONNECTING
        value, quality = point.reading()
        self.receive(float(value))
        self.source_time = point.source_time() if point.source_time else None
        self.bad_quality_sources = owner.bad_quality_sources
        # A bad quality that has come round a circle to its source is ignored, or it would stay.
        trusted = is_good(quality) or self._reader in owner.bad_quality_sources
        if owner.failure:
            self.fail(DEVICE_FAILURE, f"is not kept current, because {owner.name} has failed")
        elif not trusted and quality != WAITING:
            # If a lost device is behind the tag, the reader's alarms are consequences of that loss.
            lost = next((device.name for device in self._devices if device.loss), "")
            self.quality, self.problem = quality, Problem(f"{self.tag} is {grade(quality)}", lost)
        elif connecting or not trusted:
            # A Boolean has no quality of its own, and is false until its device has answered.
            self.quality, self.problem = WAITING, NOT_HEARD


class ExpressionChannel(_Derived):
    """A calculation, with the worst quality of its tags, even of those in a branch not taken."""

    def __init__(self, source: Source, reader: str) -> None:
        super().__init__(source)
        self._expression = parse(source.expression)
        self.operands = [TagChannel(Source(tag=tag), reader) for tag in self._expression.tags]

    def refresh(self) -> None:
        values = []
        for operand in self.operands:
            if (value := operand.good_value()) is None:
                self._refresh_with_qualities()
                return
            values.append(value)
        self.device.late, self.device.stall = False, None
        self._evaluate(values)

    def _evaluate(self, values: list[float]) -> None:
        self.bad_quality_sources = NO_SOURCES
        try:
            self.set(self._expression.evaluate(values))
        except ArithmeticError as error:
            self.fail(OUT_OF_RANGE, str(error))

    def _refresh_with_qualities(self) -> None:
        stand_in = self.device
        stand_in.late, stand_in.stall = False, None
        for operand in self.operands:
            operand.refresh()
            stand_in.late |= operand.device.late
            stand_in.stall = stand_in.stall or operand.device.stall
        self._evaluate([operand.value for operand in self.operands])
        if not_good := [operand for operand in self.operands if operand.problem]:
            self.bad_quality_sources = NO_SOURCES.union(*(c.bad_quality_sources for c in not_good))
            worst = max(not_good, key=_badness)
            if is_bad(worst.quality) or not self.problem:
                self.quality, self.problem = worst.quality, worst.problem


DerivedChannel = TagChannel | ExpressionChannel


def _badness(channel: Channel) -> tuple[bool, bool]:
    """Rank a channel's quality. A known fault is worse than a device that has yet to answer."""
    return channel.problem is not NOT_HEARD, is_bad(channel.quality)
