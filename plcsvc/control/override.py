"""Rules for laws that share one output through a selector. They hold for every law.

A law that is not selected cannot be trusted to follow the output: its state drifts to wherever the
output has been. So an override's law does not run until its limit is reached, and a law that comes
back starts from the output in use.
"""

from plcsvc.control.law import Law

# The share of PV's range that counts as near the limit. It keeps noise from ending an override.
_NEAR = 0.01


def time_on_guard(left: float, margin: float, is_selected: bool, dt: float, hold: float) -> float:
    """Return how much longer an override's law must run. At 0 the override stands aside.

    `left` is the last result, and `margin` is how far PV is short of the limit, as a share of its
    range. Near the limit the law runs on for `hold` seconds after it has lost the output. Otherwise
    a main loop that moves in steps would slip past it between two of them.
    """
    if margin <= 0 or is_selected:
        return hold
    return max(left - dt, 0.0) if margin < _NEAR else 0.0


def start_at_rest(law: Law, pv: float, out: float, dt: float) -> float:
    """Start `law` as if it had been holding `pv` with `out`, and return its demand in that state.

    Its next demand then answers the whole error, where a plain `start` may absorb it.
    """
    law.start(pv, pv, out)
    demand = law.limits.clamp(law.compute(pv, pv, dt))
    law.overridden(demand)
    return demand
