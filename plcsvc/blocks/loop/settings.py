"""A `[loop.NAME]` table."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import PlainValidator, field_validator, model_validator

from plcsvc.blocks.loop.branch_switch import SelectorSettings
from plcsvc.blocks.loop.feedforward import FeedforwardSettings
from plcsvc.blocks.loop.no_response import NoResponseSettings
from plcsvc.blocks.loop.ratio import RatioSettings
from plcsvc.blocks.loop.schedule import ScheduleSettings
from plcsvc.blocks.loop.split import SplitSettings
from plcsvc.control.catalogue import LAWS, SUMMARIES
from plcsvc.control.law import Law
from plcsvc.core.duration import Duration
from plcsvc.core.errors import quote, suggest
from plcsvc.core.parameters import ParameterModel, validated
from plcsvc.core.plugins import find_class, require_no_parameter_called
from plcsvc.core.settings import Key, Name, Settings, Span, reject, setting
from plcsvc.engine.address import Address
from plcsvc.parts.alarm_settings import LoopAlarmTable
from plcsvc.parts.interlocks import InterlockSettings, TrackSettings
from plcsvc.parts.out_settings import OutSettings
from plcsvc.parts.recovery import FaultSettings
from plcsvc.parts.setpoint import SetpointSettings
from plcsvc.parts.signals import PvSettings, require_inside


@dataclass(frozen=True)
class ControllerSettings:
    law: type[Law]
    parameters: ParameterModel
    schedule: ScheduleSettings | None = None
    description: str = ""

    @property
    def summary(self) -> str:
        """The text on the law's button."""
        usual = SUMMARIES.get(self.law_class) or (self.law.__doc__ or "").strip().partition("\n")[0]
        return self.description or usual

    @property
    def law_class(self) -> str:
        return f"{self.law.__module__}:{self.law.__qualname__}"

    @property
    def is_users_own(self) -> bool:
        return self.law_class not in LAWS.values()


class LawKeys(Settings):
    """The keys of a law's table that are the loop's, and not the law's own."""

    schedule: ScheduleSettings | None = setting(
        None, "Gain scheduling: the law's parameters follow the operating point"
    )
    description: str = setting(
        "", "The text on the law's button", otherwise="a summary of the law", max_length=1000
    )


def _controller(table: object) -> ControllerSettings:
    if not isinstance(table, dict):
        raise ValueError(
            f"must be a table, not {quote(table)}; "
            "give each law a name, as in [loop.TIC101.controllers.main]"
        )
    key = next((key for key in table if key.lower() == "type"), "type")
    law = find_class(key, table.get(key), LAWS, Law)
    require_no_parameter_called(key, law, LawKeys.model_fields)
    given = {name: value for name, value in table.items() if name.lower() in LawKeys.model_fields}
    about = LawKeys.model_validate(given)
    schedule = about.schedule
    rest = {name: value for name, value in table.items() if name != key and name not in given}
    for name, values in schedule.values.items() if schedule else ():
        rest.setdefault(name, values[0])
    parameters = validated(law.Parameters, rest)
    if schedule:
        schedule.columns(parameters)
    return ControllerSettings(law, parameters, schedule, about.description)


