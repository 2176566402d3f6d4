"""The analytic stand-in for a surrogate of Rivier and Congedo, section 5.1."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from fidelity.box import Array, Box
from surrogates.protocol import Observations


class SimulatedSurrogate:
    """The true value plus a bias, with an error proportional to the distance from the data.

    Args:
        truth: The exact minimised outputs (n, outputs) of designs (n, d) in the unit cube.
        ranges: The range of each output.
        widths: The range of each variable, in which the paper measures distance.
        seed: Seeds the bias.
    """

    def __init__(
        self, truth: Callable[[Array], Array], ranges: Array, widths: Array, seed: int
    ) -> None:
        self._truth, self._ranges, self._seed = truth, ranges, seed
        self._metric = widths / widths.mean()
        self._calls = 0

    def fit(self, data: Observations) -> None:
        self._tree = KDTree(data.x * self._metric, balanced_tree=False, compact_nodes=False)

    def predict(self, x: Array) -> Box:
        error = self._tree.query(x * self._metric)[0][:, None] * self._ranges / 2
        rng = np.random.default_rng([self._seed, self._calls])
        self._calls += 1
        bias = error / 2 * rng.random(error.shape) * rng.uniform(-1, 1, error.shape)
        return Box(self._truth(x) + bias, error)

    def memory(self) -> Any:
        return self._calls

    def restore(self, memory: Any) -> None:
        self._calls = memory
