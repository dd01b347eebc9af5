"""A block's record of what owners have set in it, and its rest while they do not run.

An *owner* is a sequence or a program. Each value that it writes is a *claim*, which the block
retains. In every scan the block looks at its owner, and comes to rest if that is not running. So
nothing depends on a command that is sent once. Tags are named without the block's name here.
"""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from enum import IntEnum
from typing import NamedTuple, cast
from weakref import proxy

from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Refusal, Role, Tag, User, Value, Why
from plcsvc.engine.alarms import AlarmSettings
from plcsvc.engine.block import Block, Cause
from plcsvc.engine.context import Context
from plcsvc.engine.image import NOT_HEARD, Channel, Problem
from plcsvc.engine.part import Part, State, carried, published, retained, retained_periodically
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.procedure import Procedure, sibling
from plcsvc.parts.procedure import State as ProcedureState

Setting = Value | Channel  # The file gives either a value or an expression.


class Standing(IntEnum):
    """How things stand with an owner. The numbers are part of the stored format."""

    ENDED = 0  # It was aborted, has not begun, or is no longer in the file.
    RUNNING = 1
    HELD = 2
    INTERRUPTED = 3  # The service has stopped since it last ran.
    FAILED = 4


_RUNNING = Standing.RUNNING  # Python 3.11 is slow to look a member up.
_IN_WORDS = "has ended", "", "is held", "was interrupted", "has failed"


class Claim(NamedTuple):
    owner: str
    tag: str
    value: Value
    order: int  # its place among all claims, by when they were made
    is_inherited: bool = False  # An inner sequence made it, and is complete.


class Status(NamedTuple):
    """What a block tells its owner."""

    fault: Problem | None = None  # NOT_HEARD until its devices have answered
    blocked: Problem | None = None  # It cannot do as it was told, but other equipment may end that.
    moving: bool = False
    delayed: bool = False  # A start waits for a minimum time.


READY = Status()


class Claimant(Part):
    """An owner, as its blocks see it. A bare Claimant stands for an owner that is gone."""

    standing: Standing = retained(Standing.ENDED)

    is_sequence = False

    def __init__(self, name: str, context: Context) -> None:
        super().__init__()
        self.name, self.context, self.user = name, context, User(name, Role.ENGINEER, is_block=True)
        # These three have what the file says, by block.
        self.tags: Mapping[str, Collection[str]] = {}
        self.on_hold: Mapping[str, Mapping[str, Setting]] | None = None
        self.on_abort: Mapping[str, Mapping[str, Setting]] = {}

    def chain(self) -> "list[Claimant]":
        """Return this owner, the one that started it, and so on outward."""
        chain = [self]
        while block := ownable(chain[-1].name, self.context):
            start = block.claims.on("Start")
            if not start or any(each.name == start.owner for each in chain):
                break
            chain.append(claimant(start.owner, self.context))
        return chain

    def equipment(self) -> "list[Ownable]":
        """Return the blocks that its file names, and any others that it has or has claims on."""
        context = self.context
        blocks = [block for name in self.tags if (block := ownable(name, context))]
        if others := context.claimed.get(self.name, set()).difference(self.tags):
            found = (ownable(name, context) for name in sorted(others))
            blocks += [block for block in found if block and block.claims.concern(self.name)]
        return blocks

    @property
    def is_ending(self) -> bool:
        """Whether it has ended, and some of its equipment is still on the way to rest."""
        has_ended = self.standing is Standing.ENDED
        return has_ended and any(block.claims.owner == self.name for block in self.equipment())

    def family(self) -> "Iterator[Claimant]":
        """Yield this owner and the sequences that it has started, at any depth."""
        yield self
        outer = [each.name for each in self.chain()]
        for block in self.equipment():
            if (start := block.claims.on("Start")) and start.owner == self.name:
                inner = claimant(block.name, self.context)
                yield from inner.family() if inner.tags and inner.name not in outer else ()

    def interrupt(self, problem: Problem, is_a_failed_write: bool = False) -> None:
        """Stop, with an alarm, because of what has happened to one of its blocks."""

    def allow(self, block: str) -> None:
        """Note that a person has reset that block."""


def claimant(name: str, context: Context) -> Claimant:
    return getattr(context.blocks.get(name), "owner", None) or Claimant(name, context)


def ownable(name: str, context: Context) -> "Ownable | None":
    block = context.blocks.get(name)
    return cast(Ownable, block) if hasattr(block, "claims") else None  # `isinstance` is slower.


