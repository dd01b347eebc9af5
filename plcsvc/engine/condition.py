"""A test of one signal, as interlocks, tracking and the suppression of alarms use it."""

import math
from typing import Self

from pydantic import model_validator

from plcsvc.core.quality import GOOD, SENSOR_FAILURE
from plcsvc.core.settings import reject, setting
from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Tag
from plcsvc.engine.address import Source
from plcsvc.engine.image import NOT_HEARD, Channel, Problem


class ConditionSettings(Source):
    """Holds while the signal is true, unless one of these says otherwise."""

    equals: bool = setting(
        True, "The condition holds while the signal has this value. Any number but 0 counts as true"
    )
    above: float | None = setting(
        None, "The condition holds while the signal is above this. Use it instead of `equals`"
    )
    below: float | None = setting(
        None,
        "The condition holds while the signal is below this. With `above` too, it holds outside "
        "the band between them",
    )

    @model_validator(mode="after")
    def _is_one_test(self) -> Self:
        if "equals" in self.model_fields_set and {"above", "below"} & self.model_fields_set:
            reject("equals", "is for a Boolean signal; remove it, or `above` and `below`")
        if self.above is not None and self.below is not None and self.above <= self.below:
            reject("above", "is not above `below`, so this would always hold; swap them")
        return self


class Condition:
    def __init__(self, settings: ConditionSettings, channel: Channel) -> None:
        self.channel = channel
        # The settings are copied, because a model's attributes are several times slower to read.
        self._equals, self._above, self._below = settings.equals, settings.above, settings.below

    @property
    def waiting(self) -> bool:
        return self.channel.problem is NOT_HEARD

    def holds(self) -> bool | None:
        """Return whether the condition holds, or None if the signal cannot be trusted."""
        value, above, below = self.channel.value, self._above, self._below
        if self.channel.quality != GOOD or not math.isfinite(value):
            return None
        if above is None and below is None:
            return (value != 0) == self._equals
        return (above is not None and value > above) or (below is not None and value < below)

    def problem(self) -> Problem:
        """Return why the signal cannot be trusted."""
        return self.channel.problem or self.channel.describe(f"reads {self.channel.value}")

    def point(self, name: str, about: str) -> Point:
        def quality() -> int:
            return GOOD if self.holds() is not None else self.channel.quality or SENSOR_FAILURE

        return Point(Tag(name, Kind.BOOLEAN, about), lambda: bool(self.holds()), quality=quality)
