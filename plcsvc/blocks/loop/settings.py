"""A `[loop.NAME]` table."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from plcsvc.blocks.loop.branch_switch import SelectorSettings
from plcsvc.blocks.loop.feedforward import FeedforwardSettings
from plcsvc.blocks.loop.no_response import NoResponseSettings
from plcsvc.blocks.loop.profile import ProfileSettings
from plcsvc.blocks.loop.ratio import RatioSettings
from plcsvc.blocks.loop.schedule import ScheduleSettings
from plcsvc.blocks.loop.split import SplitSettings
from plcsvc.control.catalogue import LAWS
from plcsvc.control.law import Law
from plcsvc.core.duration import Duration
from plcsvc.core.errors import quote, suggest
from plcsvc.core.parameters import ParameterModel, validated
from plcsvc.core.plugins import find_class
from plcsvc.core.settings import Key, Name, Range, Scale, Settings, Span, reject
from plcsvc.engine.address import Address, Node, SignalKeys
from plcsvc.engine.definition import BlockSettings
from plcsvc.engine.ports import Target
from plcsvc.parts.alarm_settings import LoopAlarmTable
from plcsvc.parts.interlocks import InterlockSettings, TrackSettings
from plcsvc.parts.signals import ActuatorSettings, Pulsed, PvSettings, Unit, require_inside


class OutSettings(SignalKeys, Pulsed):
    """OUT's scale, and where it goes unless `split` or `selector` has the actuators."""

    setpoint_of: str | None = None
    ceiling_of: str | None = None
    floor_of: str | None = None
    device: str | None = None
    node: Node | None = None
    range: Range
    unit: Unit = ""
    raw: Scale | None = None
    limits: Range | None = None
    rate: float = Field(0.0, ge=0)
    safe: float | None = None
    initial: float | None = None

    @model_validator(mode="after")
    def _within_range(self) -> Self:
        require_inside("limits", self.limits, self.range, "range")
        require_inside("safe", self.safe, self.range, "range")
        require_inside("initial", self.initial, self.range, "range")
        return self

    @property
    def target(self) -> Target | None:
        """Where it goes, if not to a device."""
        blocks = {"setpoint": self.setpoint_of, "ceiling": self.ceiling_of, "floor": self.floor_of}
        return next((Target(block, inlet) for inlet, block in blocks.items() if block), None)

    @property
    def actuator(self) -> ActuatorSettings:
        keys = ActuatorSettings.model_fields
        return ActuatorSettings.model_construct(**{key: getattr(self, key) for key in keys})


@dataclass(frozen=True)
class ControllerSettings:
    law: type[Law]
    parameters: ParameterModel
    schedule: ScheduleSettings | None = None

    @property
    def law_class(self) -> str:
        return f"{self.law.__module__}:{self.law.__qualname__}"

    @property
    def is_users_own(self) -> bool:
        return self.law_class not in LAWS.values()


class _Scheduled(Settings):
    schedule: ScheduleSettings | None = None


def _controller(table: object) -> ControllerSettings:
    if not isinstance(table, dict):
        raise ValueError(
            f"must be a table, not {quote(table)}; "
            "give each law a name, as in [loop.TIC101.controllers.main]"
        )
    key = next((key for key in table if key.lower() == "type"), "type")
    law = find_class(key, table.get(key), LAWS, Law)
    scheduled = {name: value for name, value in table.items() if name.lower() == "schedule"}
    schedule = _Scheduled.model_validate(scheduled).schedule
    rest = {name: value for name, value in table.items() if name != key and name not in scheduled}
    for name, values in schedule.values.items() if schedule else ():
        rest.setdefault(name, values[0])
    parameters = validated(law.Parameters, rest)
    if schedule:
        schedule.columns(parameters)
    return ControllerSettings(law, parameters, schedule)


