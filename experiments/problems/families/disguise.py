"""What the continuous families share: a count of variables, and nothing to tell them apart by."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fidelity.box import Array
from sabba.benchmarks import Benchmark


def variables(rng: np.random.Generator) -> int:
    return int(rng.integers(2, 9))


def disguised(
    name: str, function: Callable[[Array], Array], pareto_set: Array, rng: np.random.Generator
) -> Benchmark:
    """`function` on the unit cube, with its variables shuffled and mirrored, and its two
    objectives in units of their own."""
    d = pareto_set.shape[1]
    order, mirrored = rng.permutation(d), rng.random(d) < 0.5
    scale, offset = 10 ** rng.uniform(-2, 3, 2), rng.uniform(0, 2, 2)

    def posed(x: Array) -> Array:
        y = function(np.where(mirrored, 1 - x, x)[..., order])
        return np.concatenate([scale * (y[..., :2] + offset), y[..., 2:]], axis=-1)

    designs = pareto_set[:, np.argsort(order)]
    designs = np.where(mirrored, 1 - designs, designs)
    return Benchmark(f"{name}, {d} variables", posed, [(0.0, 1.0)] * d, lambda: designs)
