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
    """Where a port leads, such as the inlet "setpoint" of the block "TIC102"."""

    block: str
    inlet: str


class Feedback(NamedTuple):
    """What a receiver tells its senders, so that they neither bump it nor wind up."""

    accepted: float | None  # This is the value that it is using, if it has one.
    not_listening: Problem | None = None
    interrupted: bool = False  # A fault keeps it from listening.
    riding_through: bool = False  # It may yet go on as if that fault had not happened.
    limits: Span = Span(-LARGEST, LARGEST)
    limited: int = 0  # This is 1 if it cannot follow a rise, and −1 if it cannot follow a fall.
    is_slow: bool = False  # Its device is slow, so it can follow no move at all.

    def usable(self, wanted: float, present: float) -> float:
        """As much of a move from `present` to `wanted` as the receiver could follow."""
        if self.is_slow or self.limited * (wanted - present) > 0:
            return present
        return self.limits.clamp(wanted)


@dataclass(eq=False)
class Inlet:
    """The receiver's end. The engine keeps `ports` filled with those that lead to it."""

    ports: "list[Port]"
    feedback: Callable[[], Feedback]
    receive: Callable[[float], None] = lambda _: None  # It is called with each demand.


class Port(Part):
    """The sender's end.

    `quality` is WAITING while the sender cannot tell yet what it wants, and UNCERTAIN while its
    value only stands in during a short fault.
    """

    value: float | None = carried(None)
    quality: int = carried(GOOD)
    is_safety: bool = carried(False)  # A safety action has set the value.
    applied: float | None = carried(None)  # The receiver notes here what it made of the demand.

    inlet: Inlet

    def __init__(self, sender: str, target: Target) -> None:
        super().__init__()
        self.sender, self.target = sender, target

    def state_identity(self) -> object:
        return self.target

    def send(self, value: float, safety: bool = False) -> None:
        self.value, self.is_safety = value, safety
        self.inlet.receive(value)
