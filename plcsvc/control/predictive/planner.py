"""The best moves: a small quadratic programme for each rank of limits, and one for the setpoints.

    minimise  Σ weight·(SP − PV)² + Σ move_weight·ΔOUT²   over the horizon

The inputs' limits and rates are never broken. The outputs' limits are kept as far as those allow.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import daqp
import numpy as np
from numpy.typing import NDArray

from plcsvc.control.predictive.model import Array, Model
from plcsvc.core.settings import Span

_KNOTS = 10  # An input's plan is a straight line from each of this many samples to the next.
_CHECKS = 30  # An output's limits are checked at this many samples.
_MARGIN = 1e-5  # One programme leaves the next this much room, so that rounding cannot fail it.
_NOTHING = 1e-100
_MOST_ITERATIONS = 5000
_SOFT = 8  # This is daqp's mark for a constraint that may be broken at a price.


class NoPlan(Exception):
    """The solver has failed."""


class Tuning(NamedTuple):
    """All that changes only when a person changes it, or an input comes or goes."""

    model: Model
    free: tuple[int, ...]  # These inputs may move.
    move_weights: tuple[float, ...]  # There is one for each of them.
    weights: tuple[float, ...]  # There is one for each output.
    tracked: tuple[bool, ...]  # These outputs have a setpoint.
    ranks: tuple[int | None, ...]  # An output with limits has a rank. The lowest comes first.
    smoothing: float = 0.0  # The error's rate counts too, times this many seconds.


class Freedom(NamedTuple):
    """Where an input is, and how it may move."""

    value: float
    limits: Span
    rate: float  # per second; 0 is no limit

    def settle(self, target: float) -> float:
        """A target that only rounding keeps from a limit goes to it, so that a valve shuts."""
        near = 1e-12 * self.limits.width + 1e-6 * abs(target - self.value)
        at = (limit for limit in self.limits if abs(target - limit) <= near)
        return next(at, self.limits.clamp(target))


class Plan(NamedTuple):
    moves: list[float]  # Each free input goes here now.
    inputs: Array  # These are the free ones, from now until each sample.
    outputs: Array  # These are predicted for `model.times`.


class Planner:
    def __init__(self, tuning: Tuning) -> None:
        self.tuning, model, free = tuning, tuning.model, tuning.free
        responses = model.step_responses()[:, :-1, free]
        # A move that the horizon could not show the end of would be planned on half the facts.
        delays = (path.dead_time for row in model.paths for i in free if (path := row[i]))
        seen = model.horizon - max(delays, default=0.0) / model.period
        knots = _spread(int(0.75 * seen), _KNOTS)
        samples = np.arange(model.horizon)
        self._shapes = np.array([np.interp(samples, knots, each) for each in np.eye(len(knots))])
        self._gaps = np.diff(knots, prepend=-1) * model.period

        # The unknowns are each input's change from its present value, at each knot.
        steps, ends = np.diff(self._shapes, prepend=0), np.append(knots[1:], knots[-1]) + 1
        effects = np.zeros((len(responses), model.horizon + 1, len(free) * len(knots)))
        for output, column, knot in np.ndindex(len(responses), len(free), len(knots)):
            effect = np.convolve(responses[output, :, column], steps[knot, : ends[knot]])
            effects[output, 1:, column * len(knots) + knot] = effect[: model.horizon]
        of_moves = np.kron(np.diag(tuning.move_weights), steps @ steps.T)
        weights = np.array(tuning.weights)
        bends = np.diff(np.diff(effects, axis=1), axis=1, prepend=0, append=0)
        costs = effects - (tuning.smoothing / model.period) ** 2 * bends
        weighted = (costs * (weights * tuning.tracked)[:, None, None]).reshape(-1, len(of_moves))
        hessian = weighted.T @ effects.reshape(weighted.shape) + of_moves

        # The solver's tolerances are absolute, so every unknown is scaled to cost the same.
        self._scale = scale = np.sqrt(hessian.diagonal())
        self._hessian = hessian / np.outer(scale, scale)
        self._of_moves = of_moves / np.outer(scale, scale)
        self._gradient = np.ascontiguousarray((weighted / scale).T)
        self._effects = effects / scale

        self._limited = [output for output, rank in enumerate(tuning.ranks) if rank is not None]
        self._checks = _spread(model.horizon - 1, _CHECKS) + 1
        self._roots = np.sqrt(weights[self._limited])[:, None]
        self._ranks = np.repeat([tuning.ranks[each] for each in self._limited], len(self._checks))
        checked = self._effects[self._limited][:, self._checks] * self._roots[:, :, None]
        self._checked = checked.reshape(-1, len(scale))
        between = np.kron(np.eye(len(free)), np.diff(np.eye(len(knots)), axis=0))
        self._rate_scale = scale.reshape(len(free), -1)[:, 1:].ravel()
        self._rates = between / scale * self._rate_scale[:, None]

    def plan(
        self, forecast: Array, setpoints: Array, inputs: Sequence[Freedom], limits: Sequence[Span]
    ) -> Plan:
        """The first two are indexed by output and time. `limits` are of the outputs with a rank."""
        gradient = self._gradient @ (forecast - setpoints).ravel()
        rows, bounds = self._hard_constraints(inputs)
        room = np.zeros((2, 0))
        if self._limited:
            gaps = np.array(limits).T[:, :, None] - forecast[self._limited][:, self._checks]
            room = (gaps * self._roots).reshape(2, -1)
        # The programme is solved in units of whatever most needs to be put right.
        every = np.concatenate((bounds, room), axis=1)
        size = max(abs(gradient).max(), every[0].max(), -every[1].min(), _NOTHING)
        if not math.isfinite(size + gradient[0]):
            raise NoPlan("the prediction is not finite")
        if self._limited:
            rows, bounds = self._keep_limits(rows, bounds / size, room / size)
        else:
            bounds /= size
        moves, _, status, _ = daqp.solve(
            self._hessian, gradient / size, rows, bounds[1], bounds[0], iter_limit=_MOST_ITERATIONS
        )
        _require_solved(status)
        moves *= size
        changes = (moves / self._scale).reshape(len(inputs), -1) @ self._shapes
        courses = changes + [[each.value] for each in inputs]
        first = [
            each.settle(value) for each, value in zip(inputs, courses[:, 0].tolist(), strict=True)
        ]
        return Plan(first, courses, forecast + self._effects @ moves)

    def _hard_constraints(self, inputs: Sequence[Freedom]) -> tuple[Array, Array]:
        """The rows, and their lower and upper bounds. Those of the unknowns themselves go first."""
        bounds = np.empty((2, len(inputs), len(self._gaps)))
        for index, (value, limits, rate) in enumerate(inputs):
            bounds[0, index], bounds[1, index] = limits.low - value, limits.high - value
            if rate:  # The limits outrank the rate, as they do at the output itself.
                reach = rate * self._gaps[0]
                bounds[:, index, 0] = [limits.clamp(value + s * reach) - value for s in (-1, 1)]
        own = bounds.reshape(2, -1) * self._scale
        if not any(each.rate for each in inputs):
            return self._rates[:0], own
        rates = [each.rate or math.inf for each in inputs]
        reaches = np.outer(rates, self._gaps[1:]).ravel() * self._rate_scale
        return self._rates, np.concatenate((own, (-reaches, reaches)), axis=1)

    def _keep_limits(self, rows: Array, bounds: Array, room: Array) -> tuple[Array, Array]:
        """Add the outputs' limits, each widened to what its rank could reach.

        A rank weighs its breaches against the moves, just as if they were errors, so it is as calm
        as the rest of the tuning. Whatever it reaches, no later rank and no setpoint may spoil.
        """
        moves = np.zeros(len(self._scale))
        must_move = bounds[0].max() > 0 or bounds[1].min() < 0
        for rank in np.unique(self._ranks):
            checked, own = self._checked[self._ranks == rank], room[:, self._ranks == rank]
            rows, bounds = np.concatenate((rows, checked)), np.concatenate((bounds, own), axis=1)
            reached = checked @ moves
            if must_move or (reached < own[0]).any() or (reached > own[1]).any():
                moves, must_move = self._least_breach(rows, bounds, len(checked)), False
                reached = checked @ moves
            bounds[0, -len(checked) :] = np.minimum(own[0], reached) - _MARGIN
            bounds[1, -len(checked) :] = np.maximum(own[1], reached) + _MARGIN
        return rows, bounds

    def _least_breach(self, rows: Array, bounds: Array, soft: int) -> Array:
        """The last `soft` rows may be broken, at the square of the breach."""
        sense = np.zeros(bounds.shape[1], np.intc)
        sense[-soft:] = _SOFT
        lower, upper = np.ascontiguousarray(bounds)
        solver = daqp.Model()
        solver.settings = {"iter_limit": _MOST_ITERATIONS}
        nothing = np.zeros(len(self._scale))
        _require_solved(solver.setup(self._of_moves, nothing, rows, upper, lower, sense)[0])
        solver.soft_weights(np.ones(len(sense)), np.ones(len(sense)))
        moves: Array
        moves, _, status, _ = solver.solve()
        _require_solved(status)
        return moves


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


def _spread(last: int, most: int) -> NDArray[np.int_]:
    """Whole numbers from 0 to `last`. They begin one apart, and the gaps grow evenly."""
    if last < most:
        return np.arange(max(last, 0) + 1)
    extra = np.geomspace(1, last - most + 2, most) - 1
    return np.round(np.arange(most) + extra).astype(np.int_)


def _require_solved(status: int) -> None:
    if status < 0:
        raise NoPlan(f"the solver gave up (daqp's status is {status})")
