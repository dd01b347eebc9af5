"""The `[valve.NAME]` and `[motor.NAME]` tables."""

from typing import Literal

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Name, setting
from plcsvc.engine.address import Address
from plcsvc.engine.condition import ConditionSettings
from plcsvc.engine.definition import BlockSettings
from plcsvc.parts.alarm_settings import BlockAlarmTable
from plcsvc.parts.interlocks import TripSettings


class Switch(Address):
    invert: bool = setting(False, "The node is sent false to open or run, instead of true")


# The conditions that confirm on and then off, by the names of their tags.
Contacts = dict[str, ConditionSettings | None]


class EquipmentSettings(BlockSettings):
    """*On* is open or running, and *off* is closed or stopped."""

    out: Switch = setting(..., "The node that is sent true to open or run")
    confirm_time: Duration = setting(
        10.0, "The contacts must confirm a move within this time", gt=0
    )
    return_time: Duration | None = setting(
        None,
        "The contacts must confirm the move back to the safe state within this time",
        otherwise="`confirm_time`",
        gt=0,
    )
    trip_delay: Duration = setting(
        0.0, "A confirmation may be lost for this long, as when a contact bounces"
    )
    start_delay: Duration = setting(0.0, "A start is sent this long after the command")
    min_on: Duration = setting(
        0.0,
        "A command to close or stop waits until it has been open or running for this long. A "
        "safety action does not wait",
    )
    min_off: Duration = setting(
        0.0,
        "A command to open or run waits until it has been closed or stopped for this long. A "
        "restart is followed by a whole rest",
    )
    permissives: dict[Name, ConditionSettings] = setting(
        dict,
        "A start is refused unless each of these holds. Once the start has been sent, they do "
        "not matter",
    )
    interlocks: dict[Name, TripSettings] = setting(
        dict,
        "It is made safe while one of these holds, or has a bad signal. A latched one lasts "
        "until `Reset`, even if it was safe already",
    )
    alarms: BlockAlarmTable = setting(BlockAlarmTable, "The settings of its alarms")

    @property
    def safe_is_on(self) -> bool:
        return False

    @property
    def contacts(self) -> Contacts:
        raise NotImplementedError


class ValveSettings(EquipmentSettings):
    """Valves that are either open or closed."""

    opened: ConditionSettings | None = setting(None, "The contact that confirms that it is open")
    closed: ConditionSettings | None = setting(None, "The contact that confirms that it is closed")
    safe: Literal["closed", "open"] = setting("closed", "Its safe state")

    @property
    def safe_is_on(self) -> bool:
        return self.safe == "open"

    @property
    def contacts(self) -> Contacts:
        return {"Opened": self.opened, "Closed": self.closed}


class MotorSettings(EquipmentSettings):
    """Motors that either run or stand still."""

    running: ConditionSettings | None = setting(None, "The contact that confirms that it runs")

    @property
    def contacts(self) -> Contacts:
        return {"Running": self.running, "Stopped": None}
