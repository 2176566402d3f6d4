"""Integer families under linear constraints. Their fronts come from listing every design."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import LinearConstraint

from experiments.problems.cases import Case
from fidelity.box import Array
from fidelity.dominance import pareto_mask
from sabba.benchmarks import Benchmark

# A front of fewer points is drawn again.
_FEWEST = 4
_BLOCK = 2**15


def knapsack(rng: np.random.Generator) -> Case:
    """8 to 20 items, with two gains each, under one capacity or two."""
    d = int(rng.integers(8, 21))
    while True:
        gains, weights = rng.integers(5, 100, (d, 2)), rng.integers(2, 30, (rng.integers(1, 3), d))
        rule = LinearConstraint(weights, -np.inf, weights.sum(axis=1) * rng.uniform(0.3, 0.6) // 1)
        if case := _listed("knapsack", lambda x, gains=gains: -(x @ gains), d, 1, rule):
            return case


def allocation(rng: np.random.Generator) -> Case:
    """Two coupled quadratic losses in 3 to 18 counts, with a capacity, and often a set total."""
    most, fewest, largest = [(1, 10, 18), (2, 6, 11), (4, 4, 8), (9, 3, 5)][rng.integers(4)]
    d, total = int(rng.integers(fewest, largest + 1)), rng.random() < 0.5
    while True:
        targets = rng.uniform(0, most, (2, d))
        coupling = np.eye(d) + rng.normal(size=(2, d, d)) * 0.5 / np.sqrt(d)
        sizes, count = rng.integers(1, 10, d), round(d * most * rng.uniform(0.35, 0.5))
        rows, low, high = [sizes], [-np.inf], [int(sizes.mean() * count)]
        if total:
            rows, low, high = [*rows, np.ones(d)], [*low, count], [*high, count]

        def function(x: Array, terms: tuple[Array, Array] = (targets, coupling)) -> Array:
            losses = [(((x - t) @ c) ** 2).sum(axis=-1) for t, c in zip(*terms, strict=True)]
            return np.stack(losses, axis=-1)

        name = "allocation with a total" if total else "allocation"
        if case := _listed(name, function, d, most, LinearConstraint(rows, low, high)):
            return case


def _listed(
    name: str, function: Callable[[Array], Array], d: int, most: int, rule: LinearConstraint
) -> Case | None:
    every, designs = np.indices((most + 1,) * d, dtype=np.int8).reshape(d, -1).T, np.empty((0, d))
    for first in range(0, len(every), _BLOCK):
        block = every[first : first + _BLOCK].astype(float)
        sums = block @ rule.A.T
        designs = np.vstack([designs, block[((sums >= rule.lb) & (sums <= rule.ub)).all(axis=1)]])
        designs = designs[pareto_mask(function(designs))]
    if len(np.unique(function(designs), axis=0)) < _FEWEST:
        return None
    benchmark = Benchmark(f"{name}, {d} variables", function, [(0, most)] * d, lambda: designs)
    return Case(benchmark, integers=tuple(range(d)), constraints=rule)
