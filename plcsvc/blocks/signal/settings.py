"""A `[signal.NAME]` table. A signal is analogue if it has a range, and otherwise discrete."""

from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import PlainValidator, field_validator, model_validator

from plcsvc.core.duration import Duration
from plcsvc.core.settings import LARGEST, Range, Scale, Settings, Span, match_name, reject, setting
from plcsvc.engine.address import Address
from plcsvc.engine.alarms import AlarmSettings, FaultAlarmTable
from plcsvc.engine.condition import ConditionSettings
from plcsvc.engine.definition import BlockSettings
from plcsvc.engine.expression import ExpressionText, parse
from plcsvc.parts.alarm_settings import SignalAlarmTable
from plcsvc.parts.signals import Analogue, MeasurementSettings, Unit, require_inside, switched
from plcsvc.parts.values import PlainValue, ValueSettings

_ORIGINS = "input", "expression", "value", "output"
# These keys stand beside an origin that is no table, and inside one that is.
_GO_BESIDE = {"expression": ("range", "unit", "filter", "debounce"), "value": ("range", "unit")}
_LIMITS = "high_high", "high", "low", "low_low"


class ContactSettings(ConditionSettings):
    debounce: Duration = setting(0.0, "A change counts only once it has lasted this long")


def _input(table: object) -> MeasurementSettings | ContactSettings:
    keys = table if isinstance(table, dict) else {}
    if match_name("range", keys):
        if key := match_name("debounce", keys):
            reject(key, "is for a discrete signal; use `filter`, or remove `range`")
        return MeasurementSettings.model_validate(table)
    for key in ("unit", "raw", "filter", "valid", "stale"):
        if match_name(key, keys):
            reject("range", f"is required with `{key}`, since a signal with no range is discrete")
    return ContactSettings.model_validate(table)


class OutputSettings(Address):
    range: Range | None = setting(
        None, "The two ends of the scale. An output with no range is discrete"
    )
    unit: Unit = setting("", "Analogue only: the engineering unit")
    raw: Scale | None = setting(
        None,
        "Analogue only: what the device calls the two ends of `range`. It may run backwards",
        otherwise="`range`",
    )
    invert: bool = setting(
        False, "Discrete only: the device is sent false for true, and true for false"
    )
    safe: PlainValue | None = setting(
        None, "What it is sent at a start, a stop or a fault", otherwise="it stays as it is"
    )

    @model_validator(mode="after")
    def _is_analogue_or_discrete(self) -> Self:
        if self.range is None:
            if self.unit or self.raw or self.safe not in (None, False, True):
                reject("range", "is required for a number, since an output with none is discrete")
        elif self.invert:
            reject("invert", "is for a discrete output; give `raw` the other way round instead")
        elif isinstance(self.safe, bool):
            reject("safe", "must be a number, since the output has a range")
        else:
            require_inside("safe", self.safe, self.range, "its range")
        return self

    @property
    def actuator(self) -> Analogue:
        if self.range is None:
            return switched(self, self.invert)
        keys = {"range": self.range, "unit": self.unit, "raw": self.raw, **self.signal_keys()}
        return Analogue(device=self.device, node=self.node, **keys)


class TotalSettings(Settings):
    per: Duration = setting(
        ..., 'PV is an amount in this time, such as "1h" for a flow in m³/h', gt=0
    )
    unit: Unit = setting("", 'The unit of the total, such as "m³"')
    cutoff: float = setting(0.0, "A smaller PV, of either sign, counts as none", ge=0)


class AlarmTable(SignalAlarmTable, FaultAlarmTable):
    on: AlarmSettings | None = setting(None, "A discrete signal is true. Default priority: medium")
    off: AlarmSettings | None = setting(
        None, "A discrete signal is false. Default priority: medium"
    )

    @field_validator("on", "off", mode="before")
    @classmethod
    def _true_is_enough(cls, value: Any) -> Any:
        return ({} if value else None) if isinstance(value, bool) else value


class SignalSettings(BlockSettings):
    """Single values outside any loop: inputs, outputs, calculations and settings."""

    input: Annotated[MeasurementSettings | ContactSettings | None, PlainValidator(_input)] = (
        setting(None, "PV is read. With a `range` it is a measurement, and without one a condition")
    )
    expression: ExpressionText | None = setting(
        None, "PV is calculated from tags. A result beyond `range` is still Good"
    )
    value: Any = setting(
        None,
        "PV is this value, which operators, sequences and programs may write. It is retained "
        "until the file gives another",
    )
    output: OutputSettings | None = setting(None, "PV is written to a device")
    range: Range | None = setting(None, "Beside `expression` or `value`: the two ends of the scale")
    unit: Unit = setting("", "Beside `expression` or `value`: the engineering unit")
    filter: Duration = setting(
        0.0, "Beside an analogue `expression`: the time constant of a first-order filter"
    )
    debounce: Duration = setting(
        0.0, "Beside a discrete `expression`: a change counts only once it has lasted this long"
    )
    total: TotalSettings | None = setting(
        None, "A totaliser, which adds up an analogue PV over time"
    )
    alarms: AlarmTable = setting(AlarmTable, "The settings of its alarms")

    @cached_property
    def origin(self) -> MeasurementSettings | ContactSettings | ValueSettings | OutputSettings:
        """The table that says where PV comes from, with all the keys that belong to it."""
        given = [key for key in _ORIGINS if getattr(self, key) is not None]
        if len(given) != 1:
            reject(tuple(given[1:2]), f"a signal needs exactly one of {', '.join(_ORIGINS)}")
        name, beside = given[0], _GO_BESIDE.get(given[0], ())
        keys = {k: getattr(self, k) for k in _GO_BESIDE["expression"] if k in self.model_fields_set}
        for key in keys.keys() - beside:
            reject(key, "has no meaning for a `value`" if beside else f"belongs inside `{name}`")
        if table := self.input or self.output:
            return table
        if self.expression is None:
            return ValueSettings.model_validate({"value": self.value, **keys})
        if self.range:  # An expression has no wire to break, so a result beyond the range is valid.
            keys["valid"] = -LARGEST, LARGEST
        elif parse(self.expression).is_arithmetic:
            reject("range", "is required, since the expression gives a number; add it")
        return _input({"expression": self.expression, **keys})

    @property
    def is_discrete(self) -> bool:
        if isinstance(origin := self.origin, ValueSettings):
            return isinstance(origin.value, bool)
        return self.span is None

    @property
    def span(self) -> Span | None:
        return getattr(self.origin, "range", None)

    @model_validator(mode="after")
    def _has_what_its_kind_can_have(self) -> Self:
        alarms, discrete = self.alarms, self.is_discrete
        if alarms.deviation:
            reject(("alarms", "deviation"), "needs a setpoint, which only a loop has; remove it")
        if self.total and discrete:
            reject("total", "is for an analogue signal; add a `range`, or remove it")
        for key in (key for key in _LIMITS if getattr(alarms, key) and not self.span):
            reject(("alarms", key), "needs a signal with a `range`; a discrete one has on and off")
        for key in (key for key in ("on", "off") if getattr(alarms, key) and not discrete):
            reject(("alarms", key), "is for a discrete signal; use high or low instead")
        if self.span:
            alarms.require_within(self.span, "its range")
        return self
