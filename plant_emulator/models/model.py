"""The contract between the emulator and a plant model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from random import Random
from typing import Any, ClassVar, NamedTuple

from plcsvc.core.parameters import ParameterModel

Vector = Sequence[float]


class Signal(NamedTuple):
    description: str = ""
    unit: str = ""
    range: tuple[float, float] | None = None  # an input refuses values outside it
    initial: float = 0.0


class Model(ABC):
    """dx/dt = derivatives(x, u) and y = measure(x, u), with time in seconds.

    x, u and y are in the order of `states`, `inputs` and `outputs`.
    """

    states: ClassVar[Mapping[str, Signal]]
    inputs: ClassVar[Mapping[str, Signal]]
    outputs: ClassVar[Mapping[str, Signal]]

    class Parameters(ParameterModel):
        """Subclass to declare the keys of `parameters`, which are also tags."""

    def __init__(self, parameters: Any, random: Random) -> None:
        self.parameters = parameters  # replaced when one is written
        self.random = random  # seeded from the plant file

    @classmethod
    def shaped(cls, parameters: Any) -> "type[Model]":
        """Return the class to run, for a model whose signals depend on its parameters."""
        return cls

    @abstractmethod
    def derivatives(self, x: Vector, u: Vector) -> Vector: ...

    def measure(self, x: Vector, u: Vector) -> Vector:
        """Return the outputs. By default each is the state of the same name."""
        return [x[place] for place in self._places]

    @cached_property
    def _places(self) -> list[int]:
        places = {name: place for place, name in enumerate(self.states)}
        return [places[name] for name in self.outputs]

    def dead_time(self, name: str) -> float:
        """Seconds until a change of the input `name` reaches the equations."""
        return 0.0

    def taps(self) -> list[tuple[str, float]] | None:
        """Return each input with its dead time, if one input acts after several dead times.

        `u` then has an entry for each of these instead.
        """
        return None

    def update(self, time: float, x: Vector, u: Vector) -> tuple[Vector, Vector, float]:
        """Discrete behaviour: the state, the inputs that really act, and when to be asked next.

        It is also asked whenever anything else happens. A switch belongs here: inside
        `derivatives` the integrator could step over it.
        """
        return x, u, math.inf

    def initial_state(self, given: Mapping[str, float], u: Vector) -> Vector:
        """Return the state at time 0, from the file's `initial` and the initial inputs."""
        return [given.get(name, signal.initial) for name, signal in self.states.items()]


def with_signals(model: type[Model], **names: Iterable[str]) -> type[Model]:
    """Return a subclass whose `states`, `inputs` or `outputs` have these names, for `shaped`."""
    signals = {key: dict.fromkeys(each, Signal()) for key, each in names.items()}
    return type(model.__name__, (model,), signals)
