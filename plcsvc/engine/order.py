"""The order in which blocks run, and which of them must be scanned together."""

from collections.abc import Collection
from graphlib import TopologicalSorter

from plcsvc.engine.block import Block


def execution_order(blocks: Collection[Block]) -> list[Block]:
    """A block runs after those that send to it through a port."""
    named = {block.name: block for block in blocks}
    order = TopologicalSorter[str](dict.fromkeys(named, ()))
    for block in blocks:
        for port in block.wiring.ports:
            order.add(port.target.block, block.name)
    return [named[name] for name in order.static_order()]


def scan_groups(blocks: Collection[Block]) -> list[list[Block]]:
    """Blocks that share a device or a port are in one group. Each keeps the order given."""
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
