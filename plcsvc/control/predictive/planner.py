"""The best moves: a small quadratic programme for each rank of limits, and one for the setpoints.

    minimise  Σ weight·(SP − PV)² + Σ move_weight·ΔOUT²   over the horizon

The inputs' limits and rates are never broken. The outputs' limits are kept as far as those allow.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import daqp
import numpy as np
from numpy.typing import NDArray

from plcsvc.control.predictive.constraints import Constraints
from plcsvc.control.predictive.model import Array
from plcsvc.control.predictive.problem import Freedom, Plan, Tuning
from plcsvc.core.settings import Span

_KNOTS = 10  # An input's plan is a straight line from each of this many samples to the next.
_CHECKS = 60  # An output's limits are checked at this many samples.
# One programme leaves the next this share of room. Many limits that just meet can still defeat the
# solver, and then it tries again with more.
_MARGINS = 1e-9, 1e-6, 1e-3, 3e-2
_STIFFEST = 1e6  # A breach never costs more than this many times the cheapest move that mends it.
_TOLERANCE = 1e-6  # This is daqp's usual one.
_ROUNDING = 1e-10
_NOTHING = 1e-100
_SOFT = 8  # This is daqp's mark for a constraint that may be broken at a price.


class NoPlan(Exception):
    """The solver has failed."""


class Planner:
    """The unknowns are each free input's change from its present value, at each of its knots."""

    def __init__(self, tuning: Tuning) -> None:
        model, free = tuning.model, tuning.free
        # A move that the horizon could not show the end of would be planned on half the facts.
        delays = (path.dead_time for row in model.paths for i in free if (path := row[i]))
        seen = model.horizon - max(delays, default=0.0) / model.period
        knots, samples = _spread(int(0.75 * seen), _KNOTS), np.arange(model.horizon)
        self._shapes = np.array([np.interp(samples, knots, each) for each in np.eye(len(knots))])
        # This takes a course to its knots as they lie a sample later, after its first move.
        later = np.minimum(knots + 1, model.horizon - 1)
        self._onward = np.equal.outer(samples, later) - (samples == 0)[:, None].astype(float)
        self._no_plan = np.zeros(model.horizon)
        steps = np.diff(self._shapes, prepend=0)
        effects = _effects(model.step_responses(tuning.delay)[:, :-1, free], steps)

        bends = np.diff(np.diff(effects, axis=1), axis=1, prepend=0, append=0)
        costs = effects - (tuning.smoothing / model.period) ** 2 * bends
        costs *= np.multiply(tuning.weights, tuning.tracked)[:, None, None]
        costs = costs.reshape(-1, effects.shape[2])
        of_moves = np.kron(np.diag(tuning.move_weights), steps @ steps.T)
        hessian = costs.T @ effects.reshape(costs.shape) + of_moves

        # The solver's tolerances are absolute, so every unknown is scaled to cost the same.
        self._scale = scale = np.sqrt(hessian.diagonal())
        self._hessian = hessian / np.outer(scale, scale)
        self._of_moves = of_moves / np.outer(scale, scale)
        self._gradient = np.ascontiguousarray((costs / scale).T)
        self._effects = effects / scale
        checks = _spread(model.horizon - 1, _CHECKS) + 1
        self._constraints = Constraints(tuning, knots, checks, self._effects, scale)
        every = np.concatenate((np.eye(len(scale)), self._constraints.rows))
        ease = (every * np.linalg.solve(self._of_moves, every.T).T).sum(axis=1)
        self._softness = np.maximum(ease / _STIFFEST, 1.0)

    def plan(
        self, forecast: Array, setpoints: Array, inputs: Sequence[Freedom], limits: Sequence[Span]
    ) -> Plan:
        """The first two are indexed by output and time. `limits` are of the outputs with a rank."""
        gradient = self._gradient @ (forecast - setpoints).ravel()
        bounds = self._constraints.bounds(forecast, inputs, limits)
        # The programme is solved in units of whatever most needs to be put right.
        size = max(math.hypot(*gradient.tolist()), _breach(bounds), _NOTHING)
        if not math.isfinite(size):
            raise NoPlan("the prediction is not finite")
        bounds /= size
        intended = self._intended(inputs) / size if limits else None
        moves = self._solve(gradient / size, bounds, intended) * size
        changes = (moves / self._scale).reshape(len(inputs), -1) @ self._shapes
        first = [each.after(by) for each, by in zip(inputs, changes[:, 0].tolist(), strict=True)]
        return Plan(first, changes, forecast + self._effects @ moves)

    def _solve(self, gradient: Array, bounds: Array, intended: Array | None) -> Array:
        moves: Array
        for margin in _MARGINS:
            lower, upper = within = bounds.copy()
            status = 0 if intended is None else self._widen_limits(within, intended, margin)
            if status >= 0:
                rows = self._constraints.rows
                moves, _, status, _ = daqp.solve(
                    self._hessian, gradient, rows, upper, lower, primal_tol=min(margin, _TOLERANCE)
                )
            if status >= 0:
                return moves
        raise NoPlan(f"the solver gave up (daqp's status is {status})")

    def _intended(self, inputs: Sequence[Freedom]) -> Array:
        """The rest of the last plan, as unknowns."""
        last = [self._no_plan if each.intended is None else each.intended for each in inputs]
        moves: Array = np.array(last) @ self._onward
        return moves.ravel() * self._scale

    def _widen_limits(self, bounds: Array, moves: Array, margin: float) -> int:
        """Widen the outputs' limits, rank by rank, to what can be reached. Returns daqp's status.

        A rank weighs its breaches against any departure from `moves`, just as errors are weighed
        against moves, so it is as calm as the rest of the tuning. Whatever it reaches, no later
        rank and no setpoint may spoil.
        """
        rows, unknowns = self._constraints.rows, len(moves)
        reached = np.concatenate((moves, rows @ moves))
        for start, end in self._constraints.ranks:
            upto, own = slice(unknowns + end), slice(unknowns + start, unknowns + end)
            room = bounds[:, upto] - reached[upto]
            if _breach(room) <= _ROUNDING:
                continue
            more, status = self._least_breach(rows[:end], room, end - start)
            if status < 0:
                return status
            reached += np.concatenate((more, rows @ more))
            # The other bounds give way only by the solver's own tolerance.
            slack = np.zeros(own.stop)
            slack[own] = margin
            bounds[0, upto] = np.minimum(bounds[0, upto], reached[upto] - slack)
            bounds[1, upto] = np.maximum(bounds[1, upto], reached[upto] + slack)
        return 0

    def _least_breach(self, rows: Array, bounds: Array, soft: int) -> tuple[Array, int]:
        """The last `soft` rows may be broken, at the square of the breach."""
        sense = np.zeros(bounds.shape[1], np.intc)
        sense[-soft:] = _SOFT
        solver, moves = daqp.Model(), np.zeros(len(self._scale))
        status, _ = solver.setup(self._of_moves, moves, rows, bounds[1], bounds[0], sense)
        if status >= 0:
            solver.soft_weights(self._softness[: len(sense)], self._softness[: len(sense)])
            moves, _, status, _ = solver.solve()
        return moves, status