class LoopSettings(BlockSettings):
    mode: Literal["off", "manual", "auto", "cascade"] = "manual"
    period: Duration = 0.0
    sp: float | None = None
    sp_limits: Range | None = None
    sp_rate: float = Field(0.0, ge=0)
    sp_tracking: bool = False
    controller: str | None = None
    action: Literal["reverse", "direct"] = "reverse"
    on_fault: Literal["hold", "safe"] = "hold"
    on_stop: Literal["hold", "safe"] | None = None
    fallback: str | None = None
    resume: Literal["auto", "manual"] = "auto"
    resume_within: Duration | None = None
    ride_through: Duration | None = None
    no_response: NoResponseSettings | None = None
    error_deadband: float = Field(0.0, ge=0)
    transfer_time: Duration | None = Field(None, gt=0)
    pv: PvSettings
    out: OutSettings
    split: dict[Name, SplitSettings] = Field(default_factory=dict)
    selector: SelectorSettings | None = None
    profile: ProfileSettings | None = None
    ratio: RatioSettings | None = None
    feedforward: FeedforwardSettings | None = None
    track: TrackSettings | None = None
    interlocks: dict[Name, InterlockSettings] = Field(default_factory=dict)
    alarms: LoopAlarmTable = Field(default_factory=LoopAlarmTable)
    controllers: dict[Name, Annotated[ControllerSettings, PlainValidator(_controller)]]

    @model_validator(mode="after")
    def _setpoints_fit(self) -> Self:
        require_inside("sp_limits", self.sp_limits, self.pv.range, "pv.range")
        limits = self.sp_limits or self.pv.range, "sp_limits" if self.sp_limits else "pv.range"
        require_inside("sp", self.sp, *limits)
        for number, segment in enumerate(self.profile.segments if self.profile else ()):
            require_inside(("profile", "segments", number, "to"), segment.to, *limits)
        self.alarms.require_within(self.pv.range, "pv.range")
        return self

    @model_validator(mode="after")
    def _bands_leave_room_to_act(self) -> Self:
        width, holdback = self.pv.range.width, self.profile.holdback if self.profile else None
        if self.error_deadband >= width:
            reject("error_deadband", "covers all of pv.range, so nothing would act; lower it")
        if self.no_response and self.no_response.by >= width:
            reject(
                ("no_response", "by"), "covers all of pv.range, so it could never trip; lower it"
            )
        if holdback and self.error_deadband >= holdback:
            remedy = "make it smaller than profile.holdback"
            reject("error_deadband", f"would hold the profile back for ever; {remedy}")
        return self

    @model_validator(mode="after")
    def _laws_exist(self) -> Self:
        if not self.controllers:
            reject("controllers", 'needs a law: add a table with type = "pid" and its kp')
        named: dict[Key, str | None] = {
            ("controller",): self.controller,
            ("fallback",): self.fallback,
        }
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
        links = [key for key in ("setpoint_of", "ceiling_of", "floor_of") if getattr(out, key)]
        ways = links + [key for key in ("split", "selector") if getattr(self, key)]
        if len(ways) > 1:
            reject("out", f"goes to both `{ways[0]}` and `{ways[1]}`; keep one")
        for key in ("device", "node", "raw", "cycle", *SignalKeys.model_fields):
            if ways and key in out.model_fields_set:
                reject(("out", key), f"has no meaning beside `{ways[0]}`; remove it here")
            if not ways and getattr(out, key) is None and key in ("device", "node"):
                reject(("out", key), "is required; add it")
        if links and out.initial is not None:
            reject(("out", "initial"), f"has no meaning beside `{links[0]}`; remove it")
        for name, branch in self.selector.branches.items() if self.selector else ():
            require_inside(
                ("selector", "branches", name, "idle"), branch.idle, out.range, "out.range"
            )
        if self.split:
            # Where no actuator moves any more, a law would wind up without being told.
            overs = [part.over for part in self.split.values()]
            covered = Span(min(o.low for o in overs), max(o.high for o in overs))
            if covered != out.range:
                reject(
                    "split", f"the `over`s reach {covered}; they must span out.range, {out.range}"
                )
        return self

    @model_validator(mode="after")
    def _knows_what_is_safe(self) -> Self:
        needs = [
            f'{key} is "safe"' for key in ("on_fault", "on_stop") if getattr(self, key) == "safe"
        ]
        for name, interlock in self.interlocks.items():
            require_inside(
                ("interlocks", name, "value"), interlock.value, self.out.range, "out.range"
            )
            needs += [f"interlock {name} has no `value`"] * (interlock.value is None)
        needs += ["`no_response` is given"] * bool(self.no_response)
        # Off with no safe value stops writing, which would leave a heater as it is.
        if self.profile and (key := self.profile.key_that_switches_off) and not self.out.cycle:
            needs.append(f"profile.{key} puts the loop Off")
        if needs and self.out.safe is None:
            reject(("out", "safe"), f"is required when {needs[0]}; add it")
        require_inside(
            ("track", "value"),
            self.track.value if self.track else None,
            self.out.range,
            "out.range",
        )
        return self

    def meaning_for_a_law(self) -> object:
        """If any of this changes, the state of a running law no longer makes sense."""
        pv, out = self.pv, self.out
        shares = {name: (share.over, share.stroke) for name, share in self.split.items()}
        outputs = [address.place for _, address in self.writes()], out.target, out.raw, shares
        return self.action, pv.place, pv.range, pv.raw, pv.wrap, out.range, outputs

    def safety_values(self) -> Iterator[float]:
        """Those that a stop or an interlock may give OUT while the loop is in Manual."""
        values = [interlock.value for interlock in self.interlocks.values()]
        values += [None] * (self.on_stop == "safe")
        for value in values:
            if (value := self.out.safe if value is None else value) is not None:
                yield value

    def writes(self) -> Iterator[tuple[Key, Address]]:
        if self.selector:
            for name, branch in self.selector.branches.items():
                yield ("selector", "branches", name), branch
        elif self.split:
            for name, part in self.split.items():
                yield ("split", name), part
        elif not self.out.target:
            yield ("out",), self.out.actuator
