"""Split range by selection: a measured value picks both the law and the actuator."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from pydantic import Field, model_validator

from plcsvc.core.errors import quote, suggest
from plcsvc.core.settings import Name, Scale, Settings, Span, reject
from plcsvc.core.table import Point
from plcsvc.core.tags import Refusal, Why
from plcsvc.loop.image import Wiring
from plcsvc.loop.measurement import Measurement
from plcsvc.loop.signals import Address, Analogue, MeasurementSettings
from plcsvc.loop.stage import Actuator, Stage


class BranchSettings(Address):
    raw: Scale | None = None
    controller: str
    idle: float  # where the actuator waits while another branch is active
    above: float | None = None  # absent on the lowest branch


class SelectorSettings(Settings):
    measurement: MeasurementSettings | None = None  # the loop's PV unless given
    hysteresis: float = Field(gt=0)
    branches: dict[Name, BranchSettings]

    @model_validator(mode="after")
    def _covers_every_value_once(self) -> Self:
        thresholds = [branch.above for branch in self.branches.values()]
        if len(thresholds) < 2 or thresholds.count(None) != 1:
            reject("branches", "needs two or more, each with `above` except the lowest")
        if len(set(thresholds)) < len(thresholds):
            reject("branches", "two have the same `above`; give each its own")
        return self


@dataclass
class Branch:
    name: str
    controller: str
    idle: float
    above: float
    actuator: Actuator


class Selector(Stage):
    def __init__(
        self, settings: SelectorSettings, span: Span, unit: str, pv: Measurement, wiring: Wiring
    ) -> None:
        branches = []
        for name, branch in settings.branches.items():
            address = {key: getattr(branch, key) for key in ("device", "node", "index", "raw")}
            actuator = Actuator(Analogue(**address, range=span, unit=unit), branch.idle, wiring)
            above = -math.inf if branch.above is None else branch.above
            branches.append(Branch(name, branch.controller, branch.idle, above, actuator))
        super().__init__([branch.actuator for branch in branches])
        self.measurement = Measurement(settings.measurement, wiring) if settings.measurement else pv
        self.branches = sorted(branches, key=lambda branch: branch.above)
        self._margin = settings.hysteresis / 2
        self.active = self.branches[0]

    def first_branch(self) -> Branch:
        """With nothing measured, the one that someone left working."""
        if self.measurement.problem:
            return max(self.branches, key=lambda b: abs(b.actuator.position() - b.idle))
        return self._holding(self.measurement.value)

    def next_branch(self) -> Branch:
        value, active = self.measurement.value, self.active
        higher, lower = self._holding(value - self._margin), self._holding(value + self._margin)
        if higher.above > active.above:
            return higher
        return lower if lower.above < active.above else active

    def named(self, name: str) -> Branch:
        for branch in self.branches:
            if branch.name == name:
                return branch
        remedy = suggest(name, (branch.name for branch in self.branches))
        raise Refusal(Why.OUT_OF_RANGE, f"there is no branch {quote(name)}; {remedy}")

    def position(self) -> float:
        return self.active.actuator.position()

    def drive(self, out: float) -> None:
        for branch in self.branches:
            branch.actuator.drive(out if branch is self.active else branch.idle)

    def points(self) -> Iterator[Point]:
        for branch in self.branches:
            yield branch.actuator.point(branch.name)

    def _holding(self, value: float) -> Branch:
        return next(branch for branch in reversed(self.branches) if value >= branch.above)
