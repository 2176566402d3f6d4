"""What a probe is worth under common random numbers.

On streams that a neighbour has run, it measures their difference, and with little noise. Only
streams that no neighbour has run tell anything new of the value itself.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fidelity.box import Array, Indices
from fidelity.statistics import FEWEST_REPLICATIONS
from sabba.core.training_data import TrainingData
from sabba.search.front_bounds import FrontBounds
from sabba.search.imagination import Imagination
from surrogates.shared_noise import FURTHER

# The designs with most replications that a probe may be paired with.
_PARTNERS = 40
# A measurement will do if it removes this share of the variance that was asked of the probe.
_ENOUGH = 0.4


def measured(training: TrainingData) -> Indices:
    """The candidates that probes may be paired with."""
    if (shared := training.shared) is None:
        return np.empty(0, dtype=np.intp)
    rows = np.flatnonzero(shared.streams == 0)
    rows = rows[np.argsort(-shared.counts[rows], kind="stable")[:_PARTNERS]]
    return np.unique(training.candidates[rows])


class _Option(NamedTuple):
    """Run a row for `more` replications: its outputs less `weights` times its `partner`'s are then
    measured to squared half-widths of `noise`."""

    more: float
    noise: Array
    partner: int = 0
    weights: Array | None = None


class Partners:
    """`noise` (n, outputs) is the squared half-width of one replication of each imagined row."""

    def __init__(self, bounds: FrontBounds, imagined: Imagination, noise: Array) -> None:
        training = bounds.predictor.training
        assert training.shared is not None
        self._shared, self._imagined, self._noise = training.shared, imagined, noise
        self._u, self._counts = bounds.candidates.u[imagined.rows], np.zeros(len(noise))
        first = np.flatnonzero(self._shared.streams == 0)
        first = first[np.isin(training.candidates[first], imagined.rows)]
        at = np.searchsorted(imagined.rows, training.candidates[first])
        np.maximum.at(self._counts, at, self._shared.counts[first])
        self._apart = np.zeros(len(noise), dtype=bool)

    def imagine(self, i: int, j: int, effort: float) -> tuple[float, bool]:
        """Learn about as much of row `i`'s output `j` as `effort` independent replications tell.

        Returns its further replications, and whether they run apart, on streams of their own.
        """
        imagined, alone = self._imagined, _Option(effort, self._noise[i] / effort)
        options = [alone] if self._apart[i] else [alone, *self._paired(i, j, effort)]
        unit = max(imagined.units[i, j] ** 2, 1e-100)

        def gain(option: _Option) -> float:
            weight = 0.0 if option.weights is None else option.weights[j]
            along, variance = imagined.contrast(j, i, option.partner, weight)
            return float(along[i] ** 2 / max(variance + option.noise[j] / unit, 1e-12))

        gains = np.array([*map(gain, options)])
        worth = gains / [option.more for option in options] * (gains >= _ENOUGH * gains[0])
        best = options[int(worth.argmax())]
        imagined.observe(i, best.noise, best.partner, best.weights)
        self._apart[i] = best is alone
        self._counts[i] += 0 if best is alone else best.more
        return best.more, best is alone

    def _paired(self, i: int, j: int, effort: float) -> Iterator[_Option]:
        """Row `i` on the streams of each design that is ahead of it."""
        noise, counts = self._noise, self._counts
        least = max(min(counts[i], effort), FEWEST_REPLICATIONS)
        # A partner must stay well ahead, or the surrogate cannot lean on it.
        ahead = np.floor(counts / FURTHER) - counts[i]
        known = np.flatnonzero(ahead >= least)
        correlations = self._shared.between(self._u[[i]], self._u[known])[:, 0].T
        for k, rho in zip(known.tolist(), correlations, strict=True):
            weights = rho * np.sqrt(noise[i] / np.maximum(noise[k], 1e-300))
            for wanted in (np.ceil(effort * (1 - rho[j] ** 2)), effort):
                more = float(np.clip(wanted, least, ahead[k]))
                yield _Option(more, noise[i] * (1 - rho**2) / more, k, weights)
