"""An FMU as a model: its variables become signals and parameters."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from pydantic import create_model, model_validator

from plant_emulator.fmu.description import Description, Variable
from plant_emulator.fmu.process import FmuProcess
from plant_emulator.models.model import Model, Signal, Vector
from plant_emulator.models.stepped import ModelFailure, SteppedModel
from plcsvc.core.parameters import parameter
from plcsvc.core.settings import LARGEST, flattened

_TYPES = {"Boolean": bool, "String": str, "Real": float, "Float32": float, "Float64": float}
_WHOLE_NUMBERS: dict[str, tuple[float, float]] = {
    **{f"Int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32, 64)},
    **{f"UInt{bits}": (0, 2**bits - 1) for bits in (8, 16, 32, 64)},
    "Integer": (-(2**31), 2**31 - 1),
}


class _Parameters(Model.Parameters):
    @model_validator(mode="before")
    @classmethod
    def _may_have_dots(cls, table: Any) -> Any:
        return flattened(table)


class Fmu(SteppedModel):
    """The model in `file`, for co-simulation under FMI 2 or FMI 3."""

    description: ClassVar[Description]
    runs_native_code = True

    _process: FmuProcess | None = None

    @classmethod
    def described_by(cls, fmu: Description) -> "type[Fmu]":
        fields: Any = {f"p{n}": _field(each) for n, each in enumerate(fmu.parameters)}
        members = {
            "description": fmu,
            "inputs": _signals(fmu.inputs, _input_range),
            "outputs": _signals(fmu.outputs, _range),
            "states": _signals(fmu.states, _range),
            "step_size": min(fmu.step_size or cls.step_size, cls.step_size),
            "Parameters": create_model("Parameters", __base__=_Parameters, **fields),
        }
        return type(cls.__name__, (cls,), members)

    def start(self, given: Mapping[str, float], u: Vector) -> Vector:
        """Start the FMU. Only what the file gives is set, since the FMU may compute the rest."""
        fmu, self._sent = self.description, self.parameters
        chosen = self.parameters.model_fields_set
        starts = [(each, value) for key, each, value in self._parameter_values() if key in chosen]
        starts += [(each, given[each.name]) for each in fmu.states if each.name in given]
        self._process = FmuProcess(fmu, self.patience)
        return self._process.start(starts, u)

    def step(self, time: float, dt: float, u: Vector) -> Vector:
        return self.steps(round(time / dt), 1, dt, u)[1]

    def steps(self, first: int, count: int, dt: float, u: Vector) -> tuple[int, Vector]:
        if self._process is None:
            raise ModelFailure("its FMU has been closed")
        if self.parameters is not self._sent:
            sent, self._sent = self._sent, self.parameters
            values = self._parameter_values()
            self._process.tune([(each, v) for key, each, v in values if v != getattr(sent, key)])
        return self._process.step(first, count, dt, u)

    def close(self) -> None:
        if process := self._process:
            self._process = None
            process.close()

    def _parameter_values(self) -> list[tuple[str, Variable, Any]]:
        numbered = enumerate(self.description.parameters)
        return [(f"p{n}", each, getattr(self.parameters, f"p{n}")) for n, each in numbered]


def _field(variable: Variable) -> tuple[type, Any]:
    """Some FMUs let a fixed parameter be changed, which the standard forbids, so we refuse that."""
    kind = _TYPES.get(variable.type, int)
    ends = zip(("ge", "le"), _accepted(variable), strict=True) if kind in (int, float) else ()
    limits = {rule: kind(end) for rule, end in ends if abs(end) < LARGEST}
    rules = {"alias": variable.name, "frozen": not variable.is_tunable, **limits}
    default = kind() if variable.start is None else kind(variable.start)
    return kind, parameter(default, variable.description, variable.unit, **rules)


def _signals(
    variables: list[Variable], range_of: Callable[[Variable], tuple[float, float] | None]
) -> dict[str, Signal]:
    return {
        each.name: Signal(each.description, each.unit, range_of(each), float(each.start or 0.0))
        for each in variables
    }


def _accepted(variable: Variable) -> tuple[float, float]:
    """Return a variable's limits, or else its type's, beyond which a whole number wraps round."""
    low, high = _WHOLE_NUMBERS.get(variable.type, (-LARGEST, LARGEST))
    return (
        low if variable.lowest is None else variable.lowest,
        high if variable.highest is None else variable.highest,
    )


def _input_range(variable: Variable) -> tuple[float, float] | None:
    """Return the range that an input accepts, even if it has only one limit."""
    low, high = _range(variable) or _accepted(variable)
    return (low, high) if 0 < high - low < 2 * LARGEST else None


def _range(variable: Variable) -> tuple[float, float] | None:
    low, high = (0.0, 1.0) if variable.type == "Boolean" else (variable.lowest, variable.highest)
    return (low, high) if low is not None and high is not None and low < high else None
