"""What the service and the scan process say to each other."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from plcsvc.core.alarm_state import AlarmState
from plcsvc.core.directory import Layout
from plcsvc.core.table import Reading
from plcsvc.core.tags import Refusal, Tag, User
from plcsvc.engine.block_tags import Declaration
from plcsvc.engine.context import Change
from plcsvc.engine.definition import BlockDefinition
from plcsvc.engine.plc_settings import PlcSettings
from plcsvc.host.users_code import Module
from plcsvc.ua.source import Write

Line = tuple[int, str, str]  # A line of the log has a level, a source and a text.

# To the scan process.


class Code(NamedTuple):
    """Before Load and Revise, which cannot be unpickled without users' modules."""

    modules: dict[str, Module]


class Load(NamedTuple):
    plc: PlcSettings
    blocks: list[BlockDefinition[Any]]
    stored: dict[str, Any]
    credentials: dict[str, Any]  # by device
    log_level: int
    paused: bool  # until a test runner lets it go
    set_aside: dict[str, str]  # the classes of law that have ended a scan process, and why
    unproved: bool = False  # Nobody has yet checked that the blocks can be built, and fit together.


class Go(NamedTuple):
    """The service has its port, so no other instance is controlling: start scanning."""


class Command(NamedTuple):
    writes: Sequence[Write]
    user: User


class Revise(NamedTuple):
    changed: list[bytes]  # Each definition is pickled apart, since all together would take a scan.
    removed: list[str]
    may_wait: bool  # for the end of a batch or a relay test, instead of being refused


class StopWaiting(NamedTuple):
    """A Revise that is still waiting must be refused."""


class Taken(NamedTuple):
    """The last snapshot has been dealt with. Until then, changes coalesce in the scan process."""

    pause: float  # For this many seconds, nobody needs a snapshot that holds no news.


class Done(NamedTuple):
    job: int
    result: Any


class Stop(NamedTuple):
    """A clean stop. A pipe that closes without this means that the service has died."""


# To the service.


class Snapshot(NamedTuple):
    time: float  # on the wall clock, for timestamps only
    readings: dict[str, Reading]  # those that changed
    retain: dict[str, Any]
    changes: list[Change]
    alarms: Sequence[AlarmState] = ()  # in the order in which they changed
    scan_lost: bool = False  # The service made this one, because the scan process has ended.
    source_times: Mapping[str, float] = {}  # of the readings that have a device's own
    gauges: Sequence[float] = ()  # all of them, changed or not
    gauge_names: Sequence[str] = ()  # whenever there are new ones
    has_latched: bool = False  # `retain` has a new latch, which need not come with an alarm.


class Loaded(NamedTuple):
    """After Load. The snapshot leaves out the steady tags, whose values are in `blocks`."""

    own_tags: list[Tag]
    blocks: dict[str, Declaration]
    snapshot: Snapshot


class Failed(NamedTuple):
    """The scan process is ending: the file has a mistake, or a task has died."""

    why: str


class Waiting(NamedTuple):
    """After a Revise that may wait, and has to."""

    obstacle: str


class Stepped(NamedTuple):
    """A step of a reload has been taken."""

    layouts: dict[str, Layout]  # of the blocks that are new
    removed: list[str]
    is_last: bool


class Revised(NamedTuple):
    """After Revise, and the last of its steps."""

    snapshot: Snapshot
    refusal: str = ""  # why nothing was changed


class Answer(NamedTuple):
    """To the oldest unanswered Command, with what that changed."""

    refusals: list[Refusal | None]
    snapshot: Snapshot


class Stopped(NamedTuple):
    """Every block has set its last outputs, and each device has had them or has had its time."""

    snapshot: Snapshot


class Alive(NamedTuple):
    """For the watchdog, however slow the scan."""


class Log(NamedTuple):
    lines: list[Line]


class Work(NamedTuple):
    """Too slow for a scan, and a thread here would hold the interpreter's lock against it."""

    job: int
    work: Callable[[], Any]
