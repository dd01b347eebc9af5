"""An output that goes to another block through a port, instead of to a device."""

import math
from collections.abc import Iterable

from plcsvc.engine.part import Part
from plcsvc.engine.ports import Port
from plcsvc.parts.stage import HEALTHY, Link, Stage

# The inlets that take a bound on an output, and the side from which each bounds it.
SIDES = {"floor": -1, "ceiling": 1}


class PortStage(Stage):
    def __init__(self, port: Port) -> None:
        super().__init__({})
        self.port = port

    def parts(self) -> dict[str, Part]:
        return {"port": self.port}

    def destinations(self) -> list[str]:
        return [f"{type(self).__name__} {self.port.target.block}"]

    def link(self) -> Link:
        feedback = self.port.inlet.feedback()
        if not feedback.not_listening:
            return HEALTHY
        return Link(
            not_listening=feedback.not_listening,
            downstream_fault=feedback.interrupted,
            downstream_riding_through=feedback.riding_through,
        )

    def position(self) -> float | None:
        return self.port.inlet.feedback().accepted

    def drive(self, out: float) -> None:
        self.port.send(out)

    def force(self, out: float, safe: bool) -> None:
        self.port.send(out, safety=True)

    def hold(self, out: float) -> None:
        self.drive(out)

    def release(self) -> None:
        # A receiver that rides through a fault would otherwise come back without its bound.
        if not self.port.inlet.feedback().riding_through:
            self.port.value = None

    def switch_off(self) -> None:
        self.port.value = None

    def spread(self, out: float, safe: bool) -> tuple[()]:
        return ()

    def leave(self, out: float | None, safe: bool) -> None:
        if out is not None:
            self.drive(out)


class Cascade(PortStage):
    """An output that is the receiver's setpoint."""

    def admit(self, demand: float, out: float) -> float:
        return self.port.inlet.feedback().usable(demand, out)

    def achieved(self, demand: float) -> float | None:
        """Return the receiver's PV, if an override keeps that short of the demand."""
        feedback = self.port.inlet.feedback()
        pv = feedback.achieved
        return pv if pv is not None and feedback.limited * (demand - pv) > 0 else None


class Override(PortStage):
    """An output that is a ceiling or a floor on the receiver's output."""

    @property
    def is_selected(self) -> bool:
        inlet, side = self.port.inlet, SIDES[self.port.target.inlet]
        _, tightest = select_override(side * math.inf, inlet.ports)
        return tightest is self.port and inlet.feedback().limited == side


def select_override(demand: float, overrides: Iterable[Port]) -> tuple[float, Port | None]:
    """Return the bounded demand and the port that bounds it. A ceiling outranks a floor."""
    selected = None
    for port in sorted(overrides, key=lambda each: SIDES[each.target.inlet]):
        if port.value is not None and SIDES[port.target.inlet] * (demand - port.value) > 0:
            demand, selected = port.value, port
    return demand, selected
