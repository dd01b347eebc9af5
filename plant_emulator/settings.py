"""The plant file."""

from functools import cached_property
from math import inf
from typing import Annotated, Any, Self

from pydantic import ValidationInfo, field_validator, model_validator

from plant_emulator.actuator import ActuatorSettings
from plant_emulator.fmu.description import describe_fmu
from plant_emulator.fmu.model import Fmu
from plant_emulator.link import LinkSettings
from plant_emulator.modbus.settings import FaceSettings
from plant_emulator.models.catalogue import MODELS
from plant_emulator.models.model import Model
from plant_emulator.models.stepped import SteppedModel
from plant_emulator.sensor import SensorSettings
from plcsvc.core.duration import Duration
from plcsvc.core.errors import quote, suggest
from plcsvc.core.plugins import find_class
from plcsvc.core.settings import (
    DOTTED_KEYS,
    UNSAID,
    Name,
    Number,
    Settings,
    Span,
    match_name,
    reject,
    setting,
)
from plcsvc.core.speed import Speed
from plcsvc.host.endpoint import Endpoint
from plcsvc.security.settings import ServerSettings

_SHORTEST_STEP = 1e-6  # seconds


class EmulatorSettings(ServerSettings):
    endpoint: Endpoint = setting(
        "opc.tcp://127.0.0.1:4841",
        "Where controllers connect. An address other than loopback needs `security`, or "
        "`insecure = true`",
    )
    speed: Speed = setting(
        1.0, 'Process seconds per wall second, or "lockstep" to let the controller advance the time'
    )
    seed: int = setting(1, "All that is random comes from this", ge=0, lt=2**31)
    state_dir: str = setting("emulator-state", "The folder for certificates and users")
    watchdog: Duration = setting(
        2.0, "The longest wall time that one call into a model may take", ge=0.2, le=3600
    )
    connect_period: Duration = setting(
        0.1,
        "How often the signals of `connect` are sampled. Keep it short beside the units' time "
        "constants",
        ge=0.001,
    )


class UnitSettings(Settings):
    # This comes first, because the description in an FMU gives the model its shape.
    file: Any = setting(None, 'The FMU, with `model = "fmu"`')
    model: type[Model] = setting(..., 'A built-in model, or your own class as "module:Class"')
    step_size: Duration | None = setting(
        None,
        "The step of an FMU or a `SteppedModel`",
        otherwise="the model's own; for an FMU at most 100 ms",
        ge=_SHORTEST_STEP,
    )
    parameters: Any = setting(dict, "The parameters of the model", validate_default=True)
    initial: Annotated[dict[str, Number], DOTTED_KEYS] = setting(
        dict, "The first values of states and inputs, by name"
    )
    sensors: dict[str, SensorSettings] = setting(dict, "The imperfections of each output's sensor")
    actuators: dict[str, ActuatorSettings] = setting(
        dict, "The imperfections of each input's actuator"
    )
    link: LinkSettings = setting(
        LinkSettings, "The imperfections of the link, for all of the unit's signals"
    )
    connect: dict[str, str] = setting(
        dict,
        'Inputs that follow the true value of another unit\'s output, such as `{ u = "R1.y" }`',
    )

    @cached_property
    def shape(self) -> type[Model]:
        return self.model.shaped(self.parameters)

    @property
    def is_stepped(self) -> bool:
        return issubclass(self.model, SteppedModel)

    @field_validator("file")
    @classmethod
    def _describe_the_fmu(cls, path: object, info: ValidationInfo) -> Any:
        if not isinstance(path, str):
            raise ValueError(f'must be a path like "Tank.fmu", not {quote(path)}')
        assert info.context
        return describe_fmu(info.context.resolve(path))

    @field_validator("model", mode="before")
    @classmethod
    def _find_model(cls, name: object, info: ValidationInfo) -> Any:
        model = find_class((), name, MODELS, Model)
        if "file" not in info.data:  # `file` has its own error, and all else depends on it.
            reject((), UNSAID)
        if issubclass(model, Fmu) != bool(info.data["file"]):
            reject((), '`file = "Tank.fmu"` and `model = "fmu"` go together; give both or neither')
        return model.described_by(info.data["file"]) if info.data["file"] else model

    @field_validator("sensors", "actuators", mode="before")
    @classmethod
    def _dots_need_quotes(cls, table: Any) -> Any:
        """TOML reads an unquoted tank.level as nested tables. An instrument's keys have none."""
        for name, keys in table.items() if isinstance(table, dict) else ():
            for key, value in keys.items() if isinstance(keys, dict) else ():
                if isinstance(value, dict):
                    reject(name, f"a signal with dots needs quotes, like {quote(f'{name}.{key}')}")
        return table

    @field_validator("parameters")
    @classmethod
    def _fit_the_model(cls, table: object, info: ValidationInfo) -> object:
        model = info.data.get("model")
        return model.Parameters.model_validate(table) if model else table

    @field_validator("initial")
    @classmethod
    def _name_signals(cls, table: dict[str, float], info: ValidationInfo) -> dict[str, float]:
        if not {"model", "parameters"} <= info.data.keys():
            return table
        model = info.data["model"].shaped(info.data["parameters"])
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
        inputs, outputs = self.shape.inputs, self.shape.outputs
        if self.step_size and not self.is_stepped:
            reject("step_size", "is for an FMU or a SteppedModel; this model needs none")
        size = self.step_size or getattr(self.shape, "step_size", None)
        if self.is_stepped and not (isinstance(size, int | float) and _SHORTEST_STEP <= size < inf):
            problem = f"the model's own is {quote(size)}, and not {_SHORTEST_STEP:g} s or more"
            reject("step_size", f'{problem}; give one here, like "10ms"')
        for key, known in (("sensors", outputs), ("actuators", inputs), ("connect", inputs)):
            for name in getattr(self, key).keys() - known.keys():
                kind = "output" if known is outputs else "input"
                reject((key, name), f"is not an {kind}; {suggest(name, known)}")
        for name, actuator in self.actuators.items():
            key, span = "fail_safe", inputs[name].range
            if key in actuator.model_fields_set and not actuator.fail_after:
                reject(("actuators", name, key), 'would never apply; add fail_after = "1s"')
            if actuator.fail_after and span and not Span(*span).holds(actuator.fail_safe):
                reject(("actuators", name, key), f"must lie within {Span(*span)}")
        return self


class PlantFile(Settings):
    emulator: EmulatorSettings = setting(
        EmulatorSettings, "The emulator's clock and its OPC UA server"
    )
    modbus: FaceSettings | None = setting(None, "Serves the same plant over Modbus TCP")
    unit: dict[Name, UnitSettings] = setting(..., "The units of the plant, each with a model")

    @model_validator(mode="after")
    def _has_units(self) -> Self:
        if not self.unit:
            reject("unit", "needs at least one unit, such as [unit.R1]")
        if "Sim" in self.unit:
            reject(("unit", "Sim"), "the emulator's own tags use this name; choose another")
        outputs = {
            f"{n}.{output}" for n, unit in self.unit.items() for output in unit.shape.outputs
        }
        for name, unit in self.unit.items():
            for signal, source in unit.connect.items():
                if source not in outputs:
                    remedy = suggest(source, sorted(outputs))
                    reject(
                        ("unit", name, "connect", signal), f"{quote(source)} is no output; {remedy}"
                    )
        return self
