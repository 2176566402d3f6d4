"""The variance of one replication, pooled over neighbouring designs.

A variance from 16 samples is often off by half, and on skewed output it is low exactly when the
mean is. Weighting boxes by it would bias the surrogate, so each is shrunk towards its neighbours'.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from fidelity.box import Array

_NEIGHBOURS = 8
# A neighbour counts for at most this many degrees of freedom, as noise may vary with the design.
_NEIGHBOUR_FREEDOM = 40.0


class NoiseModel:
    """Sample variances (n, outputs) at designs `x`, each with its degrees of freedom (n,)."""

    def __init__(self, x: Array, variance: Array, freedom: Array) -> None:
        self._tree, self._variance, self._freedom = KDTree(x), variance, freedom

    def predict(self, x: Array) -> Array:
        """The variance (k, outputs) to expect at new designs."""
        return self._pool(x)[0]

    def smoothed(self) -> Array:
        """The variance at each of the model's own designs; never under half of what was seen."""
        pooled, weight = self._pool(self._tree.data)
        own = np.maximum(self._freedom - _NEIGHBOUR_FREEDOM, 0)[:, None]
        return np.maximum(
            (own * self._variance + weight * pooled) / (own + weight), self._variance / 2
        )

    def _pool(self, x: Array) -> tuple[Array, Array]:
        ranks = np.arange(1, min(_NEIGHBOURS, self._tree.n) + 1)
        near = self._tree.query(x, k=ranks)[1]
        weights = np.minimum(self._freedom[near], _NEIGHBOUR_FREEDOM)
        total = weights.sum(axis=1, keepdims=True)
        return np.einsum("ik,ikj->ij", weights, self._variance[near]) / total, total
