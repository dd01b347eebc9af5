"""The predictive block as a kind of block. It imports numpy only if a file has such a block."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from plcsvc.blocks.loop.definition import LoopDefinition
from plcsvc.blocks.mpc.settings import NOT_ENABLED, MpcSettings
from plcsvc.core.settings import Key
from plcsvc.engine.address import Address
from plcsvc.engine.block import Block
from plcsvc.engine.definition import BlockDefinition, Headline, ReadTag
from plcsvc.engine.mode import Mode
from plcsvc.engine.part import State
from plcsvc.engine.ports import Target
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.abnormalities import limit_reached, unusual_mode
from plcsvc.parts.interlocks import is_latched


class MpcDefinition(BlockDefinition[MpcSettings]):
    table = faceplate = "mpc"
    noun = "predictive block"
    Settings = MpcSettings
    metrics: ClassVar = {"mode": "ActualMode", "unacknowledged_alarms": "Alarms.Unacknowledged"}

    def build(self, wiring: Wiring) -> Block:
        from plcsvc.blocks.mpc.mpc import Mpc
        from plcsvc.blocks.mpc.tags import mpc_points

        mpc = Mpc(self.settings, wiring)
        mpc.points = mpc_points(mpc)
        return mpc

    def writes(self) -> Iterator[tuple[Key, Address]]:
        return self.settings.writes()

    def targets(self) -> list[tuple[Key, Target]]:
        outputs = self.settings.manipulated.items()
        return [(("manipulated", name), to) for name, each in outputs if (to := each.target)]

    def check(self, blocks: Mapping[str, BlockDefinition[Any]], scan: float) -> None:
        for key in ("sample_period", "solve_timeout"):
            if (getattr(self.settings, key) or scan) < scan:
                self.reject((key,), f"is shorter than the scan; make it {scan:g} s or more")
        for name, each in self.settings.manipulated.items():
            if each.target and isinstance(loop := blocks[each.target.block], LoopDefinition):
                loop.accept_primary(self, ("manipulated", name), each.range)

    def trace_columns(self) -> Iterator[str]:
        for name, each in self.settings.controlled.items():
            yield from (f"Controlled.{name}.{tag}" for tag in ("PV", "SP")[: 1 + each.has_setpoint])
        yield from (f"Manipulated.{name}.OUT" for name in self.settings.manipulated)
        yield "ActualMode"

    def for_faceplate(self) -> dict[str, object]:
        settings = self.settings
        return {
            "horizon": settings.samples * settings.sample_period,
            "controlled": list(settings.controlled),
            "manipulated": {name: each.setpoint_of for name, each in settings.manipulated.items()},
        }

    def headline(self) -> Headline:
        name, first = next(iter(self.settings.controlled.items()))
        setpoint = f"Controlled.{name}.SP" if first.has_setpoint else ""
        return Headline(f"Controlled.{name}.PV", setpoint, state="ActualMode")

    def abnormalities(self, read: ReadTag) -> Iterator[str]:
        yield from unusual_mode(read, self.settings.normal_modes)
        for name in self.settings.manipulated if read("ActualMode") == Mode.AUTO else ():
            if (why := read(f"Manipulated.{name}.Reason")) and why != NOT_ENABLED:
                yield f"{name} left out"
            elif not why and (end := limit_reached(read, f"Manipulated.{name}.")):
                yield f"{name} at {end} limit"

    @classmethod
    def stored_outputs(cls, state: State) -> tuple[list[str], Mode]:
        mode = min(Mode(state["modes"]["wanted"]), Mode.MANUAL if is_latched(state) else Mode.AUTO)
        return state["outputs"] or state["inputs"], mode
