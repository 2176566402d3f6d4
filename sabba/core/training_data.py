"""What the archive tells a surrogate: training boxes, the noise, and tests of past predictions."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array
from sabba.core.archive import Archive
from surrogates.calibration import Tests
from surrogates.noise import NoiseModel
from surrogates.protocol import BIAS_DEVIATIONS, Observations

# The degrees of freedom assumed for a standard error that comes without a count of replications.
_UNCOUNTED_FREEDOM = 7.0


class TrainingData:
    """The measured rows of an archive at one moment.

    Attributes:
        data: One training box for each distinct design.
        sites: The archive's first row for each of those designs.
        noise: The variance of one replication, where the provider counts replications.
        tests: The surrogate's earlier predictions against what was measured afterwards.
        tested: The archive's rows behind `tests`.
    """

    def __init__(self, archive: Archive) -> None:
        rows = np.flatnonzero(archive.bounded())
        u, center, samples = archive.u[rows], archive.center[rows], archive.samples[rows]
        sampled = np.isfinite(archive.std[rows])
        bias = np.where(sampled, 0.0, archive.error[rows])
        variance = np.where(sampled, archive.std[rows], 0.0) ** 2

        self.noise = None
        if (counted := samples > 1).any():
            n = samples[counted, None]
            self.noise = NoiseModel(u[counted], variance[counted] * n, n[:, 0].astype(float) - 1)
            variance[counted] = self.noise.smoothed() / n
        uncounted = sampled.any(axis=1) & ~counted & ~archive.borrowed[rows]
        for level in np.unique(archive.level[rows][uncounted]):
            alike = uncounted & (archive.level[rows] == level)
            freedom = np.full(alike.sum(), _UNCOUNTED_FREEDOM)
            variance[alike] = NoiseModel(u[alike], variance[alike], freedom).smoothed()

        total = variance + (bias / BIAS_DEVIATIONS) ** 2
        tested = np.isfinite(archive.predicted[rows, 0])
        self.tested = rows[tested]
        self.tests = Tests(
            center[tested] - archive.predicted[self.tested],
            archive.predicted_std[self.tested],
            np.sqrt(total[tested]),
        )
        self.sites, group = np.unique(archive.site[rows], return_inverse=True)
        if len(self.sites) < len(rows):
            center, variance, bias = _merge(group, total, center, variance, bias)
        else:
            order = np.argsort(group)
            center, variance, bias = center[order], variance[order], bias[order]
        self.data = Observations(archive.u[self.sites], center, np.sqrt(variance), bias)


def _merge(
    group: np.ndarray, total: Array, center: Array, variance: Array, bias: Array
) -> tuple[Array, Array, Array]:
    """Average the boxes of each design by their precision. Exact ones outweigh all others."""
    shape = (group.max() + 1, total.shape[1])

    def summed(values: Array) -> Array:
        sums = np.zeros(shape)
        np.add.at(sums, group, values)
        return sums

    least = np.full(shape, np.inf)
    np.minimum.at(least, group, total)
    weights = np.divide(least[group], total, out=np.ones_like(total), where=total > 0)
    weights /= summed(weights)[group]
    return summed(weights * center), summed(weights**2 * variance), summed(weights * bias)
