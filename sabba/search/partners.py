"""What a probe is worth under common random numbers.

On streams that a neighbour has run, it measures their difference, and with little noise. Only
streams that no neighbour has run tell anything new of the value itself.
"""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Indices
from sabba.core.targets import FEWEST_REPLICATIONS
from sabba.core.training_data import TrainingData
from sabba.search.front_bounds import FrontBounds
from sabba.search.imagination import Imagination
from surrogates.shared_noise import FURTHER

# The designs with most replications that a probe may be paired with.
_PARTNERS = 40
# A difference will do if it removes this share of the variance that was asked of the probe.
_ENOUGH = 0.4


def measured(training: TrainingData) -> Indices:
    """The candidates that probes may be paired with."""
    if (shared := training.shared) is None:
        return np.empty(0, dtype=np.intp)
    rows = np.flatnonzero(shared.streams == shared.streams.max())
    rows = rows[np.argsort(-shared.counts[rows], kind="stable")[:_PARTNERS]]
    return np.unique(training.candidates[rows])


class Partners:
    """`noise` (n, outputs) is the squared half-width of one replication of each imagined row."""

    def __init__(self, bounds: FrontBounds, imagined: Imagination, noise: Array) -> None:
        training = bounds.predictor.training
        assert training.shared is not None
        self._shared, self._imagined, self._noise = training.shared, imagined, noise
        self._u, self._counts = bounds.candidates.u[imagined.rows], np.zeros(len(noise))
        latest = np.flatnonzero(self._shared.streams == self._shared.streams.max())
        latest = latest[np.isin(training.candidates[latest], imagined.rows)]
        at = np.searchsorted(imagined.rows, training.candidates[latest])
        np.maximum.at(self._counts, at, self._shared.counts[latest])

    def imagine(self, i: int, j: int, effort: float) -> float:
        """Measure row `i`, about as well in output `j` as `effort` independent replications would.

        Returns the replications that this takes.
        """
        imagined, noise, counts = self._imagined, self._noise, self._counts
        # A partner must stay well ahead, or the surrogate cannot lean on it.
        ahead = np.floor(counts / FURTHER) - counts[i]
        known = np.flatnonzero(counts)
        rho = self._shared.between(self._u[[i]], self._u[known])[:, 0]
        wanted = np.maximum(
            np.ceil(effort * (1 - rho[j] ** 2)), max(counts[i], FEWEST_REPLICATIONS)
        )
        paired = np.minimum(wanted, ahead[known]).clip(1)
        weights = rho * np.sqrt(noise[i, :, None] / np.maximum(noise[known].T, 1e-300))
        unit, gains = max(imagined.units[i, j] ** 2, 1e-100), np.zeros(len(known))
        for k in np.flatnonzero(paired >= max(counts[i], FEWEST_REPLICATIONS)).tolist():
            along, variance = imagined.contrast(j, i, known[k], weights[j, k])
            left = noise[i, j] * (1 - rho[j, k] ** 2) / paired[k] / unit
            gains[k] = along[i] ** 2 / max(variance + left, 1e-12)
        before = imagined.shares[i, j] ** 2
        enough = gains >= _ENOUGH * before**2 / max(before + noise[i, j] / effort / unit, 1e-12)
        if enough.any():
            k = int(np.argmax(enough * gains / paired))
            imagined.observe(
                i, noise[i] * (1 - rho[:, k] ** 2) / paired[k], known[k], weights[:, k]
            )
            more = paired[k]
        else:
            imagined.observe(i, noise[i] / effort)
            used = np.ceil((rho[j] ** 2 * counts[known]).max(initial=0.0))
            more = effort + max(used - counts[i], 0)
        counts[i] += more
        return float(more)
