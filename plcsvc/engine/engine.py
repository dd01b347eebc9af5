"""Every block of one controller file, with its process image and its tags.

The live service and the simulator run this same engine. They differ in who supplies the time
and who fills the image.
"""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from functools import partial
from operator import itemgetter
from typing import Any

from plcsvc.core.errors import BadInput, describe, quote
from plcsvc.core.quality import INTERNAL_ERROR
from plcsvc.core.table import Point, Reading, under
from plcsvc.core.tags import Kind, Refusal, Tag, User, Why
from plcsvc.engine.block import Block, Cause
from plcsvc.engine.block_tags import BlockTags
from plcsvc.engine.connections import Connections
from plcsvc.engine.context import STATE_LOST, Change, Context, Entry
from plcsvc.engine.definition import BlockDefinition
from plcsvc.engine.image import DeviceImage
from plcsvc.engine.order import execution_order
from plcsvc.engine.resting import RestingOutputs
from plcsvc.engine.retained_tags import RetainedTags
from plcsvc.engine.wiring import Wiring


class Engine:
    def __init__(
        self,
        devices: Iterable[str],
        context: Context,
        kinds: Collection[type[BlockDefinition[Any]]] = (),
    ) -> None:
        """Make an engine with no blocks. `kinds` read the retained state of removed blocks."""
        self.devices = {name: DeviceImage(name) for name in devices}
        self.context, self.journal, self._kinds = context, context.journal, kinds
        self.tags = BlockTags()
        self.blocks: list[Block] = []  # in the order of execution
        self.named: dict[str, Block] = {}
        self._block_of = self.tags.block_of
        self._scanned_since_changes = False
        self._retained_tags = RetainedTags(self.tags, context)
        self._why_state_lost = ""  # why the stored state was unusable when this run began
        self._unsaved_writes: dict[str, set[str]] = {}  # the tags, by the program that wrote
        self._connections = Connections(self.tags, self.devices)
        context.blocks, context.tags = self.named, self.tags
        context.write, context.look_up = self.write, self._connections.look_up
        has_run = any(context.retained.keys_under(f"{kind.table}/") for kind in kinds)
        context.is_first_start = not (has_run or context.retained.get(STATE_LOST))
        forces = Tag("PLC.Forces", Kind.INT, "How many signals are forced")
        self.tags.add([Point(forces, lambda: len(context.forced))])

    def scan(self, now: float, blocks: Iterable[Block] | None = None) -> None:
        """Compute from the image as it stands. `now` is in process seconds."""
        self.context.now, self._scanned_since_changes = now, True
        for block in self.blocks if blocks is None else blocks:
            block.scan(now)
        if self.context.to_save:
            self._retain()

    def write(self, name: str, value: object, user: User, on_record: bool = True) -> Refusal | None:
        """Apply the write of a person, or of a block.

        A program may write in every scan. So its writes are not `on_record`, and they are retained
        only when the program's own state is.
        """
        context, block = self.context, self._block_of.get(name)
        context.steady_tags_stale.update([block.name] if block else ())
        recorded = len(self.journal)  # The write goes on record ahead of its consequences.
        outer, context.user = context.user, user  # One write may lead to another.
        try:
            tag, before = self.tags[name].tag, self.tags.read(name)
            apply = partial(self.tags.write, name, value, user.role)
            audited = len(context.audit_log)
            accepted = block.write(tag, value, apply) if block else apply()
        except Exception as error:
            return self._refuse(name, user, error)
        finally:
            context.user = outer
        if not on_record:
            self._unsaved_writes.setdefault(user.name, set()).add(name)
            self.named[user.name].changes.note_change(promptly=False)
            return None
        self._retained_tags.keep(name)
        if accepted != before and tag.audited:
            context.audit_log.insert(audited, Change(user.name, name, before, accepted))
            text = f"{user.name} changed it from {quote(before)} to {quote(accepted)}"
            self.journal.insert(recorded, Entry(name, text))
        if block:
            context.to_save.add(block.name)
        return None

    def changes(self, after_writes: bool = False, most: int | None = None) -> dict[str, Reading]:
        """Return the readings that have changed since the last call, apart from the gauges.

        With `after_writes`, only blocks that were written to are read, unless a scan has run.
        At most `most` blocks have their steady tags made; the others wait for the next call.
        """
        context = self.context
        for device in self.devices.values():
            context.live_tags_stale |= device.changed_blocks
            device.changed_blocks.clear()
        for name in context.steady_tags_stale | context.live_tags_stale:
            if (block := self.named.get(name)) and block.report:
                with block.contained():
                    block.report()
        later = set(self.tags.not_kept(context.steady_tags_stale)[most:] if most else ())
        steady, context.steady_tags_stale = context.steady_tags_stale - later, later
        live, context.live_tags_stale = context.live_tags_stale | later, set()
        changes = self.tags.changes(steady, live, self._scanned_since_changes or not after_writes)
        self._scanned_since_changes = False
        if INTERNAL_ERROR in map(itemgetter(1), changes.values()):
            for name, (_, quality) in changes.items():
                if quality == INTERNAL_ERROR and (block := self._block_of.get(name)):
                    with block.contained():  # A second read reports the exception to the block.
                        self.tags.read(name)
        return changes

    def take_unsaved(self) -> dict[str, object]:
        """Return the retained state that has changed since the last call."""
        self._retain()
        return self.context.retained.take_unsaved()

    def shut_down(self, clean: bool) -> None:
        """Set every block's last outputs. The stop is not `clean` if the service has died."""
        for block in self.blocks:
            _stop(block, clean)
        self.context.to_save.update(self.named)
        self.context.live_tags_stale.update(self.named)

    def build(self, definitions: Iterable[BlockDefinition[Any]]) -> list[Block]:
        """Build blocks without installing them. Raises BadInput."""
        blocks = []
        for each in definitions:
            with suppress(Exception):  # A failed migration shows when the state is loaded.
                each.migrate(self.context.retained)
            try:
                blocks.append(each.build(Wiring(each.branch, each.key, self.devices, self.context)))
            except Exception as error:
                raise BadInput(
                    f"{each.table}.{each.name}: cannot be built: {describe(error)}"
                ) from error
        return blocks

    def install(
        self, blocks: Sequence[Block], removed: Collection[str] = (), later: Iterable[Block] = ()
    ) -> None:
        """Put blocks in, each taking over from its namesake, and take the `removed` ones out.

        The `later` blocks have been built and will follow, so their channels are kept.
        """
        context, names = self.context, [*removed, *(block.name for block in blocks)]
        context.to_save.update(names, self._unsaved_writes)
        self._retain()
        is_alike = blocks and not removed and all(map(self._is_wired_as_before, blocks))
        resting = None if is_alike else RestingOutputs(context.retained, self.devices, self._kinds)
        gone = {name: self._retire(name) for name in names if name in self.named}
        self._forget([gone[name] for name in removed])
        # If state.db was unusable at the start, any block may have been Off before, even one that a
        # reload adds later. So the reason is kept for the whole run.
        self._why_state_lost = context.retained.get(STATE_LOST) or self._why_state_lost
        context.retained.put(STATE_LOST, None)
        for block in blocks:
            self._adopt(block, gone.get(block.name), resting)
        self._connections.connect(self.named)
        if resting:
            resting.remember(place for block in self.named.values() for place in block.places)
            self.blocks, context.is_first_start = execution_order(self.named.values()), False
            self._hand_over_channels(gone.values(), later)
        else:  # No output changes hands and the order stands, so the other blocks are left alone.
            self.blocks = [self.named[block.name] for block in self.blocks]
            for block in gone.values():
                block.discard()

    def _is_wired_as_before(self, block: Block) -> bool:
        old = self.named.get(block.name)
        return bool(old and old.wiring.ends() == block.wiring.ends() and old.places == block.places)

    def _hand_over_channels(self, gone: Iterable[Block], later: Iterable[Block]) -> None:
        """Discard old blocks. An output that is no longer driven alike is left as at a stop."""
        driven = {out: pulsed for b in self.blocks for out, pulsed in b.wiring.outputs.items()}
        for block in gone:
            outputs = block.wiring.outputs
            kept = {out: out.final_value for out in outputs if driven.get(out) == outputs[out]}
            if block.name not in self.named or len(kept) < len(outputs):
                _stop(block, clean=True)
                for output, final_value in kept.items():
                    output.demand, output.final_value = None, final_value
            block.discard()
        channels = {channel for b in (*self.blocks, *later) for channel in b.wiring.channels}
        for device in self.devices.values():
            device.keep_only(channels)

    def _refuse(self, name: str, user: User, error: Exception) -> Refusal:
        block = self._block_of.get(name)
        if not isinstance(error, Refusal):
            if block is None:
                raise error
            error = Refusal(Why.INVALID_STATE, block.fail(error).text)
        if block:
            block.last_refusal = f"{name.removeprefix(f'{block.name}.')}: {error}"
        if not user.is_block:  # A block logs its own refused writes, and each only once.
            self.context.log(name, f"refused {user.name}: {error}", abnormal=True)
        return error

    def _retain(self) -> None:
        names, self.context.to_save = self.context.to_save, set()
        for program in names & self._unsaved_writes.keys():
            for tag in self._unsaved_writes.pop(program):
                self._retained_tags.keep(tag)
                names.add(self._block_of[tag].name)
        for block in (self.named[name] for name in names if name in self.named):
            block.changes.note_saved()
            with block.contained():
                self.context.retained.put(block.wiring.key, block.save())

    def _retire(self, name: str) -> Block:
        """Take a block out and end its alarms. A successor reports them anew."""
        block = self.named.pop(name)
        for tag in self.tags.remove_block(name):
            self.context.gauges.clear(tag)
        self.context.shelving.discard(name)
        self.context.forced.discard(name)
        for alarm in block.alarms:
            ended = alarm.report()._replace(active=False, acknowledged=True, shelved_for=0.0)
            self.context.report(ended)
        return block

    def _adopt(self, block: Block, old: Block | None, resting: RestingOutputs | None) -> None:
        """Install a block, with the state of its `old` namesake or else the retained state."""
        key, is_lost = block.wiring.key, self._why_state_lost and not old
        cause = Cause(
            state_lost=f"a start at which {self._why_state_lost}" if is_lost else "",
            resting_mode=resting.mode_for(key, block.places) if resting else None,
        )
        retained = [point for point in self.tags.add_block(block) if point.tag.retained]
        points = list(under(block.name, retained))
        self.named[block.name] = block
        block.announce_to(block.changes)
        block.changes.note_change()
        for output in block.wiring.outputs:
            output.block = block.name
        self._retained_tags.declare(points)
        if old and old.wiring.key != key:  # The namesake was of another kind.
            self._forget([old])
            old = None
        try:
            state = old.save(for_reload=True) if old else self.context.retained.get(key) or {}
            if state and not block.recognises(state):
                self.context.log(block.name, "it is on other nodes now, so it starts from the file")
                self._retained_tags.forget({block.name})
                # The nodes may only be spelt another way, so the block must not start by itself.
                last_mode = resting.by_key.get(key) if resting else None
                modes = (mode for mode in (cause.resting_mode, last_mode) if mode is not None)
                state, cause = {}, cause._replace(resting_mode=min(modes, default=None))
            self._retained_tags.recall(points)
            block.restore(state, cause._replace(is_restart=bool(state) and not old))
        except Exception as error:
            self.context.log(block.name, f"its retained state is unusable: {describe(error)}", True)
            block.restore({}, cause._replace(state_lost="a start with unusable retained state"))
        for alarm in block.alarms:
            self.context.report(alarm.report())

    def _forget(self, blocks: Collection[Block]) -> None:
        """Delete the blocks' retained state, so that later namesakes start from the file."""
        for block in blocks:
            self.context.retained.put(block.wiring.key, None)
        self._retained_tags.forget({block.name for block in blocks})


def require_no_defect(definitions: Iterable[BlockDefinition[Any]], blocks: Iterable[Block]) -> None:
    for definition, block in zip(definitions, blocks, strict=True):
        if block.defect:
            raise BadInput(f"{definition.table}.{definition.name}.{block.defect}")


def _stop(block: Block, clean: bool) -> None:
    try:
        block.shut_down(clean)
    except Exception as error:
        block.fail(error)
        with suppress(Exception):
            block.shut_down(clean=False)
