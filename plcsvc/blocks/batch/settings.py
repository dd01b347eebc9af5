"""A `[batch.NAME]` table."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Key, Name, Number, Range, Settings, reject
from plcsvc.engine.address import Address, Source
from plcsvc.engine.definition import BlockSettings
from plcsvc.parts.alarm_settings import BlockAlarmTable, SignalAlarmTable
from plcsvc.parts.interlocks import TripSettings
from plcsvc.parts.signals import Analogue, MeasurementSettings, require_inside

MOST_SAMPLES = 500
MOST_MOVES = 1500  # samples times inputs: the size of the problem solved between batches


def _in_order(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if not points or any(a[0] >= b[0] for a, b in pairwise(points)):
        raise ValueError("must be a number, or [time, value] pairs in order of time")
    return points


# A constant, or points joined by straight lines.
Trajectory = Annotated[
    list[tuple[Duration, Number]],
    BeforeValidator(lambda value: value if isinstance(value, list) else [(0, value)]),
    AfterValidator(_in_order),
]


class InputSettings(Analogue):
    first: Trajectory  # in the first batch
    idle: float  # between batches, outside its window, and after an abort
    hold: float | None = None  # while Held; otherwise it stays where it is
    window: tuple[Duration, Duration] | None = None
    step: float = Field(gt=0)
    disturbance: float | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        for key in ("idle", "hold"):
            require_inside(key, getattr(self, key), self.range, "range")
        for _, value in self.first:
            require_inside("first", value, self.range, "range")
        if self.window and self.window[0] >= self.window[1]:
            reject("window", "must begin before it ends; swap the two")
        return self


class OutputSettings(MeasurementSettings):
    noise: float = Field(gt=0)
    alarms: SignalAlarmTable = Field(default_factory=SignalAlarmTable)

    @model_validator(mode="after")
    def _alarms_fit(self) -> Self:
        self.alarms.require_within(self.range, "range")
        return self


class TrackedSettings(OutputSettings):
    reference: Trajectory
    tolerance: float = Field(gt=0)


class MonitoredSettings(OutputSettings):
    every: Duration | None = Field(None, gt=0)  # an analyser's cycle; otherwise it is continuous
    delay: Duration = 0.0

    @model_validator(mode="after")
    def _has_no_deviation(self) -> Self:
        if self.alarms.deviation:
            reject(("alarms", "deviation"), "needs a `reference`; use `high` and `low` instead")
        return self


class ResultSettings(Source):
    counter: Source | None = None  # changes with each result, even an identical one


class QualitySettings(Settings):
    target: float
    tolerance: float = Field(gt=0)
    unit: str = Field("", max_length=40)
    range: Range
    source: ResultSettings | None = None  # otherwise an operator types it in

    @model_validator(mode="after")
    def _fits(self) -> Self:
        require_inside("target", self.target, self.range, "range")
        return self


class BatchSettings(BlockSettings):
    duration: Duration = Field(gt=0)
    sample_period: Duration = Field(gt=0)
    model: str
    repeat: int = Field(1, ge=1, le=1_000_000)
    autostart: bool = False
    wait_for_lab: Duration = 0.0
    longest_gap: Duration | None = None
    run: Address | None = None
    ready: Source | None = None
    interlocks: dict[Name, TripSettings] = Field(default_factory=dict)
    alarms: BlockAlarmTable = Field(default_factory=BlockAlarmTable)
    inputs: dict[Name, InputSettings] = Field(min_length=1)
    tracked: dict[Name, TrackedSettings] = Field(default_factory=dict)
    monitored: dict[Name, MonitoredSettings] = Field(default_factory=dict)
    quality: dict[Name, QualitySettings] = Field(default_factory=dict)

    @property
    def steps(self) -> int:
        return round(self.duration / self.sample_period)

    @property
    def measured(self) -> dict[str, OutputSettings]:
        return {**self.tracked, **self.monitored}

    @property
    def layout(self) -> dict[str, Any]:
        """What a model or a record must share with the settings to be of any use."""
        return {
            "sample_period": self.sample_period,
            "steps": self.steps,
            "inputs": list(self.inputs),
            "outputs": list(self.measured),
            "qualities": list(self.quality),
        }

    def branches(self) -> Iterator[tuple[str, OutputSettings]]:
        """The measured signals in order, each with its branch of tags."""
        yield from ((f"Tracked.{name}", each) for name, each in self.tracked.items())
        yield from ((f"Monitored.{name}", each) for name, each in self.monitored.items())

    @model_validator(mode="after")
    def _is_a_problem(self) -> Self:
        if not self.tracked and not self.quality:
            reject("tracked", "there is nothing to control; add a tracked output or a quality")
        names = [*self.inputs, *self.tracked, *self.monitored, *self.quality, "batch", "time"]
        if repeated := next((name for name in names if names.count(name) > 1), None):
            reject((), f"the name {repeated!r} is taken; give each signal its own")
        if self.duration / self.sample_period > min(MOST_SAMPLES, MOST_MOVES / len(self.inputs)):
            most = f"{MOST_SAMPLES} samples, and {MOST_MOVES} samples times inputs"
            reject("sample_period", f"a batch may have {most}; lengthen it")
        multiples: dict[Key, float | None] = {("duration",): self.duration}
        for name, output in self.monitored.items():
            multiples["monitored", name, "every"] = output.every
            if output.delay and not output.every:
                reject(("monitored", name, "every"), "is required with `delay`; add it")
        for key, time in multiples.items():
            if (
                time
                and abs(time / self.sample_period - max(round(time / self.sample_period), 1)) > 1e-6
            ):
                reject(key, f"must be a whole number of sample periods of {self.sample_period:g} s")
        for name, each in self.inputs.items():
            if (
                each.window
                and min(each.window[1], self.duration) - each.window[0] < self.sample_period
            ):
                reject(("inputs", name, "window"), "must hold at least one sample of the batch")
        return self
