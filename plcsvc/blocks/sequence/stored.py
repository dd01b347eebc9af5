"""The migration of a sequence that release 9f13a49 stored.

That release kept a list of what the sequence had set. Each entry becomes a claim of its block.
"""

from plcsvc.blocks.sequence.settings import SequenceSettings
from plcsvc.engine.context import Retained
from plcsvc.parts.claims import Claim, Standing
from plcsvc.parts.procedure import AT_REST


def migrate(name: str, key: str, settings: SequenceSettings, retained: Retained) -> None:
    if "actions" not in (state := dict(retained.get(key) or {})):
        return
    actions, owned = state.pop("actions"), state.pop("commander")["owned"]
    standing = Standing.ENDED if state["state"] in AT_REST else Standing.INTERRUPTED
    retained.put(key, state | {"unwritten": actions["unwritten"], "owner": {"standing": standing}})
    names = [step.name for step in settings.step]
    begun = (
        settings.step[: names.index(state["step_name"]) + 1] if state["step_name"] in names else []
    )
    claims: dict[str, list[Claim]] = {block: [] for block in owned}
    for order, (tag, value) in enumerate(actions["standing"], start=1):
        # The list also has what a hold found, which may be an operator's doing.
        if value and tag in (settings.on_hold or {}) and not any(tag in s.set for s in begun):
            continue
        block, _, leaf = tag.partition(".")
        claims.setdefault(block, []).append(Claim(name, leaf, value, order))
    for each in retained.keys_under(""):
        kind, block, *rest = f"{each}/".split("/")
        if block in claims and kind != "tag" and rest == ["unit"] * (kind == "batch") + [""]:
            own = {"owner": name if block in owned else "", "all": claims[block]}
            retained.put(each, retained.get(each) | {"claims": own})
