"""The real-coded genetic algorithm of Lee (2015), section 5.1.2, on the unit cube.

The thesis gives the population, the two probabilities and the mutation. Selection by tournament,
blend crossover and keeping the best are our choices.
"""

from collections.abc import Callable

import numpy as np

from plcsvc.lab.scenarios.trace import Series

POPULATION = 40
_CROSSOVER, _MUTATION, _B = 0.9, 0.05, 5
_TOURNAMENT = 3
_BLEND = 0.5  # how far beyond its parents a child may lie, as a share of their distance

Evaluate = Callable[[Series], Series]  # from a row per candidate to their scores; lower is better


def evolve(evaluate: Evaluate, genes: int, generations: int, seed: int) -> None:
    random = np.random.default_rng(seed)
    population = random.random((POPULATION, genes))
    scores = evaluate(population)
    for generation in range(1, generations):
        rivals = random.integers(POPULATION, size=(2, POPULATION, _TOURNAMENT))
        winners = np.take_along_axis(rivals, scores[rivals].argmin(-1)[..., None], -1)[..., 0]
        mothers, fathers = population[winners]
        blend = random.uniform(-_BLEND, 1 + _BLEND, mothers.shape)
        crossed = random.random((POPULATION, 1)) < _CROSSOVER
        children = np.clip(mothers + crossed * blend * (fathers - mothers), 0, 1)
        children = mutate(children, generation / generations, random)
        children[0] = population[scores.argmin()]
        population, scores = children, evaluate(children)


def mutate(genes: Series, progress: float, random: np.random.Generator) -> Series:
    """Dynamic mutation: part of the way to a bound, and less of it as the search goes on."""
    share = 1 - random.random(genes.shape) ** ((1 - progress) ** _B)
    bounds = random.integers(2, size=genes.shape)
    return genes + (random.random(genes.shape) < _MUTATION) * share * (bounds - genes)


def evolve_differentially(evaluate: Evaluate, genes: int, generations: int, seed: int) -> None:
    from scipy.optimize import differential_evolution

    random = np.random.default_rng(seed)
    differential_evolution(
        lambda columns: evaluate(columns.T),
        [(0, 1)] * genes,
        init=random.random((POPULATION, genes)),
        maxiter=generations - 1,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        seed=random,
    )
