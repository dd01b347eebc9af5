"""A `[batch.NAME]` table."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Key, Name, Number, Range, Settings, reject, setting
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
    first: Trajectory = setting(..., "Its trajectory in the first batch")
    idle: float = setting(..., "Its value between batches, outside its window and after an abort")
    hold: float | None = setting(
        None, "Its value while the batch is Held", otherwise="it stays where it is"
    )
    window: tuple[Duration, Duration] | None = setting(
        None, "The only time in the batch in which it may move", otherwise="the whole batch"
    )
    step: float = setting(
        ...,
        "A change from one batch to the next that costs as much as missing a goal by its tolerance",
        gt=0,
    )
    disturbance: float | None = setting(
        None, "How large an unforeseen offset the feedback should expect", otherwise="`step`", ge=0
    )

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
    noise: float = setting(..., "The standard deviation of the sensor's noise", gt=0)
    alarms: SignalAlarmTable = setting(SignalAlarmTable, "The settings of its alarms")

    @model_validator(mode="after")
    def _alarms_fit(self) -> Self:
        self.alarms.require_within(self.range, "range")
        return self


class TrackedSettings(OutputSettings):
    reference: Trajectory = setting(..., "The trajectory to follow")
    tolerance: float = setting(..., "An RMS error that would be acceptable", gt=0)


class MonitoredSettings(OutputSettings):
    every: Duration | None = setting(
        None,
        "An analyser's cycle, counted from the start of the batch",
        otherwise="it is continuous",
        gt=0,
    )
    delay: Duration = setting(0.0, "How late the analyser reports. It needs `every`")

    @model_validator(mode="after")
    def _has_no_deviation(self) -> Self:
        if self.alarms.deviation:
            reject(("alarms", "deviation"), "needs a `reference`; use `high` and `low` instead")
        return self


class ResultSettings(Source):
    counter: Source | None = setting(
        None, "A signal that changes with each result. Give it if two results can be equal"
    )


class QualitySettings(Settings):
    target: float = setting(..., "The goal")
    tolerance: float = setting(..., "A miss that would be acceptable", gt=0)
    unit: str = setting("", "The engineering unit", max_length=40)
    range: Range = setting(..., "What a result may be")
    source: ResultSettings | None = setting(
        None, "Where the laboratory's result is read", otherwise="an operator types it in"
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        require_inside("target", self.target, self.range, "range")
        return self


class BatchSettings(BlockSettings):
    """Batch units, which learn their trajectories from batch to batch."""

    duration: Duration = setting(
        ..., "The length of a batch: a whole number of sample periods", gt=0
    )
    sample_period: Duration = setting(
        ...,
        "The time between two samples. A batch may have 500 samples, and 1,500 samples times "
        "inputs",
        gt=0,
    )
    model: str = setting(
        ..., "The model file, which `plcsvc batch` writes: JSON, with a format version"
    )
    repeat: int = setting(1, "How many batches one Start runs", ge=1, le=1_000_000)
    autostart: bool = setting(False, "Start by itself, if it has never run a batch")
    wait_for_lab: Duration = setting(
        0.0, "How long the next batch waits for the last one's results"
    )
    longest_gap: Duration | None = setting(
        None,
        "A tracked output that is missing for longer than this spoils the batch",
        otherwise="5 samples",
    )
    run: Address | None = setting(None, "A node that is written 1 during a batch, and 0 otherwise")
    ready: Source | None = setting(None, "A batch begins only while this signal is 1")
    interlocks: dict[Name, TripSettings] = setting(
        dict, "Conditions that send the inputs to `idle`, and hold the batch until `Resume`"
    )
    alarms: BlockAlarmTable = setting(BlockAlarmTable, "The settings of its alarms")
    inputs: dict[Name, InputSettings] = setting(
        ..., "The inputs of the process, whose trajectories it learns", min_length=1
    )
    tracked: dict[Name, TrackedSettings] = setting(
        dict, "Measurements that are to follow a trajectory"
    )
    monitored: dict[Name, MonitoredSettings] = setting(
        dict, "Measurements that have no goal, and only inform the filter"
    )
    quality: dict[Name, QualitySettings] = setting(
        dict, "Results that are known only after the batch"
    )

    @property
    def steps(self) -> int:
        return round(self.duration / self.sample_period)

    @property
    def measured(self) -> dict[str, OutputSettings]:
        return {**self.tracked, **self.monitored}

    @property
    def layout(self) -> dict[str, Any]:
        """The shape that a model or a record must have to fit these settings."""
        return {
            "sample_period": self.sample_period,
            "steps": self.steps,
            "inputs": list(self.inputs),
            "outputs": list(self.measured),
            "qualities": list(self.quality),
        }

    def branches(self) -> Iterator[tuple[str, OutputSettings]]:
        """Yield the measured signals in order, each with its branch of tags."""
        yield from ((f"Tracked.{name}", each) for name, each in self.tracked.items())
        yield from ((f"Monitored.{name}", each) for name, each in self.monitored.items())

    @model_validator(mode="after")
    def _has_a_goal_and_distinct_names(self) -> Self:
        if not self.tracked and not self.quality:
            reject("tracked", "there is nothing to control; add a tracked output or a quality")
        names = [*self.inputs, *self.tracked, *self.monitored, *self.quality, "batch", "time"]
        if repeated := next((name for name in names if names.count(name) > 1), None):
            reject((), f"the name {repeated!r} is taken; give each signal its own")
        return self

    @model_validator(mode="after")
    def _is_of_a_size_to_solve(self) -> Self:
        if self.duration / self.sample_period > min(MOST_SAMPLES, MOST_MOVES / len(self.inputs)):
            most = f"{MOST_SAMPLES} samples, and {MOST_MOVES} samples times inputs"
            reject("sample_period", f"a batch may have {most}; lengthen it")
        return self

    @model_validator(mode="after")
    def _times_fit_the_samples(self) -> Self:
        period = self.sample_period
        multiples: dict[Key, float | None] = {("duration",): self.duration}
        for name, output in self.monitored.items():
            multiples["monitored", name, "every"] = output.every
            if output.delay and not output.every:
                reject(("monitored", name, "every"), "is required with `delay`; add it")
        for key, time in multiples.items():
            if time and abs(time / period - max(round(time / period), 1)) > 1e-6:
                reject(key, f"must be a whole number of sample periods of {period:g} s")
        for name, each in self.inputs.items():
            if each.window and min(each.window[1], self.duration) - each.window[0] < period:
                reject(("inputs", name, "window"), "must hold at least one sample of the batch")
        return self
