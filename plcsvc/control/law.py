"""The contract between a loop and a control law."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import deepcopy
from typing import Any, ClassVar, NamedTuple, Self

from plcsvc.core.parameters import ParameterModel
from plcsvc.core.settings import Span
from plcsvc.core.table import Point

_NOT_STATE = ("parameters", "limits", "pv_range")


class Law(ABC):
    """Turns a setpoint and a measurement into a demand, all in engineering units.

    Modes, limits, faults and bumpless transfer belong to the loop. A law sees only finite
    values, and always acts in reverse (demand rises while PV is below SP): a direct-acting loop
    negates SP and PV before it calls.
    """

    class Parameters(ParameterModel):
        """Subclass to declare the keys of the law's table, which are also its tags."""

    takes_feedforward: ClassVar[bool] = True

    def __init__(self, parameters: Any, limits: Span, pv_range: Span) -> None:
        self.parameters = parameters
        self.limits = limits  # of the output; the loop keeps them current
        self.pv_range = pv_range

    @abstractmethod
    def start(self, sp: float, pv: float, out: float) -> None:
        """Take over from an output of `out`. Called before the first `compute` of each turn."""

    @abstractmethod
    def compute(self, sp: float, pv: float, dt: float) -> float:
        """The demand, `dt` seconds (more than 0) after the last one."""

    def applied(self, out: float) -> None:  # noqa: B027
        """Learn what became of the last demand: the same number, unless something limited it."""

    def overridden(self, out: float) -> None:
        """Instead of `applied`, when another loop has the output and this law must stay close."""
        self.applied(out)

    def retune(self, parameters: Any) -> None:
        """Adopt new parameters between two scans."""
        self.parameters = parameters

    def save(self) -> dict[str, Any]:
        """The law's state as plain data: by default, every attribute that it has set."""
        state = {k: v for k, v in vars(self).items() if k not in _NOT_STATE}
        return deepcopy(state)

    def restore(self, state: dict[str, Any]) -> None:
        """Go back to what `save` returned."""
        vars(self).update(deepcopy(state))


class Learner(Law):
    """A law that watches the plant whoever drives it. It may be retuned before it has started."""

    @abstractmethod
    def observe(self, pv: float, out: float, dt: float) -> None:
        """Called in each scan with a good PV, before `compute`. `out` acted for the last `dt`."""

    @abstractmethod
    def readouts(self) -> list[Point]:
        """Read-only tags for what it has learned."""

    @abstractmethod
    def knowledge(self) -> dict[str, Any]:
        """What it has learned, as plain data to be retained."""

    @abstractmethod
    def recall(self, knowledge: dict[str, Any]) -> None:
        """Take that back after a restart, if it still applies."""


# A setpoint that runs straight from one corner to the next: their times from now, and their values.
Corners = tuple[list[float], list[float]]


class Outlook(NamedTuple):
    """What a loop knows of the future."""

    # It takes a time, and gives how SP will change from its present value for at least that long.
    setpoint_ahead: Callable[[float], Corners] = lambda _: ([0.0], [0.0])
    rate: Callable[[], float] = float  # It gives OUT's rate limit, or 0.


class Forecaster(Learner):
    """A law that plans ahead. The output that it observes has no feedforward in it.

    It expects only what the last few moves have yet to do, so a restart leaves it nothing to keep.
    """

    outlook = Outlook()  # The loop sets this.

    @abstractmethod
    def reach(self) -> Span:
        """The lowest and the highest PV to come, if the output were held from now on."""

    @abstractmethod
    def succeed(self, other: Self) -> None:
        """Take over what a law with other parameters expects, when a reload replaces that."""

    def knowledge(self) -> dict[str, Any]:
        return {}

    def recall(self, knowledge: dict[str, Any]) -> None:
        pass
