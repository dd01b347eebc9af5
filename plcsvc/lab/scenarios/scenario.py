"""The scenario file: a controller, a plant, what happens to them, and what must hold."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from plcsvc.core.duration import Duration, parse_duration
from plcsvc.core.errors import BadInput
from plcsvc.core.settings import Range, Settings, flattened, reject
from plcsvc.files.document import Document
from plcsvc.lab.scenarios.expectations import Expectation

PLANT = "plant"  # the prefix of the plant's tags
MOST_RUNS = 10_000

_Seed = Annotated[int, Field(ge=0, lt=2**31)]


class Step(Settings):
    at: Duration
    set: dict[str, Any] = Field(default_factory=dict)
    kill: bool = False  # The service is killed and started again, before anything is set.

    @field_validator("set")
    @classmethod
    def _flatten(cls, table: dict[str, Any]) -> dict[str, Any]:
        return flattened(table)


class TuneSettings(Settings):
    """For `plcsvc tune`."""

    loop: str | None = None
    controller: str | None = None
    vary: dict[str, Range] = Field(default_factory=dict)
    objective: Literal["itae", "iae"] = "itae"
    max_overshoot: float | None = Field(None, ge=0)
    max_travel: float | None = Field(None, gt=0)
    method: Literal["ga", "de"] = "ga"
    generations: int = Field(50, ge=1, le=10_000)


def _ends(value: object) -> object:
    if not isinstance(value, list):
        return value
    return [parse_duration(end) if isinstance(end, str) else end for end in value]


class VarySettings(Settings):
    """For `plcsvc simulate`, which then makes many runs."""

    ranges: dict[str, Annotated[Range, BeforeValidator(_ends)]] = Field(default_factory=dict)
    seeds: tuple[_Seed, _Seed] | None = None
    runs: int | None = Field(None, ge=1, le=MOST_RUNS)

    @field_validator("ranges", mode="before")
    @classmethod
    def _flatten(cls, table: Any) -> Any:
        return flattened(table) if isinstance(table, dict) else table

    @model_validator(mode="after")
    def _varies_something(self) -> Self:
        if not (self.ranges or self.seeds):
            reject((), "needs `ranges` or `seeds`; add one, or remove the table")
        if self.seeds and self.seeds[0] > self.seeds[1]:
            reject("seeds", "must be the first and the last, like [1, 100]")
        if self.count > MOST_RUNS:
            reject("seeds", f"would make more than {MOST_RUNS:,} runs; give fewer, or give `runs`")
        return self

    @property
    def count(self) -> int:
        return self.runs or (self.seeds[1] - self.seeds[0] + 1 if self.seeds else 100)


class ScenarioFile(Settings):
    plc: str | None = None
    plant: str
    scan: Duration | None = Field(None, gt=0)
    duration: Duration = Field(gt=0)
    record: list[str] = Field(default_factory=list)
    step: list[Step] = Field(default_factory=list)
    expect: list[Expectation] = Field(default_factory=list)
    tune: TuneSettings = Field(default_factory=TuneSettings)
    vary: VarySettings | None = None

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.plc is None and self.scan is None:
            reject("scan", "is required when there is no `plc`; add one or the other")
        if self.plc is not None and self.scan is not None:
            reject("scan", "comes from the controller file when there is one; remove it here")
        end = f"is after the end, {self.duration:g} s; move it or lengthen `duration`"
        for number, step in enumerate(self.step):
            if step.at > self.duration:
                reject(("step", number, "at"), end)
            if not {"set", "kill"} & step.model_fields_set:
                reject(("step", number, "set"), "is required; add it")
            if step.kill and not (self.plc and step.at):
                remedy = "give a later `at`" if self.plc else "no other controller can be killed"
                reject(("step", number, "kill"), f"needs a `plc` that is running; {remedy}")
        for number, expectation in enumerate(self.expect):
            for key, time in expectation.times().items():
                if time > self.duration:
                    reject(("expect", number, key), end)
        return self


@dataclass(frozen=True)
class Scenario:
    """A scenario with the files that it names. Plain data, so it can go to another process."""

    document: Document
    plant: Document
    plc: Document | None
    overrides: tuple[tuple[str, str], ...] = ()  # writes at time 0, from the command line

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls.of(Document.read(path))

    @classmethod
    def of(cls, document: Document) -> Self:
        if any(map(document.has, ("device", "loop", "unit"))):
            raise BadInput(document.blame("", "is not a scenario; write one that names this file"))
        settings = document.validate(ScenarioFile)

        def named(key: str, path: str) -> Document:
            if not document.resolve(path).is_file():
                problem = f"there is no file {document.resolve(path)}; paths start from this file"
                raise BadInput(document.blame(key, problem))
            return Document.read(document.resolve(path))

        plc = None if settings.plc is None else named("plc", settings.plc)
        return cls(document, named("plant", settings.plant), plc)

    @property
    def settings(self) -> ScenarioFile:
        return self.document.validate(ScenarioFile)

    def seeded(self, seed: int) -> Self:
        return replace(self, plant=self.plant.override("emulator", "seed", value=seed))


def scan_at(time: float, period: float) -> int:
    """The first scan at or after `time`, forgiving rounding."""
    return math.ceil(time / period - 1e-6)


def last_scan(duration: float, period: float) -> int:
    return math.floor(duration / period + 1e-6)
