"""The work between batches: the servo LQ law for the next one (the paper's equations 10 to 15)."""

from dataclasses import dataclass

import numpy as np

from plcsvc.control.qilc.model import Array, BatchModel


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise Σ weights·([Δy; z] − errors)² + Σ efforts·Δu², with low ≤ Δu ≤ high.

    `errors` is what the reference batch missed by. All are indexed by sample first.
    """

    model: BatchModel
    errors: Array
    weights: Array
    efforts: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Design:
    """At sample t, the cost to go is ½·Δuᵀ·hessian·Δu + Δuᵀ·(coupling·state + gradient).

    Its minimum is the paper's equation 12. Kept in this form, it can be minimised within bounds.
    `outlook` maps [state; 1] to the final Δq: first with feedback from t on, then without.
    """

    planned: Array
    low: Array
    high: Array
    hessian: Array
    coupling: Array
    gradient: Array
    outlook: tuple[Array, Array]

    def move(self, t: int, state: Array) -> Array:
        hessian, gradient = self.hessian[t], self.coupling[t] @ state + self.gradient[t]
        low, high = self.low[t], self.high[t]
        best = np.linalg.solve(hessian, -gradient)
        move: Array = np.clip(best, low, high)
        if (move != best).any():  # let the other inputs make up for one that is at a bound
            for _ in range(10):
                for i, row in enumerate(hessian):
                    step = (row @ move + gradient[i]) / row[i]
                    move[i] = min(max(move[i] - step, low[i]), high[i])
        return move

    def final_quality(self, t: int, state: Array, feedback: bool) -> Array:
        outlook = self.outlook[not feedback][t]
        change: Array = outlook[:, :-1] @ state + outlook[:, -1]
        return change


def design(problem: Problem) -> Design:
    """A Riccati sweep, in which the inputs that the plan leaves on a bound count as given.

    Otherwise every earlier move would count on help from them that will not come.
    """
    a, b, c = problem.model.augmented
    steps, size, inputs = b.shape
    planned, free = plan(problem)
    hessian, coupling = np.empty((steps, inputs, inputs)), np.empty((steps, inputs, size))
    gradient = np.empty((steps, inputs))
    qualities = problem.model.d.shape[1]
    closed, opened = np.zeros((2, steps + 1, qualities, size + 1))
    closed[steps, :, :size] = opened[steps, :, :size] = c[steps, c.shape[1] - qualities :]

    def stage(t: int) -> tuple[Array, Array]:
        weighted = c[t].T * problem.weights[t]
        return weighted @ c[t], weighted @ problem.errors[t]

    s, m = stage(steps)
    for t in reversed(range(steps)):
        effort = np.diag(problem.efforts[t])
        hessian[t] = b[t].T @ s @ b[t] + effort
        coupling[t], gradient[t] = b[t].T @ s @ a[t], -b[t].T @ m
        feedback, forward = np.zeros((inputs, size)), np.where(free[t], 0.0, planned[t])
        inverse = np.linalg.inv(hessian[t][np.ix_(free[t], free[t])])
        feedback[free[t]] = inverse @ coupling[t][free[t]]
        forward[free[t]] = -inverse @ (gradient[t] + hessian[t] @ forward)[free[t]]

        loop, push = a[t] - b[t] @ feedback, b[t] @ forward
        own_s, own_m = stage(t)
        m = own_m + loop.T @ (m - s @ push) + feedback.T @ effort @ forward
        s = own_s + loop.T @ s @ loop + feedback.T @ effort @ feedback  # stays symmetric
        for outlook, matrix, offset in ((closed, loop, push), (opened, a[t], b[t] @ planned[t])):
            later = outlook[t + 1]
            outlook[t] = np.c_[later[:, :-1] @ matrix, later[:, :-1] @ offset + later[:, -1]]
    return Design(planned, problem.low, problem.high, hessian, coupling, gradient, (closed, opened))


def plan(problem: Problem) -> tuple[Array, np.ndarray[tuple[int, ...], np.dtype[np.bool]]]:
    """The best moves if nothing unforeseen happens, and which of them are clear of their bounds."""
    from scipy.optimize import lsq_linear

    low, high = problem.low.ravel(), problem.high.ravel()
    movable, judged = low < high, problem.weights.ravel() > 0
    root = np.sqrt(problem.weights.ravel()[judged])
    response = problem.model.lifted().reshape(len(judged), -1)[judged] * root[:, None]
    wanted = problem.errors.ravel()[judged] * root - response[:, ~movable] @ low[~movable]
    unit = problem.efforts.ravel()[movable] ** -0.5  # solved in these units, for conditioning
    result = lsq_linear(
        np.vstack([response[:, movable] * unit, np.eye(len(unit))]),
        np.concatenate([wanted, np.zeros(len(unit))]),
        (low[movable] / unit, high[movable] / unit),
        method="bvls",
    )
    moves, free = low.copy(), movable.copy()
    moves[movable], free[movable] = result.x * unit, result.active_mask == 0
    return moves.reshape(problem.low.shape), free.reshape(problem.low.shape)