_planner = lru_cache(maxsize=64)(Planner)


def plan(
    tuning: Tuning,
    forecast: Array,
    setpoints: Array,
    inputs: Sequence[Freedom],
    limits: Sequence[Span],
) -> Plan | str:
    """For another process, which keeps the matrices between calls. Text says why it failed."""
    try:
        return _planner(tuning).plan(forecast, setpoints, inputs, limits)
    except NoPlan as failure:
        return str(failure)


def _breach(bounds: Array) -> float:
    """How far zero lies outside the worst of them."""
    return float(np.maximum(bounds[0], -bounds[1]).max())


def _effects(responses: Array, steps: Array) -> Array:
    """What each unknown does, by output, time and unknown. `steps` are each knot's moves."""
    outputs, horizon, inputs = responses.shape
    effects = np.zeros((outputs, horizon + 1, inputs, len(steps)))
    for knot, moves in enumerate(steps):
        moves = moves[: np.flatnonzero(moves)[-1] + 1]
        for output, column in np.ndindex(outputs, inputs):
            effect = np.convolve(responses[output, :, column], moves)
            effects[output, 1:, column, knot] = effect[:horizon]
    return effects.reshape(outputs, horizon + 1, -1)


def _spread(last: int, most: int) -> NDArray[np.int_]:
    """Whole numbers from 0 to `last`. They begin one apart, and then the gaps grow."""
    if last < most:
        return np.arange(max(last, 0) + 1)
    growing = np.round(np.geomspace(1, last + 1, most) - 1).astype(np.int_)
    return np.maximum(np.arange(most), growing)
