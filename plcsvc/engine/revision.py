"""A reload, in steps that each fit between two scans.

Blocks that work together are replaced in the same step, so none ever meets a partner from the
other file.
"""

from collections.abc import Collection
from typing import Any

from plcsvc.core.errors import BadInput
from plcsvc.engine.block import Block
from plcsvc.engine.definition import BlockDefinition
from plcsvc.engine.engine import Engine, require_no_defect
from plcsvc.engine.order import tied_together
from plcsvc.engine.wiring import tags_of

# Two ties besides the blocks' names. Each has a space, so no block can be called that.
_LOGIC, _HANDOVER = "a sequence or a program", "an output that may change hands"


class Revision:
    """One reload. `prepare` each new or changed block, `plan` once, and `step` until `done`.

    If `prepare` or `plan` raises BadInput, the engine's blocks are unchanged; call `abandon`.
    """

    def __init__(self, engine: Engine, removed: Collection[str]) -> None:
        self._engine, self._removed = engine, removed
        self._waiting: dict[str, Block] = {}
        self._steps: list[list[str]] = []  # the names of the blocks in each

    @property
    def done(self) -> bool:
        return not self._steps

    def prepare(self, definition: BlockDefinition[Any]) -> None:
        """Build a block to install later. A scan may be under way meanwhile."""
        require_no_defect([definition], blocks := self._engine.build([definition]))
        self._waiting[definition.branch] = blocks[0]

    def abandon(self) -> None:
        self._engine.install([])  # Installing nothing drops the channels of the new blocks.
        for block in self._waiting.values():
            block.discard()

    def obstacle(self) -> str:
        """Say why `plan` would be refused just now, if it would."""
        named = self._engine.named
        for name in (*self._removed, *self._waiting):
            if name in named and (obstacle := named[name].obstacle_to_replacing()):
                return f"{name} cannot be changed now: {obstacle}"
        return ""

    def plan(self, size: float) -> None:
        """Divide the blocks into steps of up to `size`. Blocks that are tied are never parted."""
        if obstacle := self.obstacle():
            raise BadInput(obstacle)
        names = [*self._removed, *self._waiting]
        self._engine.context.replacing = set(names)
        ties = self._ties(names)
        groups = tied_together(ties)
        # Logic goes first, before it can start anything that would be an obstacle.
        groups.sort(key=lambda group: not any(_LOGIC in ties[name] for name in group))
        for group in groups:
            if not self._steps or len(self._steps[-1]) + len(group) > size:
                self._steps.append([])
            self._steps[-1] += group

    def step(self) -> tuple[list[str], list[str]]:
        """Take the next step. Returns the blocks that it installed, and those that it removed."""
        names = self._steps.pop(0)
        removed = [name for name in names if name not in self._waiting]
        blocks = [self._waiting.pop(name) for name in names if name in self._waiting]
        self._engine.install(blocks, removed, later=self._waiting.values())
        self._engine.context.replacing.difference_update(names)
        return [block.name for block in blocks], removed

    def _ties(self, names: list[str]) -> dict[str, set[str]]:
        changing, ties = set(names), {name: {name} for name in names}
        giving, taking = set[str](), set[str]()
        for name in names:
            old, new = self._engine.named.get(name), self._waiting.get(name)
            for block in filter(None, (old, new)):
                wiring = block.wiring
                read = {c.tag.partition(".")[0] for c in tags_of(wiring.derived + wiring.observed)}
                ties[name].update(wiring.driven_blocks, read & changing)
                if wiring.written_blocks or block.runs_procedures:
                    ties[name].add(_LOGIC)
            had, has = set(old.places if old else ()), set(new.places if new else ())
            giving.update([name] if had - has else ())
            taking.update([name] if has - had else ())
        # Two addresses that differ may still overlap, and only a driver could tell.
        for name in giving | taking if giving and taking else ():
            ties[name].add(_HANDOVER)
        if any(_LOGIC in each for each in ties.values()):  # A program may read any tag.
            for name in changing - (self._engine.named.keys() & self._waiting):  # added or removed
                ties[name].add(_LOGIC)
        return ties
