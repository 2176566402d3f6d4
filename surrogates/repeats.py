"""One observation for each design, from the boxes of its repeated runs.

Arrays have a row for each box and a column for each output. `group` numbers the boxes' designs.
"""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Indices
from surrogates.protocol import BIAS_DEVIATIONS


def total_variance(variance: Array, bias: Array) -> Array:
    """That of a centre with this sampling `variance`, and this bound on its `bias`."""
    return variance + (bias / BIAS_DEVIATIONS) ** 2


def merged(
    group: Indices, center: Array, variance: Array, bias: Array
) -> tuple[Array, Array, Array]:
    """The centre, variance and bias of each design: its boxes, averaged by their precision."""
    weights = _weights(group, total_variance(variance, bias))
    parts = weights * center, weights**2 * variance, weights * bias
    center, variance, bias = (_summed(group, part) for part in parts)
    return center, variance, bias


def merged_covariance(group: Indices, total: Array, covariance: Array) -> tuple[Array, Array]:
    """The correlation (outputs, designs, designs) and variance (designs, outputs) of the means."""
    average = _weights(group, total).T[:, None] * (np.arange(group.max() + 1)[:, None] == group)
    covariance = average @ covariance @ average.mT
    std = np.sqrt(np.einsum("jii->ji", covariance))
    scale = std[:, :, None] * std[:, None]
    return np.divide(covariance, scale, out=np.zeros_like(scale), where=scale > 0), std.T**2


def _weights(group: Indices, total: Array) -> Array:
    """Each box's share of its design's precision. Exact boxes outweigh all others."""
    least = np.full((group.max(initial=-1) + 1, total.shape[1]), np.inf)
    np.minimum.at(least, group, total)
    weights = np.divide(least[group], total, out=np.ones_like(total), where=total > 0)
    return weights / _summed(group, weights)[group]


def _summed(group: Indices, values: Array) -> Array:
    sums = np.zeros((group.max(initial=-1) + 1, values.shape[1]))
    np.add.at(sums, group, values)
    return sums
