"""The side of a sequence or a program that drives other blocks.

An owner's writes take the same path as a person's, and each leaves a claim in the block. The
blocks come to rest by themselves. All that is left to the owner is to put them back, in order.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeVar

from plcsvc.core.tags import Refusal, Value, Why
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.part import carried, retained
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.claims import READY, Claim, Claimant, Ownable, Standing, Status, claimant, ownable
from plcsvc.parts.procedure import State, sibling

COMING_TO_REST = Problem("waiting for its equipment to come to rest")
RESTORING = "putting its equipment back as it was"

T = TypeVar("T")


def by_block(table: Mapping[str, T]) -> dict[str, dict[str, T]]:
    """Split each tag's name into its block's name and its name within that block."""
    blocks: dict[str, dict[str, T]] = {}
    for name, each in table.items():
        block, _, tag = name.partition(".")
        blocks.setdefault(block, {})[tag] = each
    return blocks


class Owner(Claimant):
    started: tuple[str, ...] = retained(())  # the blocks that it has going, should one be removed
    is_restoring: bool = carried(False)  # True from a Resume until the last thing has arrived.
    barred: frozenset[str] = carried(frozenset())  # A person must allow these blocks to start.
    _by_person: bool = carried(False)  # A person has asked for this Resume.
    _restored_to: int = carried(0)  # the order of the last claim that was put back

    def __init__(
        self,
        tags: Iterable[str],
        wiring: Wiring,
        interrupt: Callable[[Problem, bool], None],
        is_sequence: bool,
    ) -> None:
        super().__init__(wiring.name, wiring.context)
        self.tags, self._interrupt = by_block(dict.fromkeys(tags)), interrupt
        self.is_sequence = is_sequence
        wiring.written_blocks = tuple(self.tags)

    def interrupt(self, problem: Problem, is_a_failed_write: bool = False) -> None:
        self._interrupt(problem, is_a_failed_write)

    def allow(self, block: str) -> None:
        if block in self.barred:
            self.barred -= {block}
            self.is_restoring, self._restored_to = self.standing is Standing.RUNNING, 0

    # Having the equipment.

    def begin(self) -> bool:
        """Begin a run, unless the equipment of the last is still on its way to rest."""
        if self.is_ending:
            return False
        for block in self.equipment():
            block.claims.drop(owner=self.name)
        self.standing, self.started = Standing.RUNNING, ()
        self.take()
        return True

    def take(self, blocks: Iterable[Ownable] | None = None) -> None:
        """Own all its equipment that is free, or that an owner which started this one has."""
        outer = ["", *(each.name for each in self.chain()[1:])]
        for block in self.equipment() if blocks is None else blocks:
            if block.claims.owner in outer:
                block.claims.give_to(self.name)

    def status(self, takes: bool = False) -> Status:
        """Return the status of all its equipment together. A rival owner counts as a fault.

        If it `takes`, it first owns whatever a reload has given it.
        """
        fault = blocked = wait = None
        moving = delayed = False
        for block in self.equipment():
            if (holder := block.claims.owner) != self.name:
                if block.claims.is_ending:
                    wait = wait or COMING_TO_REST
                elif holder and not self._is_akin(holder):
                    return Status(Problem(f"{block.name} is owned by {holder}"))
                elif takes:
                    self.take([block])
            if (each := block.status()) is READY:
                continue
            if each.fault is NOT_HEARD:
                wait = NOT_HEARD
            elif each.fault and not fault:
                fault = each.fault.about(block.name)
            blocked = blocked or (each.blocked.about(block.name) if each.blocked else None)
            moving, delayed = moving or each.moving, delayed or each.delayed
        return Status(fault or wait, blocked, moving, delayed)

    def wait(self) -> Problem | None:
        """Return why its equipment cannot be driven yet, although nothing is wrong."""
        unheard = any(block.status().fault is NOT_HEARD for block in self.equipment())
        return NOT_HEARD if unheard else None

    def claims(self) -> Iterator[tuple[Ownable, Claim]]:
        for block in self.equipment():
            yield from ((block, claim) for claim in block.claims.of(self.name))

    def target(self, name: str) -> tuple[Ownable | None, str]:
        """Return a tag's block if that can be owned, and the tag's name within it."""
        block_name, _, tag = name.partition(".")
        return ownable(block_name, self.context), tag

    def _is_akin(self, other: str) -> bool:
        """Say whether one of the two owners has started the other."""
        theirs = claimant(other, self.context).chain()
        return any(each.name == other for each in self.chain()) or self in theirs

    # Writing.

    def write(self, name: str, value: Value, on_record: bool = True) -> Refusal | None:
        """Write a tag, and claim it. While equipment is being put back, a start waits its turn."""
        block, tag = self.target(name)
        if block is None:
            is_needless = not on_record and self.context.tags.read(name) == value
            return None if is_needless else self.context.write(name, value, self.user, on_record)
        if block.claims.owner != self.name and not self._is_akin(block.claims.owner):
            return Refusal(Why.INVALID_STATE, f"{self.name} does not own it")
        before, is_momentary = block.claims.all, self.context.tags[name].tag.momentary
        waits = (self.is_restoring or block.name in self.barred) and block.would_start(tag, value)
        if not is_momentary:
            self._claim(block, tag, value)
            if waits or (not on_record and block.commanded(tag) == value):
                return None
        elif not value:
            return None
        elif waits and block.name in self.barred:
            return Refusal(Why.ACCESS_DENIED, "a person must allow that")
        elif (start := sibling(tag, "Start")) == tag and start in block.procedures():
            self._claim(block, start, True, anew=True)  # An inner sequence must know who starts it.
        elif block.claims.on(start) and tag != sibling(tag, "Abort"):
            self._claim(block, start, tag != sibling(tag, "Hold"))
        if refusal := self.context.write(name, value, self.user, on_record):
            block.claims.all = before
        elif tag == sibling(tag, "Abort"):
            block.claims.drop([sibling(tag, "Start")], self.name)
        return refusal

    def _claim(self, block: Ownable, tag: str, value: Value, anew: bool = False) -> None:
        """Record a claim. One that asks for no more than before keeps its place in the order."""
        claims, old = block.claims, block.claims.on(tag)
        if old and old[:3] == (self.name, tag, value) and not anew:
            return
        rest = block.rest_values()
        if tag == "Mode" and value != block.commanded(tag):
            claims.drop(rest.keys() - {tag})  # What was set by hand belongs to the mode before.
        is_less = old and tag in rest and not block.would_start(tag, value, old.value)
        if old and ((is_less and value != rest[tag]) or tag in block.procedures()) and not anew:
            order = old.order
        else:
            order = self.context.last_claim = self.context.last_claim + 1
        family = [each.name for each in self.chain()[-1].family()] if old else ()
        claims.add(Claim(self.name, tag, value, order), replaces=family)

    def check(self) -> Problem | None:
        """Return what is no longer as this owner set it. A setting may move, as under a profile."""
        for block in self.equipment():
            for claim in block.claims.all:
                if claim.owner != self.name or block.commanded(claim.tag) == claim.value:
                    continue
                if claim.tag in block.rest_values():
                    return Problem(f"{block.name}.{claim.tag} is no longer as the sequence set it")
                procedure = block.procedures().get(claim.tag)
                if procedure and procedure.is_under_way:
                    continue
                if procedure and procedure.state is not State.COMPLETE:
                    return Problem(
                        f"{block.name}.{claim.tag}".removesuffix(".Start") + " was aborted"
                    )
                block.claims.drop([claim.tag], self.name)
                self.note_started()
        return self.removed()

    def note_started(self) -> None:
        """Bring `started` up to date, in this owner and in those that started it."""
        for each in self.chain():
            if isinstance(each, Owner) and each.is_sequence:
                gone = (name for name in each.started if name not in self.context.blocks)
                going = (b.name for b, claim in each.claims() if claim in b.claims.going())
                each.started = tuple(dict.fromkeys([*gone, *going]))

    def removed(self) -> Problem | None:
        for name in self.started:
            if name not in self.context.blocks:
                return Problem(f"{name}, which it had started, is no longer in the file")
        return None

    def aborted(self) -> Iterator[str]:
        """Yield the name of each procedure that it started and that ended early."""
        for block, claim in self.claims():
            procedure = block.procedures().get(claim.tag)
            if procedure and not procedure.is_under_way and procedure.state is not State.COMPLETE:
                yield f"{block.name}.{claim.tag}".removesuffix(".Start")

    # Stopping.

    def stop(self, standing: Standing) -> None:
        """Stop running, and have the blocks look at once. A valve does so in its own scan."""
        if standing is Standing.ENDED:
            self.take()  # Even what a person has taken back is made safe.
        elif self.standing is Standing.ENDED:
            return
        else:  # A reload may just have given it more.
            self.take([block for block in self.equipment() if not block.claims.by_hand])
        self.standing, self.is_restoring = standing, False
        for block in self.equipment():
            if block.claims.owner and self._is_akin(block.claims.owner):
                block.claims.begin_rest(standing)
            elif standing is Standing.ENDED:
                block.claims.drop(owner=self.name)
        for block in (each for each in self.equipment() if each.claims.owner == self.name):
            if block.comes_to_rest_last:
                block.claims.is_ending = standing is Standing.ENDED
            else:
                with block.contained():
                    block.claims.judge()

    def abort_procedure(self, block: Ownable, start: str) -> None:
        if block.procedures()[start].is_under_way:
            self.context.write(f"{block.name}.{sibling(start, 'Abort')}", True, self.user)
        block.claims.drop([start])

    def complete(self) -> None:
        """Hand all that it has left going to the owner that started it, if there is one."""
        outer = self.chain()[1:2]
        for block in self.equipment():
            if outer and any(claim.owner == self.name for claim in block.claims.going()):
                for claim in block.claims.of(self.name):
                    inherited = claim._replace(owner=outer[0].name, is_inherited=True)
                    block.claims.add(inherited, replaces=[outer[0].name])
            block.claims.hand_back(self)
        self.standing = Standing.ENDED
        if own := ownable(self.name, self.context):
            own.claims.drop(["Start"])
        for each in outer:
            if isinstance(each, Owner):
                each.note_started()

    # Putting the equipment back.

    def resume(self, by_person: bool = True) -> None:
        self._by_person = by_person
        if self.standing is not Standing.ENDED:
            self.standing, self.is_restoring, self._restored_to = Standing.RUNNING, True, 0
            for block in self.equipment():
                if block.claims.owner == self.name:
                    block.claims.give_to(self.name)
            self.take()

    def restore_next(self) -> Problem | None:
        """Put one thing back, once all that went before has arrived. Returns a refusal.

        The owners that started each other keep one order between them.
        """
        family = self.chain()[-1].family()
        owners = [each for each in family if isinstance(each, Owner) and each.is_restoring]
        for block, claim in self.claims() if self.is_sequence else ():
            is_back = claim.tag in block.procedures() and claim.order <= self._restored_to
            if is_back and (held := block.status().blocked):
                return held.about(block.name)
        waiting = [each for owner in owners for each in owner.to_restore()]
        if (waiting or self.is_sequence) and any(each.status().moving for each in owners):
            return None
        if not waiting:
            self.is_restoring = False
            return None
        block, claim = min(waiting, key=lambda each: each[1].order)
        return self._restore(block, claim) if claim.owner == self.name else None

    def to_restore(self) -> Iterator[tuple[Ownable, Claim]]:
        """Yield what Resume has yet to write.

        What only `on_hold` has started stops first. A setting that only `on_hold` has changed may
        bring energy with it, so it goes back with the block's first claim, or else last of all.
        """
        done = self._restored_to if self.is_restoring else 0
        for block in (each for each in self.equipment() if each.claims.owner == self.name):
            own = (claim.order for claim in block.claims.going() if claim.order > done)
            later = min(own, default=self.context.last_claim + 1)
            for tag, value in reversed(block.claims.displaced):
                if not block.would_start(tag, value):
                    order = 0 if tag in block.rest_values() else later
                    yield block, Claim(self.name, tag, value, order)
        for block, claim in self._not_standing():
            # A person's Resume of a sequence is meant for the inner ones too. A program's is not.
            waits = claim.tag in block.procedures() and not self.is_sequence
            is_held = waits and block.status().blocked and not self._by_person
            waits = waits and bool(is_held or block.wait_for_person())
            if claim.order > done and block.name not in self.barred and not waits:
                yield block, claim

    def barred_start(self) -> str:
        """Return a block that it has asked to start, and that a person has yet to allow."""
        starts = (b.name for b, c in self._not_standing() if b.would_start(c.tag, c.value))
        return next((name for name in starts if name in self.barred), "")

    def _not_standing(self) -> Iterator[tuple[Ownable, Claim]]:
        for block, claim in self.claims():
            procedure = block.procedures().get(claim.tag)
            present = procedure.state is State.RUNNING if procedure else block.commanded(claim.tag)
            if present != claim.value:
                yield block, claim

    def _restore(self, block: Ownable, claim: Claim) -> Problem | None:
        claims, name = block.claims, f"{block.name}.{claim.tag}"
        self._restored_to = claim.order if claim in claims.all else self._restored_to
        claims.displaced = tuple(each for each in claims.displaced if each[0] != claim.tag)
        try:
            procedure = block.procedures().get(claim.tag)
            if procedure and claim.value and procedure.state is State.HELD:
                name = sibling(name, "Resume")
                procedure.resume()
            elif procedure and (procedure.is_under_way or procedure.state is State.COMPLETE):
                return None
            elif refusal := self.context.write(name, claim.value, self.user):
                raise refusal
        except Refusal as refusal:
            if not self.is_sequence:  # A program may ask for what a permissive denies.
                if block.status().fault and self._by_person and any(self.to_restore()):
                    self.interrupt(Problem(f"{name} was refused: {refusal}"))
                elif not block.wait_for_person():  # One that waits may still have its output on.
                    claims.drop([claim.tag], self.name)
            return Problem(f"{name} was refused: {refusal}")
        return None
