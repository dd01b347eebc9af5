"""What the position-form PID laws share: the reset term and its anti-windup."""

from plcsvc.control.law import Law
from plcsvc.core.parameters import parameter

_NEAR = 0.5  # an error at which both fading laws still have a third of their integral gain


class AntiWindupParameters(Law.Parameters):
    anti_windup: bool = parameter(True, "False gives the bare law, which winds up at a limit")


class PositionalLaw(Law):
    """demand = proportional + reset + derivative, where reset is the integral term."""

    reset = 0.0
    _proportional = _increment = _demand = 0.0

    def _sum(self, proportional: float, increment: float, derivative: float) -> float:
        """Add `increment` to the reset term, and the three terms together."""
        self.reset += increment
        self._proportional, self._increment = proportional, increment
        self._demand = proportional + self.reset + derivative
        return self._demand

    def applied(self, out: float) -> None:
        if out != self._demand:
            self._hold_back(out, track=not self.limits.low < out < self.limits.high)

    def overridden(self, out: float) -> None:
        self._hold_back(out, track=True)

    def _hold_back(self, out: float, track: bool) -> None:
        excess = self._demand - out
        if not excess or not self.parameters.anti_windup:
            return
        if excess * self._increment > 0:
            # Take back as much of this scan's integration as went beyond the limit.
            self.reset -= min(excess, self._increment, key=abs)
        # At a limit, stopping is not enough: reset may already lie beyond it, and would hold the
        # output there after the error has changed sign. Behind a rate limit it must stay put, or
        # the P term would end up in it.
        if track and excess > 0:
            self.reset = min(self.reset, out - min(self._proportional, 0.0))
        elif track:
            self.reset = max(self.reset, out - max(self._proportional, 0.0))


class FadingIntegralLaw(PositionalLaw):
    """A law whose integral gain fades to nothing far from the setpoint.

    What it inherits at a takeover could then hold PV out there for ever. So, with `anti_windup`,
    it integrates in full until PV has stayed near the setpoint for one integral time.
    """

    def start(self, sp: float, pv: float, out: float) -> None:
        self.reset, self._error = out, sp - pv
        self._unsettled = float(abs(self._error) > _NEAR)

    def overridden(self, out: float) -> None:
        super().overridden(out)
        self._unsettled = 1.0  # The output of another loop is inherited, just as at a takeover.

    def _integral_gain(self, share: float, dt: float) -> float:
        p = self.parameters
        if self._unsettled > 0 and p.anti_windup:
            if abs(self._error) > _NEAR:
                self._unsettled = share = 1.0
            else:
                self._unsettled -= dt * p.b / p.a1
        return float(p.b * share)
