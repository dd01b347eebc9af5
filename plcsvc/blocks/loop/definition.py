"""The loop as a kind of block."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from plcsvc.blocks.loop import stored
from plcsvc.blocks.loop.inlets import loop_inlets
from plcsvc.blocks.loop.loop import Loop
from plcsvc.blocks.loop.settings import LoopSettings
from plcsvc.blocks.loop.tags import loop_points
from plcsvc.control.catalogue import LAWS
from plcsvc.core.settings import Key, Span
from plcsvc.core.table import OnDemand
from plcsvc.engine.address import Address
from plcsvc.engine.context import Retained
from plcsvc.engine.definition import BlockDefinition, Headline, ReadTag
from plcsvc.engine.ports import Target
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.abnormalities import limit_reached, unusual_mode
from plcsvc.parts.signals import require_inside


class LoopDefinition(BlockDefinition[LoopSettings]):
    table = noun = faceplate = "loop"
    Settings = LoopSettings
    inlets = "setpoint", "ceiling", "floor"
    metrics: ClassVar = {
        "pv": "PV",
        "sp": "SP",
        "out": "OUT",
        "mode": "ActualMode",
        "unacknowledged_alarms": "Alarms.Unacknowledged",
    }
    stored_outputs = staticmethod(stored.outputs_and_mode)

    def build(self, wiring: Wiring) -> Loop:
        loop = Loop(self.settings, wiring)
        loop.points, loop.inlets = OnDemand(loop_points, loop), loop_inlets(loop)
        return loop

    def migrate(self, retained: Retained) -> None:
        if (state := retained.get(self.key)) and "version" not in state:
            retained.put(self.key, stored.upgrade(state, self.settings))

    def writes(self) -> Iterator[tuple[Key, Address]]:
        return self.settings.writes()

    def targets(self) -> list[tuple[Key, Target]]:
        return [(("out",), target)] if (target := self.settings.out.target) else []

    def check(self, blocks: Mapping[str, BlockDefinition[Any]], scan: float) -> None:
        loop, out = self.settings, self.settings.out
        scans = self.control_period(scan) / scan
        if abs(scans - max(round(scans), 1)) > 1e-6:
            self.reject(("period",), f"must be a multiple of the scan, {scan:g} s")
        if loop.mode == "cascade" and not self._has_remote_setpoint:
            remedy = f'give it a `ratio`, or give another loop out.setpoint_of = "{self.name}"'
            self.reject(("mode",), f"nothing sets its SP; {remedy}")
        if not (out.target and isinstance(receiver := blocks[out.target.block], LoopDefinition)):
            return
        name, theirs = receiver.name, receiver.settings
        if out.setpoint_of:
            receiver.accept_primary(self, ("out",), out.range)
        elif out.range != theirs.out.range or loop.period != theirs.period:
            self.reject(("out",), f"an override needs the same out.range and period as {name}")

    def accept_primary(self, sender: BlockDefinition[Any], key: Key, span: Span) -> None:
        """Reject the sender's output at `key`, unless it alone sets SP, and within PV's range."""
        where = sender.table, sender.name, *key, "range"
        require_inside(where, span, self.settings.pv.range, f"{self.name}'s pv.range")
        owner, senders = sender.name, self.senders["setpoint"]
        if self.settings.ratio or senders[0] != owner:
            owner = "its ratio" if self.settings.ratio else senders[0]
        elif senders.count(owner) == 1:
            return
        sender.reject(key, f"{owner} sets the SP of {self.name} too; give each setpoint one owner")

    def users_classes(self) -> list[str]:
        return [each.law_class for each in self.settings.controllers.values() if each.is_users_own]

    def trace_columns(self) -> list[str]:
        return ["PV", "SP", "OUT", "ActualMode"]

    def for_faceplate(self) -> dict[str, object]:
        loop, laws = self.settings, self.settings.controllers.items()
        return {
            "pv": {"unit": loop.pv.unit, "range": loop.pv.range},
            "out": {"unit": loop.out.unit, "range": loop.out.range},
            "controllers": [(name, each.summary) for name, each in laws],
            "pids": [name for name, each in laws if each.law_class == LAWS["pid"]],
            "action": loop.action,
            "branches": list(loop.selector.branches) if loop.selector else [],
            "cascade": self._has_remote_setpoint,
        }

    def control_period(self, scan: float) -> float:
        return self.settings.period or scan

    def headline(self) -> Headline:
        return Headline("PV", "SP", "OUT", "ActualMode")

    def abnormalities(self, read: ReadTag) -> Iterator[str]:
        loop, out = self.settings, self.settings.out
        usual = "cascade" if self._has_remote_setpoint else "auto"
        yield from unusual_mode(read, loop.normal_modes or (usual,))
        if by := read("Override"):
            yield f"Overridden by {by}"
        elif side := read("Limited"):
            end = "high" if int(side) > 0 else "low"
            # An override rests at one of its limits for as long as it is not needed.
            rests_there = out.ceiling_of if end == "high" else out.floor_of
            if limit_reached(read) != end:
                yield f"Limited by {out.target.block if out.target else 'its device'}"
            elif not rests_there:
                yield f"OUT at {end} limit"

    @property
    def _has_remote_setpoint(self) -> bool:
        return bool(self.settings.ratio) or "setpoint" in self.senders
