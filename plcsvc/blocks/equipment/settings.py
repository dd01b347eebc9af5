"""The `[valve.NAME]` and `[motor.NAME]` tables."""

from typing import Literal, NamedTuple

from pydantic import Field

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Name
from plcsvc.engine.address import Address
from plcsvc.engine.condition import ConditionSettings
from plcsvc.engine.definition import BlockSettings
from plcsvc.parts.alarm_settings import BlockAlarmTable
from plcsvc.parts.interlocks import TripSettings


class Switch(Address):
    invert: bool = False


class Contacts(NamedTuple):
    """The conditions that confirm each state, by the names of their tags."""

    on: tuple[str, ConditionSettings | None]
    off: tuple[str, ConditionSettings | None]


class EquipmentSettings(BlockSettings):
    """*On* is open or running, and *off* is closed or stopped."""

    out: Switch
    confirm_time: Duration = Field(10.0, gt=0)
    return_time: Duration | None = Field(None, gt=0)
    trip_delay: Duration = 0.0
    start_delay: Duration = 0.0
    min_on: Duration = 0.0
    min_off: Duration = 0.0
    permissives: dict[Name, ConditionSettings] = Field(default_factory=dict)
    interlocks: dict[Name, TripSettings] = Field(default_factory=dict)
    alarms: BlockAlarmTable = Field(default_factory=BlockAlarmTable)

    @property
    def safe_is_on(self) -> bool:
        return False

    @property
    def contacts(self) -> Contacts:
        raise NotImplementedError


class ValveSettings(EquipmentSettings):
    opened: ConditionSettings | None = None
    closed: ConditionSettings | None = None
    safe: Literal["closed", "open"] = "closed"

    @property
    def safe_is_on(self) -> bool:
        return self.safe == "open"

    @property
    def contacts(self) -> Contacts:
        return Contacts(("Opened", self.opened), ("Closed", self.closed))


class MotorSettings(EquipmentSettings):
    running: ConditionSettings | None = None

    @property
    def contacts(self) -> Contacts:
        return Contacts(("Running", self.running), ("Stopped", None))
