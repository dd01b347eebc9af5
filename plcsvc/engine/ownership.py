"""How a sequence or a program drives other blocks: it writes their tags, and owns them meanwhile.

Its writes take the same path as a person's. A person's write takes a block back from its owner.
"""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from plcsvc.core.table import Point, TagTable
from plcsvc.core.tags import Refusal, Role, Tag, User, Value, Why
from plcsvc.engine.context import Changes, Context
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.part import Part, carried, published, retained


class Status(NamedTuple):
    """What a block tells its owner."""

    fault: Problem | None = None  # This is NOT_HEARD until its devices have answered.
    blocked: Problem | None = None  # It cannot do as it was told, but other equipment may end that.
    moving: bool = False


READY = Status()


def is_further_from_rest(value: Value, present: float, safe: float | None) -> bool:
    """An output with no safe value is taken to rest at zero."""
    return abs(float(value) - (safe or 0.0)) > abs(present - (safe or 0.0))


class Ownable(Part):
    """The side of a block that faces an owner. Tags are named without the block's name here."""

    owner: str = published("")
    owner_is_held: bool = carried(False)

    can_be_owned = False  # If not, as with a stored value, people and blocks share its tags.
    name: str
    changes: Changes

    def set_owner(self, owner: str) -> None:
        self.owner, self.owner_is_held = owner, False

    # These three change it without a write, so nothing else would have it stored and published.

    def lose_owner(self, why: str) -> None:
        self.changes.note_change()
        self.owner_failed(why)

    def regain_owner(self) -> None:
        self.changes.note_change()
        self.owner_resumed()

    def await_consent(self) -> None:
        self.changes.note_change()
        self.owner_restarted()

    # Each kind of block overrides what it needs of the rest.

    def status(self) -> Status:
        return READY

    def commanded(self) -> Mapping[str, Value | None]:
        """What it stands to do, even under a force. Only a write or a safety action changes it."""
        return {}

    def resting_values(self, for_a_hold: bool) -> Mapping[str, Value]:
        """What to write when its owner is aborted, or only held, and the file says nothing else."""
        return {}

    def would_start(self, tag: str, value: Value) -> bool:
        """Whether that write would set something going."""
        return value != self.resting_values(for_a_hold=False).get(tag, value)

    def owner_insists(self, tag: str, value: Value) -> None:
        """That write is part of a hold or an abort, so no force may keep it from becoming safe."""

    def owner_failed(self, why: str) -> None:
        """Whatever wrote its tags has stopped, so take the fault action."""

    def owner_resumed(self) -> None:
        """Whatever wrote its tags does so again, with a person's consent."""

    def owner_restarted(self) -> None:
        """Its owner runs after a restart or a reload, and no person has been asked."""


