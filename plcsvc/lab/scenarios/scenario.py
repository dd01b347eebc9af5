"""The scenario file: a controller, a plant, what happens to them, and what must hold."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from plcsvc.core.duration import Duration, parse_duration
from plcsvc.core.errors import BadInput
from plcsvc.core.settings import DOTTED_KEYS, Range, Settings, reject, setting, unquoted
from plcsvc.files.document import Document
from plcsvc.lab.scenarios.expectations import Expectation

PLANT = "plant"  # the prefix of the plant's tags
MOST_RUNS = 10_000

_Seed = Annotated[int, Field(ge=0, lt=2**31)]


class Step(Settings):
    at: Duration = setting(..., "The step applies before the first scan at or after this time")
    set: Annotated[dict[str, Any], DOTTED_KEYS] = setting(
        dict, "The tags to write, with their values"
    )
    kill: bool = setting(
        False,
        "Before anything is set, kill the service as `kill -9` would, and start it again from "
        "its retained state",
    )


class TuneSettings(Settings):
    """The search that `plcsvc tune` makes."""

    loop: str | None = setting(None, "The loop to tune", otherwise="the only one")
    controller: str | None = setting(
        None, "Which of its laws to tune", otherwise="the selected one"
    )
    vary: dict[str, Range] = setting(
        dict,
        "The parameters to search, each with its range, such as `{ a1 = [1, 60] }`",
        otherwise="the file's numbers, from a fifth to five times",
    )
    objective: Literal["itae", "iae"] = setting("itae", "The metric that is minimised")
    max_overshoot: float | None = setting(
        None, "A limit on the overshoot, in per cent. The expectations are limits too", ge=0
    )
    max_travel: float | None = setting(None, "A limit on the output's travel, in OUT's unit", gt=0)
    method: Literal["ga", "de"] = setting(
        "ga",
        '"ga" is the genetic algorithm of Lee (2015): 40 candidates, crossover 0.9, dynamic '
        'mutation 0.05 with b = 5. "de" is scipy\'s differential evolution',
    )
    generations: int = setting(50, "How many generations the search runs", ge=1, le=10_000)


def _ends(value: object) -> object:
    if not isinstance(value, list):
        return value
    return [parse_duration(end) if isinstance(end, str) else end for end in map(unquoted, value)]


class VarySettings(Settings):
    """The variations of the plant over which `plcsvc simulate` makes many runs."""

    ranges: Annotated[dict[str, Annotated[Range, BeforeValidator(_ends)]], DOTTED_KEYS] = setting(
        dict,
        "The lowest and highest value of any number under a unit's `Parameters`, `Initial`, "
        "`Sensors`, `Actuators` or `Link`. It replaces the plant file's, so the plant starts "
        "from it. The first item of a list is `numerator.0`",
    )
    seeds: tuple[_Seed, _Seed] | None = setting(
        None,
        "The first and the last seed, such as [1, 50]. The runs take them in turn",
        otherwise="the plant's",
    )
    runs: int | None = setting(
        None, "How many runs to make", otherwise="one for each seed, or 100", ge=1, le=MOST_RUNS
    )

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
    plc: str | None = setting(
        None, "The controller file. Leave it out to drive the plant open loop"
    )
    plant: str = setting(..., "The plant file")
    scan: Duration | None = setting(
        None, "The scan period. Give it only if there is no `plc`", gt=0
    )
    duration: Duration = setting(..., "How long the run lasts", gt=0)
    record: list[str] = setting(list, "More tags, as columns for the CSV")
    step: list[Step] = setting(list, "What happens, and when")
    expect: list[Expectation] = setting(list, "What must hold")
    tune: TuneSettings = setting(TuneSettings, "What `plcsvc tune` searches for")
    vary: VarySettings | None = setting(
        None, "Makes `plcsvc simulate` run the scenario on many different plants"
    )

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
    """Return the first scan at or after `time`, forgiving rounding."""
    return math.ceil(time / period - 1e-6)


def last_scan(duration: float, period: float) -> int:
    return math.floor(duration / period + 1e-6)
