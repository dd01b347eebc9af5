"""Limits on a value and on its rate of change, which an engineer can move while running."""

from collections.abc import Callable
from functools import partial

from plcsvc.core.settings import Span
from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Refusal, Role, Tag, Why


class Limiter:
    def __init__(self, scale: Span, limits: Span | None, rate: float) -> None:
        self.scale = scale
        self.limits = limits or scale
        self.rate = rate  # per second; 0 is no limit

    def move(self, value: float, target: float, dt: float) -> float:
        """Return the value after one step toward `target`. The limits outrank the rate."""
        if self.rate:
            step = self.rate * dt
            target = min(max(target, value - step), value + step)
        return self.limits.clamp(target)

    def points(self, name: str, unit: str, moved: Callable[[Span], None]) -> list[Point]:
        """Return the points. After a limit has changed, `moved` is called with the old limits."""

        def set_limits(low: float, high: float) -> None:
            if low >= high:
                raise Refusal(Why.OUT_OF_RANGE, "the low limit must stay below the high limit")
            if (low, high) != self.limits:
                before, self.limits = self.limits, Span(low, high)
                moved(before)

        def set_rate(rate: float) -> None:
            if rate < 0:
                raise Refusal(Why.OUT_OF_RANGE, "must be 0 or more")
            self.rate = rate

        tag = partial(Tag, writer=Role.ENGINEER, retained=True)
        lowest = tag(f"{name}Low", Kind.DOUBLE, f"Lowest {name}", unit, self.scale)
        highest = tag(f"{name}High", Kind.DOUBLE, f"Highest {name}", unit, self.scale)
        about = f"Fastest change of {name}; 0 is no limit"
        fastest = tag(f"{name}Rate", Kind.DOUBLE, about, f"{unit or 1}/s")
        return [
            Point(lowest, lambda: self.limits.low, lambda low: set_limits(low, self.limits.high)),
            Point(highest, lambda: self.limits.high, lambda to: set_limits(self.limits.low, to)),
            Point(fastest, lambda: self.rate, set_rate),
        ]
