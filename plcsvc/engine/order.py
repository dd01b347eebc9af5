"""The order in which blocks run, and which of them must be scanned together."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping
from graphlib import TopologicalSorter
from itertools import pairwise

from plcsvc.engine.block import Block

_Edge = tuple[str, str]  # a block, and one that runs after it


def execution_order(blocks: Collection[Block]) -> list[Block]:
    """Put each block after those that send to it, write to it, or have tags that it reads.

    In a circle, one block gets the last scan's value. If a sequence or a program is in the circle
    it is that one, so that no interlock is late. Otherwise it is the one whose name sorts first.
    """
    named = {block.name: block for block in sorted(blocks, key=lambda block: block.rank)}
    ports = [(port.sender, port.target.block) for block in blocks for port in block.wiring.ports]
    written = {(b.name, other) for b in blocks for other in b.wiring.written_blocks}
    read = {(other, b.name) for b in blocks for other in b.wiring.read_blocks}
    cost_of_cutting = {
        (earlier, later): ((earlier, later) in written, not block.wiring.written_blocks, later)
        for earlier, later in sorted(read | written)
        if earlier != later and (block := named.get(later))
    }
    order = TopologicalSorter[str](dict.fromkeys(named, ()))
    for earlier, later in (*ports, *_without_circles(named, ports, cost_of_cutting)):
        order.add(later, earlier)
    return [named[name] for name in order.static_order()]


def _without_circles(
    names: Collection[str], fixed: list[_Edge], costs: dict[_Edge, tuple[bool, bool, str]]
) -> Collection[_Edge]:
    """Cut the cheapest edge of each circle out of `costs`, in one depth-first search."""
    unexplored, uncuttable = defaultdict[str, list[_Edge]](list), set(fixed)
    for edge in reversed([*fixed, *costs]):
        unexplored[edge[0]].append(edge)
    for start in names:
        path, depth = [start], {start: 0}
        while path:
            if not (ahead := unexplored[path[-1]]):
                del depth[path.pop()]
                continue
            _, later = edge = ahead[-1]
            if not (unexplored[later] and (edge in costs or edge in uncuttable)):
                ahead.pop()  # No circle is left on this edge.
            elif later in depth:
                circle = costs.keys() & pairwise([*path[depth[later] :], later])
                del costs[cut := min(circle, key=costs.__getitem__)]
                while path[-1] != cut[0]:
                    del depth[path.pop()]
            else:
                depth[later] = len(path)
                path.append(later)
    return costs


def scan_groups(blocks: Collection[Block]) -> list[list[Block]]:
    """Group the blocks that share a device, a port or a tag, keeping their order."""
    named, ties = {block.name: block for block in blocks}, {}
    for wiring in (block.wiring for block in blocks):
        devices = (f"device {each}" for each in wiring.devices)
        ties[wiring.name] = [*devices, *wiring.read_blocks, *wiring.driven_blocks]
    return [[named[name] for name in group] for group in tied_together(ties)]


def tied_together(ties: Mapping[str, Collection[Hashable]]) -> list[list[str]]:
    """Group the names that have a tie in common, even through others, keeping their order."""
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
