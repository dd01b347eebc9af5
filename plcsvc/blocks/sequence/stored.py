"""The migration of a sequence that release 9f13a49 stored.

That release kept a list of what the sequence had set. Each entry becomes a claim of its block.
A hold reordered the list, and added the values that it found, which may be an operator's doing.
So the steps in the file decide which entries are the sequence's own, and in which order.
"""

from collections.abc import Iterator
from typing import Any

from plcsvc.blocks.sequence.settings import END, SequenceSettings, StepSettings
from plcsvc.core.tags import Value
from plcsvc.engine.context import Retained
from plcsvc.parts.claims import Claim, Standing
from plcsvc.parts.procedure import AT_REST, State


def migrate(name: str, key: str, settings: SequenceSettings, retained: Retained) -> None:
    if "actions" not in (state := dict(retained.get(key) or {})):
        return
    actions, owned = state.pop("actions"), state.pop("commander")["owned"]
    standing = Standing.ENDED if state["state"] in AT_REST else Standing.INTERRUPTED
    retained.put(key, state | {"unwritten": actions["unwritten"], "owner": {"standing": standing}})
    if standing is Standing.ENDED:
        return
    own, found = _Past(settings, state["step_name"], actions["unwritten"]).sort(actions["standing"])
    keys = _keys_by_block(retained)
    records = {block: _record(retained, each) for block, each in keys.items()}
    for block in records.keys() & owned:
        records[block]["owner"] = name
    for order, (tag, value) in enumerate(own):
        block, _, leaf = tag.partition(".")
        if block in records:
            records[block]["all"].append(Claim(name, leaf, value, order))
    for tag, value in found if state["state"] == State.HELD else ():
        block, _, leaf = tag.partition(".")
        if block in records and block in owned:
            records[block]["displaced"].append([leaf, value])
    _put_in_one_order(records)
    for block, record in records.items():
        if record["owner"] or record["all"]:
            retained.put(keys[block], retained.get(keys[block]) | {"claims": record})


class _Past:
    """The steps that can have run before the present one."""

    def __init__(self, settings: SequenceSettings, present: str, unwritten: list[str]) -> None:
        self._on_hold, self._unwritten = settings.on_hold, unwritten
        self._present = next((step for step in settings.step if step.name == present), None)
        self._numbers = {step.name: number for number, step in enumerate(settings.step)}
        self._numbers[present] = len(settings.step)  # Its writes are the latest.
        self._before: dict[str, list[StepSettings]] = {}
        following = [*(step.name for step in settings.step[1:]), END]
        for step, below in zip(settings.step, following, strict=True):
            for name in (step.next or below, *(branch.next for branch in step.branches)):
                self._before.setdefault(name, []).append(step)

    def sort(
        self, entries: list[tuple[str, Value]]
    ) -> tuple[list[tuple[str, Value]], list[tuple[str, Value]]]:
        """Return what the sequence has set, oldest first, and what a hold has only found."""
        own, found = [], []
        for tag, listed in entries:
            value = tag.endswith(".Start") or listed  # The list has what the tag read afterwards.
            places = [
                (self._numbers[step.name], list(step.set).index(tag))
                for step in self._last_to_set(tag)
                if _can_give(step.set[tag], value)
            ]
            if places or tag.endswith(".Start") or not self._is_set_by_a_hold(tag):
                own.append((max(places, default=(-1, 0)), (tag, value)))
            else:
                found.append((tag, value))
        return [entry for _, entry in sorted(own, key=lambda each: each[0])], found

    def _is_set_by_a_hold(self, tag: str) -> bool:
        if self._on_hold is None:  # The hold then made valves, motors and outputs safe.
            return not tag.endswith((".Mode", ".SP"))
        return tag in self._on_hold

    def _last_to_set(self, tag: str) -> Iterator[StepSettings]:
        """Yield the last step that sets a tag, on each way that leads to the present step."""
        if self._present is None:
            return
        if tag in self._present.set and tag not in self._unwritten:
            yield self._present
            return
        seen, pending = set(), list(self._before.get(self._present.name, ()))
        while pending:
            if (step := pending.pop()).name in seen:
                continue
            seen.add(step.name)
            if tag in step.set:
                yield step
            else:
                pending += self._before.get(step.name, ())


def _can_give(setting: object, value: Value) -> bool:
    """Say whether a step's setting can have led to that value. A profile may have moved an SP."""
    if isinstance(setting, bool):
        return setting == value
    return not (value and isinstance(setting, str) and setting.lower() == "off")


def _keys_by_block(retained: Retained) -> dict[str, str]:
    keys = {}
    for key in retained.keys_under(""):
        match key.split("/"):
            case ["loop" | "mpc" | "signal" | "valve" | "motor" | "sequence", block]:
                keys[block] = key
            case ["batch", block, "unit"]:
                keys[block] = key
    return keys


def _record(retained: Retained, key: str) -> dict[str, Any]:
    """Return a copy of the claims that other sequences have left in a block."""
    record = retained.get(key).get("claims", {})
    return {
        "owner": record.get("owner", ""),
        "all": [Claim(*each) for each in record.get("all", ())],
        "displaced": list(record.get("displaced", ())),
    }


def _put_in_one_order(records: dict[str, dict[str, Any]]) -> None:
    """Number all claims anew. Those of an inner sequence follow the claim that started it."""
    starts = {
        block: claim
        for block, record in records.items()
        for claim in record["all"]
        if claim.tag == "Start"
    }

    def place(claim: Claim) -> tuple[tuple[str, int], ...]:
        path = [claim]
        while (start := starts.get(path[0].owner)) and start not in path:
            path.insert(0, start)
        return tuple((each.owner, each.order) for each in path)

    places = sorted(place(claim) for record in records.values() for claim in record["all"])
    orders = {each: order for order, each in enumerate(places, start=1)}
    for record in records.values():
        record["all"] = [claim._replace(order=orders[place(claim)]) for claim in record["all"]]
