"""A family of a material, a gauge from a catalogue, a count and some continuous sizes."""

from __future__ import annotations

import numpy as np

from experiments.problems.cases import Case
from fidelity.box import Array
from sabba.benchmarks import Benchmark

_STEPS = 801


def mixed(rng: np.random.Generator) -> Case:
    """Two quadratic losses. Each of 2 to 12 unordered values moves their minima and their levels.

    For any discrete setting, the best sizes lie on the line between the two minima, so listing
    those lines gives the front.
    """
    values, gauges, most, d = (int(rng.integers(*n)) for n in ((2, 13), (3, 8), (2, 7), (1, 4)))
    minima = rng.uniform(0.1, 0.4, (2, d)) + np.array([[0.0], [0.5]])
    minima = (minima + rng.normal(0, 0.1, (values, 2, d))).clip(0, 1)
    # Levels that trade against each other put several values on the front.
    trade = rng.normal(0, 0.25, (values, 1)) * [1, -1]
    levels = trade + rng.exponential(0.2, (values, 2))
    catalogue = np.cumsum(rng.uniform(0.5, 1.5, gauges))
    catalogue = (catalogue - catalogue[0]) / np.ptp(catalogue)
    wanted, weights = rng.random((2, 2)), rng.uniform(0.3, 1, (2, 2))

    def function(x: Array) -> Array:
        value, gauge = (x[..., i].round().astype(int) for i in range(2))
        ordered = np.stack([catalogue[gauge], x[..., 2] / most], axis=-1)[..., None, :]
        sizes = 4 * ((x[..., None, 3:] - minima[value]) ** 2).mean(axis=-1)
        return levels[value] + sizes + (weights * (ordered - wanted) ** 2).sum(axis=-1)

    def pareto_set() -> Array:
        grid = np.indices((values, gauges, most + 1, _STEPS)).reshape(4, -1).T
        share, ends = grid[:, 3:] / (_STEPS - 1), minima[grid[:, 0]]
        return np.c_[grid[:, :3], (1 - share) * ends[:, 0] + share * ends[:, 1]]

    bounds = [(0, values - 1), (0, gauges - 1), (0, most), *[(0.0, 1.0)] * d]
    benchmark = Benchmark(f"mixed, {values} values, {d} sizes", function, bounds, pareto_set)
    return Case(benchmark, integers=(0, 1, 2), choices={0: False, 1: True})
