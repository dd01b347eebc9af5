"""The order in which blocks run, and which of them must be scanned together."""

from collections.abc import Collection
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from operator import itemgetter

from plcsvc.engine.block import Block


def execution_order(blocks: Collection[Block]) -> list[Block]:
    """A block runs after those that send to it through a port, and those whose tags it reads.

    Where blocks read each other in a circle, the one whose name sorts first reads the last scan's
    value. That choice is the same after any reload.
    """
    named = {block.name: block for block in sorted(blocks, key=lambda b: not b.runs_first)}
    sent = [(port.sender, port.target.block) for block in blocks for port in block.wiring.ports]
    read = {(c.owner, b.name) for b in blocks for c in b.wiring.tag_channels if c.owner}
    while True:
        order = TopologicalSorter[str](dict.fromkeys(named, ()))
        for earlier, later in (*sent, *sorted(read)):
            order.add(later, earlier)
        try:
            return [named[name] for name in order.static_order()]
        except CycleError as error:
            read.remove(min(read.intersection(pairwise(error.args[1])), key=itemgetter(1)))


def scan_groups(blocks: Collection[Block]) -> list[list[Block]]:
    """Blocks that share a device, a port or a tag are in one group. Each keeps the order given."""
    leaders: dict[object, object] = {}

    def leader(member: object) -> object:
        while leaders.setdefault(member, member) != member:
            member = leaders[member]
        return member

    for block in blocks:
        devices = (("device", name) for name in block.wiring.devices)
        for other in (*devices, *block.wiring.peers):
            leaders[leader(block.name)] = leader(other)
    groups: dict[object, list[Block]] = {}
    for block in blocks:
        groups.setdefault(leader(block.name), []).append(block)
    return list(groups.values())
