"""An `[mpc.NAME]` table."""

from collections.abc import Iterator
from typing import Literal, Self

from pydantic import model_validator

from plcsvc.control.predictive.path import PathParameters
from plcsvc.core.duration import Duration
from plcsvc.core.errors import suggest
from plcsvc.core.settings import Band, Key, Name, Span, reject, setting
from plcsvc.engine.address import Address
from plcsvc.engine.condition import ConditionSettings
from plcsvc.parts.alarm_settings import BlockAlarmTable, SignalAlarmTable
from plcsvc.parts.interlocks import TripSettings
from plcsvc.parts.out_settings import OutSettings
from plcsvc.parts.recovery import FaultSettings
from plcsvc.parts.setpoint import SetpointSettings
from plcsvc.parts.signals import MeasurementSettings, require_inside

NOT_ENABLED = "it is not enabled"  # An output that is left out for this reason is not abnormal.
WEIGHTS = Span(1e-30, 1e30)
_MOST_SIGNALS = 10  # of each kind
_MOST_SAMPLES = 300  # in the horizon
_LEAST_SEEN = 5  # The horizon must show this many samples of every path's response.


class EnabledSettings(ConditionSettings):
    hysteresis: float = setting(
        0.0, "The width of a band that lies evenly about `above` or `below`", ge=0
    )

    @model_validator(mode="after")
    def _has_a_threshold(self) -> Self:
        if self.hysteresis and (self.above is None) == (self.below is None):
            reject("hysteresis", "needs either `above` or `below`; give one of them")
        return self


class ManipulatedSettings(OutSettings):
    move_weight: float | None = setting(
        None,
        "The cost of moving it. More is calmer and more robust",
        otherwise="such that the process settles in about one horizon, given the `weight`s",
        ge=WEIGHTS.low,
    )
    enabled: EnabledSettings | None = setting(
        None, "The plan may move it only while this holds", otherwise="always"
    )
    idle: float | None = setting(
        None, "Where it goes while it is not enabled", otherwise="it holds"
    )

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for key in self.model_fields_set & {"ceiling_of", "floor_of"}:
            remedy = "use `setpoint_of`, and give the signal to be protected `limits`"
            reject(key, f"a predictive block cannot be an override; {remedy}")
        self.require_one_way(())
        if self.idle is not None and not self.enabled:
            reject("idle", "is for when `enabled` does not hold; add that, or remove it")
        bounds = self.limits or self.range, "limits" if self.limits else "range"
        require_inside("idle", self.idle, *bounds)
        return self


class ControlledSettings(MeasurementSettings, SetpointSettings):
    weight: float = setting(
        1.0,
        "The cost of its error. If the signals have very different units, give each 1 over the "
        "square of an error that matters. Beyond a ratio of about 10,000 on that scale, "
        "rounding weakens the others' limits",
        ge=WEIGHTS.low,
    )
    limits: Band | None = setting(
        None,
        "The plan keeps PV between these if it can. With `limits` and no `sp`, PV may lie "
        "anywhere between them",
    )
    rank: int = setting(
        1,
        "Where limits conflict, those with the higher number give way. Every limit comes before "
        "every setpoint",
        ge=1,
        le=100,
    )
    load_time: Duration | None = setting(
        None,
        "How fast an unmeasured load is recognised. Shorter is firmer, and less robust. It "
        "matters only if it is shorter than the slowest lag",
        otherwise="about half the horizon",
        gt=0,
    )
    alarms: SignalAlarmTable = setting(SignalAlarmTable, "The settings of its alarms")

    @property
    def has_setpoint(self) -> bool:
        """True unless the table gives `limits` and none of the keys of a setpoint."""
        return not self.limits or bool(self.model_fields_set & SetpointSettings.model_fields.keys())

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        self.require_setpoints_within(self.range, "range")
        require_inside("limits", self.limits, self.range, "range")
        self.alarms.require_within(self.range, "range")
        if "rank" in self.model_fields_set and not self.limits:
            reject("rank", "says whose `limits` give way first; add those, or remove it")
        if self.alarms.deviation and not self.has_setpoint:
            reject(("alarms", "deviation"), "needs a setpoint; add `sp`, or remove it")
        return self


