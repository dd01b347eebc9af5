"""Linear plants that are written in the plant file."""

from collections.abc import Mapping
from operator import mul
from random import Random
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from plant_emulator.models.model import Model, Signal, Vector, with_signals
from plcsvc.core.duration import Duration
from plcsvc.core.emulator_names import RESERVED_NAMES
from plcsvc.core.parameters import parameter
from plcsvc.core.settings import Name, Number, reject

_MOST = 50  # states, inputs or outputs

Row = Annotated[list[Number], Field(min_length=1, max_length=_MOST + 1)]
Matrix = Annotated[list[Row], Field(min_length=1, max_length=_MOST)]
Names = Annotated[list[Name], Field(max_length=_MOST)]


class _Linear(Model):
    def _adopt(self, a: Any, b: Any, c: Any, d: Any) -> None:
        self._a, self._b = np.array(a, float), np.array(b, float)
        self._rates = np.hstack([a, b]).tolist()
        self._readings = np.hstack([c, d]).tolist()

    def derivatives(self, x: Vector, u: Vector) -> Vector:
        return _product(self._rates, [*x, *u])

    def measure(self, x: Vector, u: Vector) -> Vector:
        return [y + self.parameters.offset for y in _product(self._readings, [*x, *u])]

    def dead_time(self, name: str) -> float:
        return float(self.parameters.dead_time)

    def initial_state(self, given: Mapping[str, float], u: Vector) -> Vector:
        rest = np.linalg.lstsq(self._a, -self._b @ u)[0].tolist()
        return [given.get(name, x) for name, x in zip(self.states, rest, strict=True)]


class _Shared(Model.Parameters):
    dead_time: Duration = parameter(0.0, "Dead time of every input")
    offset: float = parameter(0.0, "Added to every output")


class TransferFunction(_Linear):
    """y = offset + numerator(s)/denominator(s) · exp(−dead_time·s) · u

    Time is in seconds. It starts at rest.
    """

    inputs = {"u": Signal("Input")}
    outputs = {"y": Signal("Output")}

    class Parameters(_Shared):
        numerator: Row = parameter(..., "Coefficients, from the highest power of s")
        denominator: Row = parameter(..., "Coefficients, from the highest power of s")

        @model_validator(mode="after")
        def _is_proper(self) -> Self:
            if len(self.denominator) < 2 or not self.denominator[0]:
                reject("denominator", "needs two or more coefficients, and the first may not be 0")
            if len(self.numerator) > len(self.denominator):
                reject("numerator", "is of higher order than the denominator; add a lag to that")
            return self

    def __init__(self, parameters: Parameters, random: Random) -> None:
        super().__init__(parameters, random)
        # Observer form, whose first state is y. That keeps slow plants' states well scaled.
        poles = np.array(parameters.denominator) / parameters.denominator[0]
        zeros = np.zeros_like(poles)
        zeros[-len(parameters.numerator) :] = parameters.numerator
        zeros /= parameters.denominator[0]
        a = np.eye(len(poles) - 1, k=1)
        a[:, 0] = -poles[1:]
        b = (zeros[1:] - zeros[0] * poles[1:])[:, None]
        scale = (np.abs(poles[1:]) ** (1 / np.arange(1, len(poles)))).max() or 1.0
        weights = scale ** np.arange(len(a))[:, None]
        self._adopt(a * weights.T / weights, b / weights, np.eye(1, len(a)), [[zeros[0]]])

    @classmethod
    def shaped(cls, parameters: Parameters) -> type[Model]:
        return with_signals(cls, states=_numbered("x", len(parameters.denominator) - 1))


class StateSpace(_Linear):
    """dx/dt = A·x + B·u(t − dead_time), and y = offset + C·x + D·u(t − dead_time)

    Time is in seconds. It starts at rest, unless `initial` gives x1, x2 and so on.
    """

    class Parameters(_Shared):
        A: Matrix = parameter(..., "The state matrix, as a list of rows")
        B: Matrix = parameter(..., "A row per state, and a column per input")
        C: Matrix = parameter(..., "A row per output")
        D: Matrix | None = parameter(
            None, "A row per output, and a column per input; zero if left out"
        )
        inputs: Names = parameter([], "Names of the inputs; otherwise u, or u1, u2 and so on")
        outputs: Names = parameter([], "Names of the outputs; otherwise y, or y1, y2 and so on")

        @model_validator(mode="after")
        def _fits_together(self) -> Self:
            n, m, p = len(self.A), len(self.B[0]), len(self.C)
            for key, (rows, columns) in {
                "A": (n, n),
                "B": (n, m),
                "C": (p, n),
                "D": (p, m),
            }.items():
                if (matrix := getattr(self, key)) and [*map(len, matrix)] != [columns] * rows:
                    reject(key, f"must have {rows} rows of {columns} to fit the others")
            for key, count in (("inputs", m), ("outputs", p)):
                if len(getattr(self, key)) not in (0, count):
                    reject(key, f"must have {count} names to fit the matrices")
            names = [*(self.inputs or _numbered("u", m)), *(self.outputs or _numbered("y", p))]
            if len(set(names) - RESERVED_NAMES) < len(names):
                reject((), f"give each signal its own name, and none of {sorted(RESERVED_NAMES)}")
            return self

    def __init__(self, parameters: Parameters, random: Random) -> None:
        super().__init__(p := parameters, random)
        self._adopt(p.A, p.B, p.C, p.D or np.zeros((len(p.C), len(p.B[0]))))

    @classmethod
    def shaped(cls, parameters: Parameters) -> type[Model]:
        p = parameters
        return with_signals(
            cls,
            states=_numbered("x", len(p.A)),
            inputs=p.inputs or _numbered("u", len(p.B[0])),
            outputs=p.outputs or _numbered("y", len(p.C)),
        )


def _product(rows: list[list[float]], vector: Vector) -> Vector:
    return [sum(map(mul, row, vector)) for row in rows]


def _numbered(letter: str, count: int) -> list[str]:
    plain = count == 1 and letter != "x"
    return [letter] if plain else [f"{letter}{number + 1}" for number in range(count)]
