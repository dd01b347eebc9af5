import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plcsvc.control.qilc.design import Problem, design
from plcsvc.control.qilc.kalman import BatchFilter
from plcsvc.control.qilc.model import BatchModel

sizes = st.tuples(*[st.integers(1, 3)] * 3, st.integers(0, 2), st.integers(2, 12))
seeds = st.integers(0, 2**32 - 1)


def random_problem(size, seed, bound=1e9):
    order, inputs, outputs, qualities, steps = size
    rng = np.random.default_rng(seed)
    model = BatchModel(
        rng.normal(size=(steps, order, order)) / 2,
        rng.normal(size=(steps, order, inputs)),
        rng.normal(size=(steps + 1, outputs, order)),
        rng.normal(size=(steps, qualities, inputs)),
        rng.normal(size=(order + qualities, 2)),
    )
    weights = rng.uniform(0.1, 5, (steps + 1, outputs + qualities))
    weights[:-1, outputs:] = 0
    limit = np.full((steps, inputs), bound)
    efforts = rng.uniform(0.1, 2, limit.shape)
    return Problem(model, rng.normal(size=weights.shape), weights, efforts, -limit, limit)


def respond(model, moves):
    """[Δy; z] at each sample, straight from the model's equations."""
    x, z, rows = np.zeros(model.a.shape[1]), np.zeros(model.d.shape[1]), []
    for t, move in enumerate(moves):
        rows.append([*model.c[t] @ x, *z])
        x, z = model.a[t] @ x + model.b[t] @ move, z + model.d[t] @ move
    return np.array([*rows, [*model.c[-1] @ x, *z]])


def close_the_loop(problem):
    law, (a, b, _) = design(problem), problem.model.augmented
    state, moves = np.zeros(a.shape[1]), []
    foreseen = law.final_quality(0, state, feedback=True)
    for t in range(problem.model.steps):
        moves.append(law.move(t, state))
        state = a[t] @ state + b[t] @ moves[-1]
    return np.array(moves), law, foreseen


@given(sizes, seeds)
def test_with_no_bound_active_the_riccati_law_is_the_lifted_least_squares_solution(size, seed):
    problem = random_problem(size, seed)
    shape = problem.efforts.shape
    impulses = np.eye(problem.efforts.size).reshape(-1, *shape)
    lifted = np.transpose([respond(problem.model, impulse).ravel() for impulse in impulses])
    weighted = lifted.T * problem.weights.ravel()
    normal = weighted @ lifted + np.diag(problem.efforts.ravel())
    expected = np.linalg.solve(normal, weighted @ problem.errors.ravel()).reshape(shape)
    moves, _, foreseen = close_the_loop(problem)
    assert moves == pytest.approx(expected, abs=1e-8)
    assert foreseen == pytest.approx(respond(problem.model, moves)[-1, size[2] :], abs=1e-8)


@given(sizes, seeds)
def test_with_bounds_it_follows_the_bounded_optimum(size, seed):
    moves, law, _ = close_the_loop(random_problem(size, seed, bound=0.15))
    assert abs(moves).max() <= 0.15
    assert moves == pytest.approx(law.planned, abs=2e-3)


@given(sizes, seeds)
def test_a_late_sample_counts_as_if_it_had_been_on_time(size, seed):
    model = random_problem(size, seed).model
    rng = np.random.default_rng(seed)
    moves, readings = rng.normal(size=(size[4], size[1])), rng.normal(size=(size[4] + 1, size[2]))
    readings[rng.random(readings.shape) < 0.5] = np.nan
    prompt, late = (BatchFilter(model, np.ones(size[2]), np.ones(size[1])) for _ in range(2))
    prompt.measure(0, readings[0])
    for t, move in enumerate(moves, start=1):
        prompt.advance(move)
        prompt.measure(t, readings[t])
        late.advance(move)
    for t in rng.permutation(len(readings)):
        late.measure(t, readings[t])
    assert late.state == pytest.approx(prompt.state, abs=1e-9)
