"""Every block of one controller file, with its process image and its tags.

The live service and the simulator run this same engine. They differ in who supplies the time
and who fills the image.
"""

from collections.abc import Collection, Iterable, Sequence
from functools import partial
from graphlib import TopologicalSorter

from plcsvc.core.errors import quote
from plcsvc.core.table import Point, Reading, TagTable, under
from plcsvc.core.tags import Kind, Refusal, Role, Tag, User
from plcsvc.engine.block import Block
from plcsvc.engine.context import DISTRUST, Change, Context, Entry
from plcsvc.engine.image import DeviceImage, Output, Wiring
from plcsvc.engine.resting import RestingOutputs
from plcsvc.engine.retained_tags import RetainedTags

LAST_REFUSAL = Tag("LastRefusal", Kind.STRING, "The last refused write, and why")


class Engine:
    def __init__(self, devices: Iterable[str], context: Context) -> None:
        self.devices = {name: DeviceImage(name) for name in devices}
        self.context = context
        self._distrust = ""  # why the state from which this run began could not be trusted
        self._user = User("scenario", Role.ENGINEER)  # whose write is being applied
        context.write = lambda name, value: self.write(name, value, self._user)
        self.journal = context.journal
        self.tags = TagTable()
        self.blocks: list[Block] = []  # in the order in which they run
        self._named: dict[str, Block] = {}
        self._tags_of: dict[str, list[str]] = {}
        self._refusals: dict[str, str] = {}
        self._retained_tags = RetainedTags(self.tags, context)

    def wiring(self) -> Wiring:
        return Wiring(self.devices, self.context)

    def tags_of(self, block: str) -> list[Tag]:
        return [self.tags[name].tag for name in self._tags_of[block]]

    def scan(self, now: float, blocks: Iterable[Block] | None = None) -> None:
        """Compute from the image as it stands. `now` is in process seconds."""
        context = self.context
        context.now = now
        for block in self.blocks if blocks is None else blocks:
            block.scan(now)
        if context.to_retain:
            self._retain()

    def write(self, name: str, value: object, user: User) -> Refusal | None:
        """Apply a user's write between scans, and put it on record either way."""
        owner = self._owner_of(name)
        self._user = user
        self.context.dirty.add(name.partition(".")[0])
        recorded = len(self.journal)  # The write goes on record ahead of its consequences.
        try:
            before = self.tags.read(name)
            accepted = self.tags.write(name, value, user.role)
        except Refusal as refusal:
            if owner:
                self._refusals[owner] = f"{name.removeprefix(f'{owner}.')}: {refusal}"
            self.context.log(name, f"refused {user.name}: {refusal}", abnormal=True)
            return refusal
        self._retained_tags.keep(name)
        self.context.to_retain.update([owner] if owner else ())
        if accepted != before and self.tags[name].tag.audited:
            self.context.changes.append(Change(user.name, name, before, accepted))
            text = f"{user.name} changed it from {quote(before)} to {quote(accepted)}"
            self.journal.insert(recorded, Entry(name, text))
        return None

    def changes(self) -> dict[str, Reading]:
        """The readings that differ from those of the last call."""
        dirty, self.context.dirty = self.context.dirty, set()
        return self.tags.changes(dirty)

    def take_unsaved(self) -> dict[str, object]:
        """The retained state that has changed since the last call."""
        self._retain()
        return self.context.retained.take_unsaved()

    def shut_down(self, clean: bool) -> None:
        """Set every block's last outputs. The stop is not `clean` if the service has died."""
        for block in self.blocks:
            block.shut_down(clean)
        self.context.to_retain.update(self._named)

    def install(self, blocks: Sequence[Block], removed: Collection[str] = ()) -> None:
        """Between two scans. A block takes over from the one of the same name, if there is one."""
        self.context.to_retain.update(removed, (block.name for block in blocks))
        self._retain()
        resting = RestingOutputs(self.context.retained, self.devices)
        names = [*removed, *(block.name for block in blocks)]
        gone = {name: self._named.pop(name) for name in names if name in self._named}
        for name in gone:
            self.tags.remove(self._tags_of.pop(name))
        for name in removed:
            self._forget(gone[name])
        for block in blocks:
            self._adopt(block, gone.get(block.name))
            if (mode := resting.mode_for(block.key, block.places)) is not None:
                block.wait_in(mode)
        # A block that a reload adds may have been Off in the state that was lost, too.
        self._distrust = self.context.retained.get(DISTRUST) or self._distrust
        self.context.retained.put(DISTRUST, None)
        for block in blocks:
            if self._distrust and block.name not in gone:
                block.distrust(f"a start at which {self._distrust}")
        resting.remember(place for block in self._named.values() for place in block.places)
        self._connect()
        driven = {out: pulsed for block in self.blocks for out, pulsed in block.outputs.items()}
        for block in gone.values():
            _abandon_outputs(block, driven, block.name in removed)
        channels = {channel for block in self.blocks for channel in block.channels}
        for device in self.devices.values():
            device.keep_only(channels)

    def _owner_of(self, tag: str) -> str | None:
        first, _, rest = tag.partition(".")
        owners = first, f"{first}.{rest.partition('.')[0]}"  # A device's name has two parts.
        return next((owner for owner in owners if owner in self._named), None)

    def _retain(self) -> None:
        context = self.context
        names, context.to_retain = context.to_retain, set()
        for name in names & self._named.keys():
            context.retained.put(self._named[name].key, self._named[name].save())

    def _connect(self) -> None:
        order = TopologicalSorter[str](dict.fromkeys(self._named, ()))
        feeders: dict[str, list[Block]] = {}
        for block in self._named.values():
            if block.feeds:
                order.add(block.feeds, block.name)
                feeders.setdefault(block.feeds, []).append(block)
        for block in self._named.values():
            block.link(self._named, feeders.get(block.name, ()))
        self.blocks = [self._named[name] for name in order.static_order()]

    def _adopt(self, block: Block, predecessor: Block | None) -> None:
        name = block.name
        self._refusals.setdefault(name, "")
        last_refusal = Point(LAST_REFUSAL, partial(self._refusals.__getitem__, name), steady=True)
        self.tags.add(points := list(under(name, [*block.points(), last_refusal])))
        self._tags_of[name] = [point.tag.name for point in points]
        self._named[name] = block
        self._retained_tags.declare(points)
        if predecessor and predecessor.key != block.key:  # It was a block of another kind.
            self._forget(predecessor)
            predecessor = None
        try:
            self._restore(block, predecessor, points)
        except (LookupError, TypeError, ValueError, AttributeError):
            self.context.log(name, "its retained state is unusable", abnormal=True)
            block.distrust("a start with unusable retained state")
        for alarm in block.alarms():
            self.context.report(alarm.report())

    def _restore(self, block: Block, predecessor: Block | None, points: list[Point]) -> None:
        stored = self.context.retained.get(block.key)
        if predecessor:
            state = predecessor.save(for_reload=True)
        else:
            state = {} if stored is None else block.upgrade(stored)
        if state and not block.continues(state):
            self.context.log(block.name, "it is on other nodes now, so it starts from the file")
            self._retained_tags.forget(block.name)
            block.start_afresh(state)
            return
        self._retained_tags.recall(points)
        if state:
            block.restore(state)
        if state and not predecessor:
            block.restarted()

    def _forget(self, block: Block) -> None:
        """So that a later block of that name starts from the file."""
        self.context.retained.put(block.key, None)
        self._retained_tags.forget(block.name)


def _abandon_outputs(block: Block, driven: dict[Output, bool], removed: bool) -> None:
    """An output that no block goes on driving in the same way is left as at a stop."""
    kept = {
        out: out.final_value for out, pulsed in block.outputs.items() if driven.get(out) == pulsed
    }
    if removed or len(kept) < len(block.outputs):
        block.shut_down(clean=True)
        for output, final_value in kept.items():
            output.demand, output.final_value = None, final_value
