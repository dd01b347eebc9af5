"""An alarm after a change, as the scan reports it, clients see it and the journal keeps it."""

from enum import StrEnum
from typing import NamedTuple

from plcsvc.core.quality import GOOD

PRIORITIES = "Low", "Medium", "High", "Critical"


class Action(StrEnum):
    """What has happened to an alarm. The values are part of the journal's stored format."""

    NONE = ""  # Only a detail has changed, such as its limit, or nothing at all.
    CAME = "came"
    RETURNED = "returned"
    ACKNOWLEDGED = "acknowledged"
    COMMENTED = "commented"
    SHELVED = "shelved"
    UNSHELVED = "unshelved"
    SUPPRESSED = "suppressed"
    UNSUPPRESSED = "unsuppressed"


class AlarmState(NamedTuple):
    name: str  # This is its branch of tags, such as TIC101.Alarms.High.
    source: str  # This is its block, or its device's branch.
    kind: str
    input: str  # It watches this tag of its source.
    active: bool
    acknowledged: bool
    priority: int
    message: str
    limit: float | None
    below: bool  # A deviation is downwards.
    cause: str  # It is a consequence of this other alarm.
    suppressed: bool
    shelved_for: float  # This many seconds are left.
    one_shot: bool  # The shelving ends early if the alarm returns to normal.
    max_shelve: float
    comment: str
    commenter: str
    action: Action
    user: str  # It is empty if the change came by itself.
    time: float
    since: float = 0.0  # It last came at this time.
    # The service fills in the rest.
    quality: int = GOOD  # It is Bad while the scan is down.
    event_id: str = ""

    @property
    def needs_attention(self) -> bool:
        """It is active in its own right, and nothing hides it."""
        return self.active and not (self.cause or self.suppressed or self.shelved_for)

    @property
    def stands(self) -> bool:
        """It belongs on an HMI's list."""
        return self.active or not self.acknowledged or bool(self.shelved_for)
