"""Split range by selection: a measured value picks both the law and the actuator."""

import math
from collections.abc import Iterator, Mapping
from typing import Self

from pydantic import model_validator

from plcsvc.core.errors import quote, suggest
from plcsvc.core.settings import Name, Scale, Settings, reject, setting
from plcsvc.core.table import Point
from plcsvc.core.tags import Refusal, Why
from plcsvc.engine.address import Address
from plcsvc.engine.part import Part, State, retained
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.actuator import Actuator
from plcsvc.parts.measurement import Measurement
from plcsvc.parts.out_settings import OutSettings
from plcsvc.parts.signals import Analogue, MeasurementSettings
from plcsvc.parts.stage import Stage


class BranchSettings(Address):
    raw: Scale | None = setting(
        None,
        "What the device calls the two ends of `out.range`. It may run backwards",
        otherwise="`out.range`",
    )
    controller: str = setting(
        ...,
        "Which of `controllers` is this branch's law. Writing the `Controller` tag changes it "
        "for the active branch",
    )
    idle: float = setting(..., "Where its actuator waits while another branch is active")
    above: float | None = setting(
        None,
        "The value of the measurement at which the branch begins. Every branch has one, except "
        "the lowest",
    )


class SelectorSettings(Settings):
    measurement: MeasurementSettings | None = setting(
        None, "The signal that selects the branch", otherwise="the loop's PV"
    )
    hysteresis: float = setting(..., "The width of the band around each threshold", gt=0)
    branches: dict[Name, BranchSettings] = setting(
        ..., "Two or more branches, each with a law and an actuator"
    )

    @model_validator(mode="after")
    def _covers_every_value_once(self) -> Self:
        thresholds = [branch.above for branch in self.branches.values()]
        if len(thresholds) < 2 or thresholds.count(None) != 1:
            reject("branches", "needs two or more, each with `above` except the lowest")
        if len(set(thresholds)) < len(thresholds):
            reject("branches", "two have the same `above`; give each its own")
        return self


class Branch(Part):
    law: str = retained("")

    def __init__(self, name: str, settings: BranchSettings, actuator: Actuator) -> None:
        super().__init__()
        self.name, self.law, self.idle = name, settings.controller, settings.idle
        self.above = -math.inf if settings.above is None else settings.above
        self.actuator = actuator


class BranchSwitch(Stage):
    active_name: str = retained("")

    def __init__(
        self, settings: SelectorSettings, out: OutSettings, measurement: Measurement, wiring: Wiring
    ) -> None:
        self._branches: dict[str, Branch] = {}
        for name, branch in settings.branches.items():
            keys = {key: getattr(branch, key) for key in ("device", "node", "raw")}
            analogue = Analogue(**keys, **branch.signal_keys(), range=out.range, unit=out.unit)
            actuator = Actuator(analogue, wiring, None if out.initial is None else branch.idle)
            actuator.output.is_continuous = True
            self._branches[name] = Branch(name, branch, actuator)
        super().__init__({name: branch.actuator for name, branch in self._branches.items()})
        self.measurement = measurement
        self.branches = sorted(self._branches.values(), key=lambda branch: branch.above)
        self.active_name = self.branches[0].name
        self._margin, self._initial = settings.hysteresis / 2, out.initial

    def parts(self) -> Mapping[str, Part | None]:
        branches = {f"branch {name}": branch for name, branch in self._branches.items()}
        return {**super().parts(), **branches}

    def load(self, state: State) -> None:
        super().load(state)
        if self.active_name not in self._branches:
            self.active_name = self.branches[0].name

    @property
    def active(self) -> Branch:
        return self._branches[self.active_name]

    def first_branch(self) -> Branch:
        """Return the branch to start with. With a bad measurement, that is the one least idle."""

        def work(branch: Branch) -> float:
            position = branch.actuator.position()
            return 0.0 if position is None else abs(position - branch.idle)

        if self.measurement.problem:
            return max(self.branches, key=work)
        return self._branch_at(self.measurement.value)

    def next_branch(self) -> Branch:
        value, active = self.measurement.value, self.active
        higher, lower = self._branch_at(value - self._margin), self._branch_at(value + self._margin)
        if higher.above > active.above:
            return higher
        return lower if lower.above < active.above else active

    def branch_called(self, name: str) -> Branch:
        if name not in self._branches:
            remedy = suggest(name, self._branches)
            raise Refusal(Why.OUT_OF_RANGE, f"there is no branch {quote(name)}; {remedy}")
        return self._branches[name]

    def position(self) -> float | None:
        if any(actuator.position() is None for actuator in self.actuators):
            return None
        actuator, output = self.active.actuator, self.active.actuator.output
        has_a_value = math.isfinite(output.value) or math.isfinite(output.accepted)
        return actuator.position() if has_a_value else self._initial

    def spread(self, out: float, safe: bool) -> list[float]:
        active = self.active
        return [out if branch is active else branch.idle for branch in self._branches.values()]

    def points(self) -> Iterator[Point]:
        for branch in self.branches:
            yield branch.actuator.point(branch.name)

    def _branch_at(self, value: float) -> Branch:
        return next(branch for branch in reversed(self.branches) if value >= branch.above)
