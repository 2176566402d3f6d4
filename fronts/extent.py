"""The extent of a front that is only known roughly."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Indices
from fidelity.dominance import pareto_mask

# A design that gains under this share of what it loses elsewhere is not counted as part of the
# front's extent. Among noisy values such designs look optimal by chance, and they can lie far out.
_LEAST_TRADE = 0.025


def proper(points: Array) -> Indices:
    """The non-dominated rows of `points` (n, m) whose trade-offs against each other are bounded."""
    front = np.flatnonzero(pareto_mask(points))
    kept = front
    # The second pass measures trade-offs against an extent that far outliers no longer inflate.
    for _ in range(2):
        extent = np.ptp(points[kept], axis=0)
        scaled = (points[front] - points[kept].min(axis=0)) / np.where(extent > 0, extent, np.inf)
        kept = front[pareto_mask(scaled + _LEAST_TRADE * scaled.sum(axis=1, keepdims=True))]
    return kept