class MpcSettings(FaultSettings):
    """Predictive blocks, each for several outputs and measurements that interact."""

    mode: Literal["off", "manual", "auto"] = setting("manual", "The mode at the first start")
    normal_modes: tuple[Literal["off", "manual", "auto"], ...] = setting(
        ("auto",), "In any other mode, the page shows the block as abnormal"
    )
    sample_period: Duration = setting(
        ..., "The time from one plan to the next. It is at least the scan", gt=0
    )
    horizon: Duration = setting(
        ...,
        "How far the plan looks ahead: at most 300 samples, and 5 samples longer than every "
        "dead time. Let it cover the time that the controlled process should take to settle",
        gt=0,
    )
    solve_timeout: Duration | None = setting(
        None, "A solve that takes longer than this is a fault", otherwise="3 samples", gt=0
    )
    manipulated: dict[Name, ManipulatedSettings] = setting(
        ..., "The outputs that it moves: 1 to 10"
    )
    controlled: dict[Name, ControlledSettings] = setting(
        ..., "The measurements that it controls: 1 to 10"
    )
    disturbances: dict[Name, MeasurementSettings] = setting(
        dict, "Up to 10 measurements that affect the process, but that it cannot move"
    )
    model: dict[Name, dict[Name, PathParameters]] = setting(
        ...,
        "`model.CONTROLLED.INPUT` is the path from a manipulated variable or a disturbance to a "
        "controlled variable. A path that is left out has no effect",
    )
    interlocks: dict[Name, TripSettings] = setting(
        dict, "Conditions that send every output to its `safe` value"
    )
    alarms: BlockAlarmTable = setting(BlockAlarmTable, "The settings of its alarms")

    @property
    def samples(self) -> int:
        return round(self.horizon / self.sample_period)

    @property
    def inputs(self) -> list[str]:
        """The names of the model's inputs, in the order of its columns."""
        return [*self.manipulated, *self.disturbances]

    @property
    def longest_dead_time(self) -> float:
        return max(path.dead_time for row in self.model.values() for path in row.values())

    def writes(self) -> Iterator[tuple[Key, Address]]:
        for name, each in self.manipulated.items():
            if not each.target:
                yield ("manipulated", name), each.actuator

    @model_validator(mode="after")
    def _is_of_a_size_to_solve(self) -> Self:
        for key in ("manipulated", "controlled", "disturbances"):
            if len(signals := getattr(self, key)) > _MOST_SIGNALS:
                reject(key, f"has more than {_MOST_SIGNALS} signals; split the block in two")
            if not signals and key != "disturbances":
                reject(key, "needs a signal; add one")
        if self.horizon > (_MOST_SAMPLES + 0.49) * self.sample_period:
            remedy = f"shorten it, or make sample_period {self.horizon / _MOST_SAMPLES:.3g} s"
            reject("horizon", f"is more than {_MOST_SAMPLES} samples; {remedy}")
        return self

    @model_validator(mode="after")
    def _model_joins_every_signal(self) -> Self:
        for name in self.disturbances.keys() & self.manipulated.keys():
            reject(("disturbances", name), "a manipulated variable has this name too; rename one")
        for output, paths in self.model.items():
            if output not in self.controlled:
                remedy = suggest(output, self.controlled)
                reject(("model", output), f"is not a controlled variable; {remedy}")
            for name in (name for name in paths if name not in self.inputs):
                problem = "is neither a manipulated variable nor a disturbance"
                reject(("model", output, name), f"{problem}; {suggest(name, self.inputs)}")
        for output in self.controlled:
            if not self.manipulated.keys() & self.model.get(output, {}).keys():
                remedy = f"add a path such as model.{output}.{self.inputs[0]}"
                reject(("controlled", output), f"no manipulated variable moves it; {remedy}")
        for name in self.inputs:
            if not any(name in paths for paths in self.model.values()):
                kind = "manipulated" if name in self.manipulated else "disturbances"
                remedy = f"add a path such as model.{next(iter(self.controlled))}.{name}"
                reject((kind, name), f"moves nothing in the model; {remedy}")
        least = self.longest_dead_time + _LEAST_SEEN * self.sample_period
        if self.horizon < least * (1 - 1e-9):
            problem = f"must outlast every dead time by {_LEAST_SEEN} samples"
            reject("horizon", f"{problem}; make it {least:g} s or more")
        return self

    @model_validator(mode="after")
    def _knows_what_is_safe(self) -> Self:
        needs = self.reasons_for_a_safe_value() + ["there is an interlock"] * bool(self.interlocks)
        profiles = (each.profile for each in self.controlled.values() if each.profile)
        ends = [f"profile.{key} puts it Off" for p in profiles if (key := p.key_that_switches_off)]
        for name, each in self.manipulated.items():
            # Off with no safe value stops writing, which only a relay takes for off.
            if each.safe is None and (why := needs + ends * (not each.cycle)):
                reject(("manipulated", name, "safe"), f"is required when {why[0]}; add it")
        return self