class Commander(Part):
    """The owner's side. `taken_back` is told when a person has taken a block."""

    owned: tuple[str, ...] = retained(())

    def __init__(
        self,
        name: str,
        tags: Collection[str],
        context: Context,
        taken_back: Callable[[Problem], None],
    ) -> None:
        super().__init__()
        self.name, self.tags = name, tags
        self._context, self._taken_back = context, taken_back
        self._user = User(name, Role.ENGINEER, is_block=True)
        self.blocks: dict[str, Ownable] = {}  # These have the tags that it writes.
        self.equipment: dict[str, Ownable] = {}  # These are the ones among them that can be owned.

    def bind(self, table: TagTable, block_of: Mapping[str, Ownable]) -> None:
        self.table, self._block_of = table, block_of
        self.blocks = {block_of[tag].name: block_of[tag] for tag in self.tags if tag in block_of}
        self.equipment = {name: each for name, each in self.blocks.items() if each.can_be_owned}
        self.owned = tuple(name for name in self.owned if name in self.equipment)

    def rival(self) -> Problem | None:
        """Why it cannot own all its equipment."""
        for block in self.equipment.values():
            if block.owner not in ("", self.name):
                return Problem(f"{block.name} is owned by {block.owner}")
        return None

    def take(self) -> None:
        """Own all its equipment that has no other owner."""
        if len(self.owned) < len(self.equipment):
            for block in self.equipment.values():
                if not block.owner:
                    block.set_owner(self.name)
            self.owned = tuple(n for n, each in self.equipment.items() if each.owner == self.name)

    def set_held(self, is_held: bool) -> None:
        for name in self.owned:
            self.equipment[name].owner_is_held = is_held

    def release(self) -> None:
        for name in self.owned:
            self.equipment[name].set_owner("")
        self.owned = ()

    def notice(self, tag: Tag, value: Value, person: str) -> None:
        """A person has written to a block that it owns. Tuning and resetting take nothing back."""
        operates = tag.writer is Role.OPERATOR or tag.name in self.tags
        if operates and not tag.personal and (value or not tag.momentary):
            block = self._block_of[tag.name]
            block.set_owner("")
            self.owned = tuple(name for name in self.owned if name != block.name)
            self._taken_back(Problem(f"{person} has taken {block.name} back"))

    def status(self) -> Status:
        """That of all its equipment together."""
        fault = blocked = None
        moving = waiting = False
        for name, block in self.equipment.items():
            if (each := block.status()) is not READY:
                waiting |= each.fault is NOT_HEARD
                if each.fault and each.fault is not NOT_HEARD and not fault:
                    fault = each.fault.about(name)
                blocked = blocked or (each.blocked.about(name) if each.blocked else None)
                moving |= each.moving
        return Status(fault or (NOT_HEARD if waiting else None), blocked, moving)

    def is_waiting(self) -> bool:
        """Whether a device of its equipment has yet to answer."""
        return any(block.status().fault is NOT_HEARD for block in self.equipment.values())

    def point(self, tag: str) -> Point:
        return self.table[tag]

    def read(self, tag: str) -> Value | None:
        """What the tag stands at, as far as a writer is concerned."""
        block, own_name = self._split(tag)
        commanded = block.commanded()
        return commanded[own_name] if own_name in commanded else self.table[tag].read()

    def moves_by_itself(self, tag: str) -> bool:
        """A profile moves a setpoint. But if a valve's command has changed, something is wrong."""
        block, own_name = self._split(tag)
        return own_name not in block.commanded()

    def is_equipment(self, tag: str) -> bool:
        return self._block_of[tag].can_be_owned

    def has(self, tag: str) -> bool:
        """Whether it may write that tag just now."""
        block = self._block_of[tag]
        return block.owner == self.name or not block.can_be_owned

    def resting_values(self, for_a_hold: bool) -> dict[str, Value]:
        values = {
            f"{name}.{tag}": value
            for name in self.owned
            for tag, value in self.equipment[name].resting_values(for_a_hold).items()
        }
        return {tag: value for tag, value in values.items() if tag in self.tags}

    def would_start(self, tag: str, value: Value) -> bool:
        if self.table[tag].tag.momentary:
            return not tag.endswith((".Hold", ".Abort"))
        block, own_name = self._split(tag)
        return block.would_start(own_name, value)

    def fault_behind(self, tag: str) -> Problem | None:
        return self._block_of[tag].status().fault

    def insist(self, tag: str, value: Value) -> Refusal | None:
        """Write as part of a hold or an abort."""
        block, own_name = self._split(tag)
        block.owner_insists(own_name, value)
        return None if value == self.read(tag) else self.write(tag, value)

    def write(self, tag: str, value: Value, on_record: bool = True) -> Refusal | None:
        if not self.has(tag):
            return Refusal(Why.INVALID_STATE, f"{self.name} does not own it")
        return self._context.write_as(tag, value, self._user, on_record)

    def abandon(self, why: str) -> None:
        """All that it writes takes its fault action."""
        for name in self.owned:
            self.equipment[name].lose_owner(why)
        self.doubt_values(why)

    def resume(self) -> None:
        self.take()
        self.set_held(False)
        for block in self.blocks.values():
            block.regain_owner()

    def doubt_values(self, why: str) -> None:
        """The stored values that it writes are no longer kept current."""
        for block in self.blocks.values():
            if not block.can_be_owned:
                block.lose_owner(why)

    def trust_values(self) -> None:
        for block in self.blocks.values():
            if not block.can_be_owned:
                block.regain_owner()

    def _split(self, tag: str) -> tuple[Ownable, str]:
        block = self._block_of[tag]
        return block, tag.removeprefix(f"{block.name}.")
