"""Several inputs and outputs, with a simple model for each path between them."""

from collections.abc import Mapping
from random import Random
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from plant_emulator.models.model import Model, Vector, with_signals
from plcsvc.core.duration import Duration
from plcsvc.core.emulator_names import RESERVED_NAMES
from plcsvc.core.errors import suggest
from plcsvc.core.parameters import parameter
from plcsvc.core.settings import Name, Number, Settings, reject, setting

_MOST = 50  # inputs, and outputs

Lags = Annotated[
    list[Duration],
    Field(max_length=10),
    BeforeValidator(lambda v: v if isinstance(v, list) else [v]),
]


class Path(Settings):
    gain: Number = setting(..., "The steady gain")
    time_constant: Lags = setting(list, "A time constant, or a list of them")
    dead_time: Duration = setting(0.0, "The dead time")


Paths = Annotated[dict[Name, Path], Field(min_length=1)]


class TransferMatrix(Model):
    """output = offset + Σ gain · exp(−dead_time·s) / Π(1 + time_constant·s) · input

    The sum is over the paths to that output. It starts at rest.
    """

    class Parameters(Model.Parameters):
        paths: dict[Name, Paths] = parameter(
            ...,
            "OUTPUT.INPUT has `gain`, `dead_time`, and a `time_constant` or a list of them",
            min_length=1,
            max_length=_MOST,
        )
        offsets: dict[Name, Number] = parameter({}, "By output: its value when every input is 0")

        @property
        def input_names(self) -> list[str]:
            return list(dict.fromkeys(name for paths in self.paths.values() for name in paths))

        @model_validator(mode="after")
        def _names_its_signals_well(self) -> Self:
            if len(inputs := self.input_names) > _MOST:
                reject("paths", f"has more than {_MOST} inputs; make several units of it")
            for name in set(inputs) & self.paths.keys():
                reject("paths", f"{name} is both an output and an input; rename one")
            for name in {*inputs, *self.paths} & RESERVED_NAMES:
                reject("paths", f"every unit has tags named {name}; rename that signal")
            for name in self.offsets.keys() - self.paths.keys():
                reject(("offsets", name), f"is not an output; {suggest(name, self.paths)}")
            return self

    parameters: Parameters

    def __init__(self, parameters: Parameters, random: Random) -> None:
        super().__init__(parameters, random)
        rows = enumerate(parameters.paths.values())
        self._paths = [(row, name, path) for row, paths in rows for name, path in paths.items()]
        # Each lag follows the one before it. Places count through the states, and then the inputs.
        self._lags: list[tuple[int, float]] = []
        self._ends: list[int] = []
        states = sum(bool(lag) for _, _, path in self._paths for lag in path.time_constant)
        for number, (_, _, path) in enumerate(self._paths):
            place = states + number
            for lag in filter(None, path.time_constant):
                self._lags.append((place, lag))
                place = len(self._lags) - 1
            self._ends.append(place)

    @classmethod
    def shaped(cls, parameters: Parameters) -> type[Model]:
        return with_signals(cls, states=(), inputs=parameters.input_names, outputs=parameters.paths)

    def taps(self) -> list[tuple[str, float]]:
        return [(name, path.dead_time) for _, name, path in self._paths]

    def initial_state(self, given: Mapping[str, float], u: Vector) -> Vector:
        paths = zip(self._paths, u, strict=True)
        return [value for (_, _, path), value in paths for lag in path.time_constant if lag]

    def derivatives(self, x: Vector, u: Vector) -> Vector:
        values = [*x, *u]
        return [
            (values[source] - own) / lag for (source, lag), own in zip(self._lags, x, strict=True)
        ]

    def measure(self, x: Vector, u: Vector) -> Vector:
        values = [*x, *u]
        outputs = [self.parameters.offsets.get(name, 0.0) for name in self.outputs]
        for (row, _, path), end in zip(self._paths, self._ends, strict=True):
            outputs[row] += path.gain * values[end]
        return outputs
