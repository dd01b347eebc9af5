"""Every block of one controller file, with its process image and its tags.

The live service and the simulator run this same engine. They differ in who supplies the time
and who fills the image.
"""

from collections.abc import Iterable
from functools import partial
from typing import Protocol

from plcsvc.core.errors import quote
from plcsvc.core.table import Point, TagTable, under
from plcsvc.core.tags import Kind, Refusal, Tag, User
from plcsvc.loop.context import Context, Entry
from plcsvc.loop.image import DeviceImage

_LAST_REFUSAL = Tag("LastRefusal", Kind.STRING, "The last refused write, and why")


class Block(Protocol):
    """Something that the engine runs once per scan."""

    name: str
    devices: frozenset[str]

    def scan(self, now: float) -> None: ...


class Engine:
    def __init__(self, devices: Iterable[str], context: Context) -> None:
        self.devices = {name: DeviceImage(name) for name in devices}
        self.context = context
        self.journal = context.journal
        self.tags = TagTable()
        self.blocks: list[Block] = []
        self._refusals: dict[str, str] = {}
        for name, device in self.devices.items():
            self.tags.add(under(f"Devices.{name}", device.points()))

    def scan(self, now: float) -> None:
        """Compute every block from the image as it stands. `now` is in process seconds."""
        for block in self.blocks:
            block.scan(now)

    def write(self, name: str, value: object, user: User) -> Refusal | None:
        """Apply a user's write between scans, and put it on record either way."""
        recorded = len(self.journal)  # the write goes on record ahead of its consequences
        try:
            before = self.tags.read(name)
            self.tags.write(name, value, user.role)
        except Refusal as refusal:
            owner, _, rest = name.partition(".")
            if owner in self._refusals:
                self._refusals[owner] = f"{rest}: {refusal}"
            self.journal.append(Entry(name, f"refused {user.name}: {refusal}", abnormal=True))
            return refusal
        if value != before:
            change = f"{user.name} changed it from {quote(before)} to {quote(value)}"
            self.journal.insert(recorded, Entry(name, change))
        return None

    def add(self, block: Block, points: Iterable[Point]) -> None:
        self.blocks.append(block)
        self._refusals[block.name] = ""
        last_refusal = Point(_LAST_REFUSAL, partial(self._refusals.__getitem__, block.name))
        self.tags.add(under(block.name, [*points, last_refusal]))
