"""The order in which blocks run, and which of them must be scanned together."""

from collections.abc import Collection, Hashable, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from plcsvc.engine.block import Block


def execution_order(blocks: Collection[Block]) -> list[Block]:
    """A block runs after those that send to it, write to it, or have tags that it reads.

    In a circle, one block gets the last scan's value. If a sequence or a program is in the circle
    it is that one, so that no interlock is late. Otherwise it is the one whose name sorts first.
    That choice is the same after any reload.
    """
    named = {block.name: block for block in sorted(blocks, key=lambda block: block.rank)}
    sent = [(port.sender, port.target.block) for block in blocks for port in block.wiring.ports]
    written = {(b.name, other) for b in blocks for other in b.wiring.written_blocks}
    written = {edge for edge in written if edge[1] in named and edge[0] != edge[1]}
    read = {(other, b.name) for b in blocks for other in b.wiring.read_blocks if other != b.name}
    loose = read | written

    def reluctance_to_cut(edge: tuple[str, str]) -> tuple[bool, bool, str]:
        return edge in written, not named[edge[1]].wiring.written_blocks, edge[1]

    while True:
        order = TopologicalSorter[str](dict.fromkeys(named, ()))
        for earlier, later in (*sent, *sorted(loose)):
            order.add(later, earlier)
        try:
            return [named[name] for name in order.static_order()]
        except CycleError as error:
            loose.remove(min(loose.intersection(pairwise(error.args[1])), key=reluctance_to_cut))


def scan_groups(blocks: Collection[Block]) -> list[list[Block]]:
    """Blocks that share a device, a port or a tag are in one group. Each keeps the order given."""
    named = {block.name: block for block in blocks}
    ties = {
        name: [*(f"device {each}" for each in block.wiring.devices), *block.wiring.peers]
        for name, block in named.items()
    }
    return [[named[name] for name in group] for group in tied_together(ties)]


def tied_together(ties: Mapping[str, Collection[Hashable]]) -> list[list[str]]:
    """Groups the names that have a tie in common, even through others. Each keeps their order."""
    leaders: dict[Hashable, Hashable] = {}

    def leader(member: Hashable) -> Hashable:
        while (above := leaders.setdefault(member, member)) != member:
            leaders[member], member = leaders[above], above
        return member

    for name, own in ties.items():
        for tie in own:
            leaders[leader(name)] = leader(tie)
    groups: dict[Hashable, list[str]] = {}
    for name in ties:
        groups.setdefault(leader(name), []).append(name)
    return list(groups.values())