class LoopSettings(FaultSettings, SetpointSettings):
    """Control loops, each with one measurement and one output."""

    mode: Literal["off", "manual", "auto", "cascade"] = setting(
        "manual", "The mode at the first start"
    )
    normal_modes: list[Literal["off", "manual", "auto", "cascade"]] | None = setting(
        None,
        "In any other mode, the page shows the loop as abnormal",
        otherwise='["auto"], or ["cascade"] if it has a primary or a ratio',
    )
    period: Duration = setting(
        0.0, "How often the law computes: a multiple of the scan. 0 is every scan"
    )
    controller: str | None = setting(
        None, "Which of `controllers` is selected", otherwise="the first"
    )
    action: Literal["reverse", "direct"] = setting(
        "reverse",
        'With "reverse", OUT rises while PV is below SP, as for a heater. With "direct", it falls',
    )
    fallback: str | None = setting(None, "Which of `controllers` takes over from a law that fails")
    ride_through: Duration | None = setting(
        None,
        "If PV was bad for less than this, the law goes on as if nothing had happened. An "
        "output that went safe returns at once",
        otherwise="3 periods",
    )
    no_response: NoResponseSettings | None = setting(
        None, "Makes OUT safe if full output does not move PV"
    )
    error_deadband: float = setting(
        0.0, "The law leaves OUT alone while the error is smaller than this", ge=0
    )
    transfer_time: Duration | None = setting(
        None,
        "The time in which the offset of a bumpless transfer fades",
        otherwise="50 periods",
        gt=0,
    )
    pv: PvSettings = setting(..., "The measurement")
    out: OutSettings = setting(..., "The output")
    split: dict[Name, SplitSettings] = setting(
        dict, "Split range: the actuators over which OUT is spread"
    )
    selector: SelectorSettings | None = setting(
        None, "Split range: a measured value selects both the law and the actuator"
    )
    ratio: RatioSettings | None = setting(
        None, "In Cascade, SP is a multiple of this flow, which the loop does not control"
    )
    feedforward: FeedforwardSettings | None = setting(
        None, "A measured disturbance, which is added to OUT through a gain and a lead-lag"
    )
    track: TrackSettings | None = setting(
        None, "While a condition holds, OUT follows a value or a signal"
    )
    interlocks: dict[Name, InterlockSettings] = setting(
        dict,
        "Conditions that force OUT to a value while they hold, or while their signal is bad. "
        "The first in the file wins",
    )
    alarms: LoopAlarmTable = setting(LoopAlarmTable, "The settings of its alarms")
    controllers: dict[Name, Annotated[ControllerSettings, PlainValidator(_controller)]] = setting(
        ..., "One or more control laws"
    )

    @field_validator("controller", mode="before")
    @classmethod
    def _is_not_the_law_itself(cls, value: object) -> object:
        if isinstance(value, dict):
            raise ValueError(
                "only names the selected law; move this table to `controllers.main`, "
                'as in controllers.main = { type = "pid", kp = 2 }'
            )
        return value

    @model_validator(mode="after")
    def _setpoints_fit(self) -> Self:
        self.require_setpoints_within(self.pv.range, "pv.range")
        self.alarms.require_within(self.pv.range, "pv.range")
        return self

    @model_validator(mode="after")
    def _bands_leave_room_to_act(self) -> Self:
        width, holdback = self.pv.range.width, self.profile.holdback if self.profile else None
        if self.error_deadband >= width:
            reject("error_deadband", "covers all of pv.range, so nothing would act; lower it")
        if self.no_response and self.no_response.by >= width:
            problem = "covers all of pv.range, so it could never trip; lower it"
            reject(("no_response", "by"), problem)
        if holdback and self.error_deadband >= holdback:
            remedy = "make it smaller than profile.holdback"
            reject("error_deadband", f"would hold the profile back for ever; {remedy}")
        return self

    @model_validator(mode="after")
    def _laws_exist(self) -> Self:
        if not self.controllers:
            reject("controllers", 'needs a law: add a table with type = "pid" and its kp')
        named: dict[Key, str | None] = {(k,): getattr(self, k) for k in ("controller", "fallback")}
        for name, branch in self.selector.branches.items() if self.selector else ():
            named["selector", "branches", name, "controller"] = branch.controller
        for key, law in named.items():
            if law is not None and law not in self.controllers:
                remedy = suggest(law, self.controllers)
                reject(key, f"{quote(law)} is not among the controllers; {remedy}")
        for name, each in self.controllers.items():
            if self.feedforward and not each.law.takes_feedforward:
                reject(("controllers", name), "this law would cancel feedforward; choose another")
        return self

    @model_validator(mode="after")
    def _has_one_output_stage(self) -> Self:
        out = self.out
        out.require_one_way(("out",), *(key for key in ("split", "selector") if getattr(self, key)))
        for name, branch in self.selector.branches.items() if self.selector else ():
            self._require_in_out_range(("selector", "branches", name, "idle"), branch.idle)
        if self.split:
            # Where no actuator moves any more, a law would wind up without being told.
            overs = [part.over for part in self.split.values()]
            covered = Span(min(o.low for o in overs), max(o.high for o in overs))
            if covered != out.range:
                remedy = f"they must span out.range, {out.range}"
                reject("split", f"the `over`s reach {covered}; {remedy}")
        return self

    @model_validator(mode="after")
    def _knows_what_is_safe(self) -> Self:
        needs = self.reasons_for_a_safe_value()
        for name, interlock in self.interlocks.items():
            self._require_in_out_range(("interlocks", name, "value"), interlock.value)
            needs += [f"interlock {name} has no `value`"] * (interlock.value is None)
        needs += ["`no_response` is given"] * bool(self.no_response)
        # Off with no safe value stops writing, which would leave a heater as it is.
        if self.profile and (key := self.profile.key_that_switches_off) and not self.out.cycle:
            needs.append(f"profile.{key} puts the loop Off")
        if needs and self.out.safe is None:
            reject(("out", "safe"), f"is required when {needs[0]}; add it")
        self._require_in_out_range(("track", "value"), self.track.value if self.track else None)
        return self

    def _require_in_out_range(self, key: Key, value: float | None) -> None:
        require_inside(key, value, self.out.range, "out.range")

    def meaning_for_a_law(self) -> object:
        """Return the settings that must stay the same for a law's state to remain valid."""
        pv, out = self.pv, self.out
        shares = {name: (share.over, share.stroke) for name, share in self.split.items()}
        outputs = [address.place for _, address in self.writes()], out.target, out.raw, shares
        return self.action, pv.place, pv.range, pv.raw, pv.wrap, out.range, outputs

    def writes(self) -> Iterator[tuple[Key, Address]]:
        if self.selector:
            for name, branch in self.selector.branches.items():
                yield ("selector", "branches", name), branch
        elif self.split:
            for name, part in self.split.items():
                yield ("split", name), part
        elif not self.out.target:
            yield ("out",), self.out.actuator
