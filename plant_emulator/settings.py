"""The plant file."""

from typing import Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from plant_emulator.models.catalogue import MODELS
from plant_emulator.models.model import Model
from plant_emulator.sensor import SensorSettings
from plcsvc.config.endpoint import Endpoint, ServerSettings
from plcsvc.core.errors import suggest
from plcsvc.core.plugins import find_class
from plcsvc.core.settings import Name, Number, Settings, Span, match_name, reject

FASTEST = 1e6


class EmulatorSettings(ServerSettings):
    endpoint: Endpoint = "opc.tcp://127.0.0.1:4841"
    speed: float = Field(1.0, gt=0, le=FASTEST)
    seed: int = Field(1, ge=0)


class UnitSettings(Settings):
    model: type[Model]
    parameters: Any = Field(default_factory=dict, validate_default=True)
    initial: dict[str, Number] = Field(default_factory=dict)
    sensors: dict[str, SensorSettings] = Field(default_factory=dict)

    @field_validator("model", mode="before")
    @classmethod
    def _find_model(cls, name: object) -> Any:
        return find_class((), name, MODELS, Model)

    @field_validator("parameters")
    @classmethod
    def _fit_the_model(cls, table: object, info: ValidationInfo) -> object:
        model = info.data.get("model")
        return model.Parameters.model_validate(table) if model else table

    @field_validator("initial")
    @classmethod
    def _name_signals(cls, table: dict[str, float], info: ValidationInfo) -> dict[str, float]:
        if (model := info.data.get("model")) is None:
            return table
        signals = {**model.states, **model.inputs}
        initial = {}
        for written, value in table.items():
            if (name := match_name(written, signals)) is None:
                reject(written, f"is neither a state nor an input; {suggest(written, signals)}")
            span = signals[name].range
            if name in model.inputs and span and not Span(*span).holds(value):
                reject(written, f"{value:g} must lie within {Span(*span)}")
            initial[name] = value
        return initial

    @model_validator(mode="after")
    def _instruments_exist(self) -> Self:
        for name in self.sensors:
            if name not in self.model.outputs:
                reject(("sensors", name), f"is not an output; {suggest(name, self.model.outputs)}")
        return self


class PlantFile(Settings):
    emulator: EmulatorSettings = Field(default_factory=EmulatorSettings)
    unit: dict[Name, UnitSettings]

    @model_validator(mode="after")
    def _has_units(self) -> Self:
        if not self.unit:
            reject("unit", "needs at least one unit, such as [unit.R1]")
        if "Sim" in self.unit:
            reject(("unit", "Sim"), "the emulator's own tags use this name; choose another")
        return self
