"""Every block of one controller file, with its process image and its tags.

The live service and the simulator run this same engine. They differ in who supplies the time
and who fills the image.
"""

from collections.abc import Collection, Iterable, Sequence
from functools import partial
from graphlib import TopologicalSorter

from plcsvc.core.errors import describe, quote
from plcsvc.core.table import Point, Reading, TagTable, under
from plcsvc.core.tags import Kind, Refusal, Role, Tag, User, Value
from plcsvc.loop.block import Block
from plcsvc.loop.context import Change, Context, Entry
from plcsvc.loop.image import Channel, DeviceImage, Output, Wiring

LAST_REFUSAL = Tag("LastRefusal", Kind.STRING, "The last refused write, and why")


class Engine:
    def __init__(self, devices: Iterable[str], context: Context) -> None:
        self.devices = {name: DeviceImage(name) for name in devices}
        self.context = context
        self._user = User("scenario", Role.ENGINEER)  # whose write is being applied
        context.write = lambda name, value: self.write(name, value, self._user)
        self.journal = context.journal
        self.tags = TagTable()
        self.blocks: list[Block] = []  # in the order in which they run
        self._named: dict[str, Block] = {}
        self._tags_of: dict[str, list[str]] = {}
        self._file_values: dict[str, Value] = {}  # of the retained tags
        self._refusals: dict[str, str] = {}
        for name, device in self.devices.items():
            self.tags.add(under(f"Devices.{name}", device.points()))

    def wiring(self) -> Wiring:
        return Wiring(self.devices, self.context)

    def tags_of(self, block: str) -> list[Tag]:
        return [self.tags[name].tag for name in self._tags_of[block]]

    def install(self, blocks: Sequence[Block], removed: Collection[str] = ()) -> None:
        """Between two scans. A block takes over from the one of the same name, if there is one."""
        for name in (*removed, *(block.name for block in blocks)):
            if name in self._named:
                self._named[name].retain()
                self.tags.remove(self._tags_of.pop(name))
        for name in removed:
            self._named.pop(name).shut_down(clean=True)
        replaced = [self._named[block.name] for block in blocks if block.name in self._named]
        for block in blocks:
            self._adopt(block)
        order = TopologicalSorter[str](dict.fromkeys(self._named, ()))
        for block in self._named.values():
            block.link(self._named)
            if block.feeds:
                order.add(block.feeds, block.name)
        self.blocks = [self._named[name] for name in order.static_order()]
        channels = {channel for block in self.blocks for channel in block.channels}
        for block in replaced:
            _abandon_outputs(block, channels)
        for device in self.devices.values():
            device.keep_only(channels)

    def scan(self, now: float, blocks: Iterable[Block] | None = None) -> None:
        """Compute from the image as it stands. `now` is in process seconds."""
        self.context.now = now
        for block in self.blocks if blocks is None else blocks:
            block.scan(now)

    def write(self, name: str, value: object, user: User) -> Refusal | None:
        """Apply a user's write between scans, and put it on record either way."""
        owner, _, rest = name.partition(".")
        self._user = user
        self.context.stirred.add(owner)
        recorded = len(self.journal)  # the write goes on record ahead of its consequences
        try:
            before = self.tags.read(name)
            accepted = self.tags.write(name, value, user.role)
        except Refusal as refusal:
            if owner in self._refusals:
                self._refusals[owner] = f"{rest}: {refusal}"
            self.context.log(name, f"refused {user.name}: {refusal}", abnormal=True)
            return refusal
        if name in self._file_values:
            stored = {"value": self.tags.read(name), "file": self._file_values[name]}
            self.context.retained.put(f"tag/{name}", stored)
        if owner in self._named:
            self._named[owner].retain()
        if accepted != before and self.tags[name].tag.audited:
            self.context.changes.append(Change(user.name, name, before, accepted))
            text = f"{user.name} changed it from {quote(before)} to {quote(accepted)}"
            self.journal.insert(recorded, Entry(name, text))
        return None

    def changes(self) -> dict[str, Reading]:
        """The readings that differ from those of the last call."""
        stirred, self.context.stirred = self.context.stirred, set()
        return self.tags.changes(stirred)

    def _adopt(self, block: Block) -> None:
        name, points = block.name, list(block.points())
        if points:
            self._refusals.setdefault(name, "")
            points.append(
                Point(LAST_REFUSAL, partial(self._refusals.__getitem__, name), steady=True)
            )
        self.tags.add(points := list(under(name, points)))
        self._tags_of[name] = [point.tag.name for point in points]
        try:
            self._recall_tags([point for point in points if point.tag.retained])
            block.recall(self._named.get(name))
        except (LookupError, TypeError, ValueError) as error:
            text = f"part of its retained state is unusable ({describe(error)}); using the file's"
            self.context.log(name, text, abnormal=True)
        self._named[name] = block

    def _recall_tags(self, points: list[Point]) -> None:
        """A retained value stands only while the file still says what it said then."""
        retained, pending = self.context.retained, {}
        for point in points:
            name = point.tag.name
            self._file_values[name] = in_file = point.read()
            if (stored := retained.get(f"tag/{name}")) and stored["file"] == in_file:
                pending[name] = stored["value"]
            elif stored:
                old = quote(stored["value"])
                self.context.log(name, f"the file now says {quote(in_file)}, which replaces {old}")
                retained.put(f"tag/{name}", None)
        while pending:  # a limit may be acceptable only after its neighbour has moved
            refusals = {}
            for name, value in pending.items():
                try:
                    self.tags.write(name, value)
                except Refusal as refusal:
                    refusals[name] = refusal
            if len(refusals) == len(pending):
                for name, why in refusals.items():
                    self.context.log(name, f"the retained value no longer fits: {why}", True)
                    retained.put(f"tag/{name}", None)
                return
            pending = {name: pending[name] for name in refusals}


def _abandon_outputs(block: Block, in_use: Collection[Channel]) -> None:
    """Those that the block's successor does not drive are left as at a stop."""
    outputs = [channel for channel in block.channels if isinstance(channel, Output)]
    kept = {output: output.demand for output in outputs if output in in_use}
    if len(kept) < len(outputs):
        block.shut_down(clean=True)
        for output, demand in kept.items():
            output.demand = demand
