"""Ports: how one block drives another without knowing what kind of block it is.

A demand goes down through the sender's `Port`, and `Feedback` comes back from the receiver's
`Inlet`. They are what FOUNDATION Fieldbus calls CAS_IN and BKCAL_OUT. The engine connects the two
ends, and runs the sender before the receiver.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from plcsvc.core.quality import GOOD
from plcsvc.core.settings import LARGEST, Span
from plcsvc.engine.image import Problem
from plcsvc.engine.part import Part, carried


class Target(NamedTuple):
    """The destination of a port, such as the inlet "setpoint" of the block "TIC102"."""

    block: str
    inlet: str


class Feedback(NamedTuple):
    """A receiver's answer to its senders, so that they neither bump it nor wind up."""

    accepted: float | None  # the value that the receiver is using, if it has one
    not_listening: Problem | None = None
    interrupted: bool = False  # A fault keeps the receiver from listening.
    riding_through: bool = False  # The receiver may still ride through that fault.
    limits: Span = Span(-LARGEST, LARGEST)
    limited: int = 0  # 1 if the receiver cannot follow a rise, and −1 if it cannot follow a fall
    is_slow: bool = False  # The receiver's device is slow, so it can follow no move at all.
    achieved: float | None = None  # the receiver's PV, while an override keeps that from its SP

    def usable(self, wanted: float, present: float) -> float:
        """Return as much of a move from `present` to `wanted` as the receiver could follow."""
        if self.is_slow or self.limited * (wanted - present) > 0:
            return present
        return self.limits.clamp(wanted)


@dataclass(eq=False)
class Inlet:
    """The receiver's end. The engine keeps `ports` filled with those that lead to it."""

    ports: "list[Port]"
    feedback: Callable[[], Feedback]
    receive: Callable[[float], None] = lambda _: None  # called with each demand


class Port(Part):
    """The sender's end.

    `quality` is WAITING while the sender cannot tell yet what it wants, and UNCERTAIN while its
    value only stands in during a short fault.
    """

    value: float | None = carried(None)
    quality: int = carried(GOOD)
    is_safety: bool = carried(False)  # A safety action has set the value.
    applied: float | None = carried(None)  # the output that the receiver made of the demand

    inlet: Inlet

    def __init__(self, sender: str, target: Target) -> None:
        super().__init__()
        self.sender, self.target = sender, target

    def state_identity(self) -> object:
        return self.target

    def send(self, value: float, safety: bool = False) -> None:
        self.value, self.is_safety = value, safety
        self.inlet.receive(value)
