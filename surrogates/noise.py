"""The variance of one replication, pooled over neighbouring designs.

A variance from 16 samples is often off by half, and on skewed output it is low exactly when the
mean is. Weighting boxes by it would bias the surrogate, so each is shrunk towards its neighbours',
as far as its own samples allow: noise may change by orders of magnitude between designs.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from fidelity.box import Array, Indices, Mask
from fidelity.intervals import multiplier
from surrogates.neighbours import nearest

_NEIGHBOURS = 8
# A neighbour counts for at most this many degrees of freedom, as noise may vary with the design.
_NEIGHBOUR_FREEDOM = 40.0
# A sample of 16 from a long-tailed output may understate its variance this many times.
_UNDERSTATED = 12.0
# A variance tells as little of a design this far off as one with this many degrees of freedom does
# of its own.
_REACH, _VAGUE = 0.25, 8.0


def box_variance(std: Array, error: Array, samples: Indices) -> Array:
    """That of the centre of a sampled box, whose half-width is `error`.

    A sample of few events understates its own `std`, which the provider's box allows for.
    """
    usual = multiplier(samples.clip(2), 2.0, 1e-4)  # type: ignore[arg-type]
    return np.fmax(std, error / usual) ** 2


class NoiseModel:
    """Sample variances (n, outputs) at designs `x`, each with its degrees of freedom (n,).

    Where replications never `varied`, the variance is only a bound: that of a rare, large event.

    Attributes:
        smoothed: The variance at each of those designs; never under half of what was seen.
    """

    def __init__(
        self, x: Array, variance: Array, freedom: Array, varied: Mask | bool = True
    ) -> None:
        self._tree, self._freedom = KDTree(x), freedom
        self._varied = (variance > 0) & varied
        near = nearest(self._tree, x, _NEIGHBOURS)[1]
        weights = np.minimum(freedom[near], _NEIGHBOUR_FREEDOM)[:, :, None]
        most = variance * (1 + _UNDERSTATED * 15 / freedom[:, None])
        pooled = (weights * np.minimum(variance[near], most[:, None])).sum(axis=1)
        own = np.maximum(freedom - _NEIGHBOUR_FREEDOM, 0)[:, None]
        self.smoothed = np.maximum(
            (own * variance + pooled) / (own + weights.sum(axis=1)), variance / 2
        )

    def predict(self, x: Array) -> Array:
        """The variance (k, outputs) to expect at new designs."""
        near = nearest(self._tree, x, 3)[1]
        found = np.median(self.smoothed[near], axis=1)
        bound = np.where(self._varied[near[:, 0]], np.inf, found)
        for j in np.flatnonzero(self._varied.any(axis=0)):
            rows = np.flatnonzero(self._varied[:, j])
            tree = self._tree if len(rows) == self._tree.n else KDTree(self._tree.data[rows])
            distance, near = nearest(tree, x, _NEIGHBOURS)
            weights = (_VAGUE / self._freedom[rows[near]] + (distance / _REACH) ** 2) ** -2
            logs = np.log(self.smoothed[rows[near], j])
            found[:, j] = np.exp(np.average(logs, axis=1, weights=weights))
        return np.minimum(found, bound)