class Ownable(Block):
    """A block that an owner may set going."""

    needs_consent_after_a_fault = False  # True if no latch keeps a program from restarting it.
    comes_to_rest_last = False  # True for a valve, which must not shut against a running pump.

    def __init__(self, wiring: Wiring, fault: AlarmSettings) -> None:
        super().__init__(wiring, fault)
        self.claims = Claims(proxy(self))

    @abstractmethod
    def rest_values(self) -> Mapping[str, Value | None]:
        """Return each tag that can set something going, with its value at rest if it has one."""

    @abstractmethod
    def status(self) -> Status: ...

    def procedures(self) -> Mapping[str, Procedure]:
        """Return what can be started, held and aborted in it, by the tag that starts each."""
        return {}

    def commanded(self, tag: str) -> Value | None:
        """Return what a tag stands at for a writer, whatever a force or a rate limit shows."""
        return self.context.tags.read(f"{self.name}.{tag}")

    def wait_for_person(self) -> str:
        """Return why only a person may set it going just now."""
        return ""

    def is_running_down(self) -> bool:
        """Say whether it is a motor that was told to stop, and has neither stopped nor failed."""
        return False

    def has_yet_to_move(self) -> bool:
        """Say whether its device still has it at rest, whatever it has been told since."""
        return False

    def update_mode(self) -> None:
        """Act on a change of `claims.at_rest`."""

    def would_start(self, tag: str, value: object, since: Value | None = None) -> bool:
        """Say whether a write would lead further from rest. With no rest value, that is zero."""
        if tag.rpartition(".")[2] in ("Start", "Resume"):
            return bool(value)
        if tag not in (rest := self.rest_values()) or not isinstance(value, int | float):
            return False
        present = self.commanded(tag) if since is None else since
        origin = float(rest[tag] or 0.0)
        return abs(value - origin) > abs(float(origin if present is None else present) - origin)

    def write(self, tag: Tag, value: object, apply: Callable[[], Value]) -> Value:
        leaf, claims = tag.name.removeprefix(f"{self.name}."), self.claims
        if self.context.user.is_block:
            if (wait := self.wait_for_person()) and self.would_start(leaf, value):
                raise Refusal(Why.INVALID_STATE, wait)
            return super().write(tag, value, apply)
        claims.at_rest = frozenset()  # Rest never stands in a person's way.
        accepted = super().write(tag, value, apply)
        if claims.owner and (accepted or not tag.momentary):
            claims.note_person(leaf, tag)
        return accepted

    def restore(self, state: State, cause: Cause) -> None:
        super().restore(state, cause)
        if cause.is_restart:  # An output may not have got its value before the stop.
            rest = self.rest_values()
            self.claims.settled = tuple(tag for tag in self.claims.settled if tag not in rest)

    def parts(self) -> Mapping[str, Part | None]:
        return {"claims": self.claims}

    def owner_point(self) -> Point:
        def read() -> str:
            return "" if self.claims.is_ending else self.claims.owner

        return Point(Tag("Owner", Kind.STRING, "The sequence or program that has it"), read)

    def discard(self) -> None:
        """Tell its owners, if it has moved to other nodes and so has lost their claims."""
        kept = successor.claims.all if (successor := ownable(self.name, self.context)) else ()
        for claim in self.claims.going():
            if successor and claim not in kept:
                problem = Problem(f"a reload has rewired {self.name}, which it had started")
                claimant(claim.owner, self.context).interrupt(problem)
        super().discard()


