"""The variance of one replication, pooled over neighbouring designs.

A variance from 16 samples is often off by half, and on skewed output it is low exactly when the
mean is. Weighting boxes by it would bias the surrogate, so each is shrunk towards its neighbours',
as far as its own samples allow: noise may change by orders of magnitude between designs.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from fidelity.box import Array, Indices

_NEIGHBOURS = 8
# A neighbour counts for at most this many degrees of freedom, as noise may vary with the design.
_NEIGHBOUR_FREEDOM = 40.0
# A sample of 16 from a long-tailed output may understate its variance this many times.
_UNDERSTATED = 12.0


class NoiseModel:
    """Sample variances (n, outputs) at designs `x`, each with its degrees of freedom (n,).

    Attributes:
        smoothed: The variance at each of those designs; never under half of what was seen.
    """

    def __init__(self, x: Array, variance: Array, freedom: Array) -> None:
        self._tree = KDTree(x)
        near = self._nearest(x, _NEIGHBOURS)
        weights = np.minimum(freedom[near], _NEIGHBOUR_FREEDOM)[:, :, None]
        most = variance * (1 + _UNDERSTATED * 15 / freedom[:, None])
        pooled = (weights * np.minimum(variance[near], most[:, None])).sum(axis=1)
        own = np.maximum(freedom - _NEIGHBOUR_FREEDOM, 0)[:, None]
        self.smoothed = np.maximum(
            (own * variance + pooled) / (own + weights.sum(axis=1)), variance / 2
        )

    def predict(self, x: Array) -> Array:
        """The variance (k, outputs) to expect at new designs."""
        return np.median(self.smoothed[self._nearest(x, 3)], axis=1)

    def _nearest(self, x: Array, count: int) -> Indices:
        return self._tree.query(x, k=np.arange(1, min(count, self._tree.n) + 1))[1]