class Claims(Part):
    owner: str = retained("")  # Only this one, and those that started it, may write to the block.
    all: tuple[Claim, ...] = retained_periodically(())
    by_hand: tuple[str, ...] = retained(())  # A person has written these since the owner last ran.
    displaced: tuple[tuple[str, Value], ...] = retained(())  # what `on_hold` has replaced
    stopped: Problem | None = published(None)  # why the owner does not run
    at_rest: frozenset[str] = published(frozenset())  # These tags must stay at their rest values.
    is_ending: bool = published(False)
    owner_has_failed: bool = published(False)
    owed: tuple[str, ...] = published(())  # These have yet to get their values.
    settled: tuple[str, ...] = retained(())  # These have got their values in this hold.
    _may_start: bool = carried(False)  # True only at the moment of a hold or an abort.

    def __init__(self, block: Ownable) -> None:
        super().__init__()
        self._block, self._context = block, block.context

    def load(self, state: State) -> None:
        super().load(state)
        for name in (self.owner, *(claim.owner for claim in self.all)):
            self._list_under(name)
        orders = (claim.order for claim in self.all)
        self._context.last_claim = max([self._context.last_claim, *orders])

    # The record.

    def on(self, tag: str) -> Claim | None:
        """Return the latest claim on a tag."""
        return next((claim for claim in reversed(self.all) if claim.tag == tag), None)

    def of(self, owner: str) -> list[Claim]:
        return [claim for claim in self.all if claim.owner == owner]

    def concern(self, owner: str) -> bool:
        return self.owner == owner or bool(self.of(owner))

    def going(self) -> list[Claim]:
        """Return the claims that keep something going."""
        block, rest = self._block, self._block.rest_values()
        return [c for c in self.all if block.would_start(c.tag, c.value, rest.get(c.tag) or 0.0)]

    def add(self, claim: Claim, replaces: Collection[str]) -> None:
        """Record a claim, in place of those that the named owners have on the same tag."""
        others = (c for c in self.all if c.tag != claim.tag or c.owner not in replaces)
        self.all = *others, claim
        self._list_under(claim.owner)

    def drop(self, tags: Collection[str] | None = None, owner: str = "") -> None:
        """Forget claims: those on some tags, those of one owner, or those that are both."""
        self.all = tuple(
            claim
            for claim in self.all
            if (tags is not None and claim.tag not in tags) or owner not in ("", claim.owner)
        )

    def withdraw(self, claim: Claim) -> None:
        """Have a claim ask for rest, so that Resume leaves stopped what it had set going."""
        rest = self._block.rest_values()
        self.drop(rest if claim.tag == "Mode" else [claim.tag], claim.owner)
        if (value := rest.get(claim.tag)) is not None:
            self.add(claim._replace(value=value), replaces=())

    def give_to(self, owner: str) -> None:
        self.owner, self.by_hand = owner, ()
        self._list_under(owner)
        self.end_rest()

    def hand_back(self, leaving: Claimant) -> None:
        """Pass the block to the nearest outer owner that has a use for it, or free it."""
        self.drop(owner=leaving.name)
        if self.owner == leaving.name:
            name, settled = self._block.name, self.settled
            outer = (
                each for each in leaving.chain()[1:] if name in each.tags or self.of(each.name)
            )
            self.displaced = ()
            self.give_to(next((each.name for each in outer), ""))
            self.settled = settled if self.owner else ()

    def note_person(self, leaf: str, tag: Tag) -> None:
        """Hold the owners if a person has operated the block. Tuning and resetting do not count."""
        block, chain = self._block, claimant(self.owner, self._context).chain()
        if tag.personal:
            if leaf == "Reset":
                chain[0].allow(block.name)
        elif leaf == "Resume" and not chain[0].is_sequence:
            return  # A program cannot end that wait itself, so it has lost nothing.
        elif tag.writer is Role.OPERATOR or leaf in chain[0].tags.get(block.name, ()):
            if leaf in block.rest_values():  # The person now says whether it runs.
                self.give_to("")
                self.displaced, self.by_hand = (), (leaf,)
            elif (taken := sibling(leaf, "Start") if tag.momentary else leaf) not in self.by_hand:
                self.by_hand += (taken,)
                self.displaced = tuple(each for each in self.displaced if each[0] != leaf)
            for each in chain:
                each.interrupt(Problem(f"{self._context.user.name} has taken {block.name} back"))

    def _list_under(self, owner: str) -> None:
        if owner:
            self._context.claimed.setdefault(owner, set()).add(self._block.name)

    # Rest.

    def begin_rest(self, standing: Standing) -> None:
        """Note that the owner has stopped. An abort undoes even what a hold has set."""
        self._may_start = standing in (Standing.HELD, Standing.ENDED)
        if standing is Standing.ENDED:
            self.settled = self.by_hand = ()

    def end_rest(self) -> None:
        self.stopped, self.at_rest, self.owed = None, frozenset(), ()
        self.is_ending = self.owner_has_failed = self._may_start = False
        self.settled = ()
        self._block.update_mode()

    def judge(self) -> None:
        """Unless its owner runs, bring the block to rest, or to what the owner's file says."""
        block, holder = self._block, claimant(self.owner, self._context)
        if holder.standing is _RUNNING:
            return
        chain = [each for each in holder.chain() if each.standing is not Standing.RUNNING]
        self.stopped = Problem(f"{holder.name} {_IN_WORDS[holder.standing]}")
        self.is_ending = holder.standing is Standing.ENDED
        self.owner_has_failed = holder.standing is Standing.FAILED
        is_busy = self._stop_procedures(chain)
        values, waiting = self._values(chain)
        rest = block.rest_values()
        self.at_rest = frozenset(tag for tag, value in values.items() if value == rest.get(tag))
        for tag, value in values.items():
            if tag in self.settled:
                continue
            by_mode = tag != "Mode" and tag in rest and "Mode" in values
            if self._put(tag, value, holder, by_mode):
                self.settled += (tag,)
            else:
                waiting.append(tag)
        self.owed = tuple(waiting)
        self._may_start = self._may_start and bool(waiting and not values)
        block.update_mode()
        if self.is_ending and not (waiting or is_busy or block.is_running_down()):
            self.hand_back(holder)

    def _stop_procedures(self, chain: Iterable[Claimant]) -> bool:
        """Hold or abort what these owners have started. Says whether any is still ending."""
        owners, is_busy = {each.name: each for each in chain}, False
        for start, procedure in self._block.procedures().items():
            if not (claim := self.on(start)) or claim.owner not in owners or start in self.by_hand:
                continue
            owner = owners[claim.owner]
            if owner.standing is not Standing.ENDED:
                if procedure.state is ProcedureState.RUNNING:
                    self._write(sibling(start, "Hold"), True, owner)
                continue
            if procedure.is_under_way and start not in self.settled:
                self.settled += (start,)
                self._write(sibling(start, "Abort"), True, owner)
            is_busy |= claimant(self._block.name, self._context).is_ending
        return is_busy

    def _values(self, chain: list[Claimant]) -> tuple[dict[str, Value], list[str]]:
        """Return the values that must hold now, and the tags whose turn has not come yet."""
        block, rest = self._block, self._block.rest_values()
        values: dict[str, Value] = {}
        given: dict[str, Setting] = {}
        for owner in chain:  # The outermost comes last, and so has the last word.
            table = owner.on_abort if owner.standing is Standing.ENDED else owner.on_hold
            given |= (table or {}).get(block.name, {})
            tags = [claim.tag for claim in self.of(owner.name)]
            if owner.standing is Standing.ENDED:
                tags += owner.tags.get(block.name, ())
            elif owner.standing is Standing.FAILED:  # The fault action sees to a loop.
                tags += [tag for tag in owner.tags.get(block.name, ()) if tag != "Mode"]
            elif owner.standing is Standing.HELD and table is not None:
                continue  # `on_hold` says all that a hold does.
            values |= {
                tag: value for tag, value in rest.items() if tag in tags and value is not None
            }
        waiting = []
        for tag, setting in given.items():
            if not (problem := problem_with(setting)):
                values.pop(tag, None)
                values[tag] = value_of(setting, self._context.tags[f"{block.name}.{tag}"].tag)
            elif problem is NOT_HEARD:
                waiting.append(tag)
            elif tag not in self.settled:
                chain[0].interrupt(problem.about(f"the value for {block.name}.{tag}"), True)
                if (value := rest.get(tag)) is not None:
                    values[tag] = value
        for tag in self.by_hand:
            values.pop(tag, None)
        for tag, value in list(values.items()) if block.comes_to_rest_last else ():
            if value in (rest.get(tag), False) and self._waits_for_a_motor(tag, value, chain[0]):
                waiting.append(tag)
                del values[tag]
        return values, waiting

    def _waits_for_a_motor(self, tag: str, value: Value, holder: Claimant) -> bool:
        """Say whether a motor that was started after this valve is still running down."""
        if self._block.commanded(tag) == value or self._block.has_yet_to_move():
            return False
        order = claim.order if (claim := self.on(tag)) else 0
        return any(
            motor.is_running_down() and not any(c.order < order for c in motor.claims.all[-1:])
            for owner in holder.chain()[-1].family()
            for motor in owner.equipment()
        )

    def _put(self, tag: str, value: Value, holder: Claimant, by_mode: bool) -> bool:
        """Write one value. Returns False if that must be tried again.

        An output that is set `by_mode` is put back by putting the mode back.
        """
        block, before = self._block, self._block.commanded(tag)
        if before == value:
            return True
        fault = block.status().fault
        if block.would_start(tag, value) and not self._may_start:
            # Nothing may start because of a restart, or because a device has come back. Until the
            # device answers, nobody knows whether the write would raise the output or lower it.
            return not fault or tag not in block.rest_values() or isinstance(value, bool)
        if (refusal := self._write(tag, value, holder)) and tag not in self.at_rest:
            if fault is not NOT_HEARD:
                holder.interrupt(Problem(f"{block.name}.{tag} was refused: {refusal}"), True)
            return not (fault or block.status().blocked)
        is_lasting = not (by_mode or self._context.tags[f"{block.name}.{tag}"].tag.momentary)
        if is_lasting and before is not None and not (self.on(tag) or tag in dict(self.displaced)):
            self.displaced += ((tag, before),)
        return True

    def _write(self, tag: str, value: Value, owner: Claimant) -> Refusal | None:
        return self._context.write(f"{self._block.name}.{tag}", value, owner.user)


def problem_with(setting: Setting) -> Problem | None:
    return setting.problem if isinstance(setting, Channel) else None


def value_of(setting: Setting, tag: Tag) -> Value:
    if not isinstance(setting, Channel):
        return tag.interpret(setting)
    return bool(setting.value) if tag.kind is Kind.BOOLEAN else setting.value
