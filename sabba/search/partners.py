"""What a probe is worth under common random numbers.

On streams that a neighbour has run, it measures their difference, and with little noise. Only
streams that no neighbour has run tell anything new of the value itself.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fidelity.box import Array, Indices
from sabba.core.targets import FEWEST_REPLICATIONS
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
    rows = np.flatnonzero(shared.streams == shared.busiest)
    rows = rows[np.argsort(-shared.counts[rows], kind="stable")[:_PARTNERS]]
    return np.unique(training.candidates[rows])


class _Option(NamedTuple):
    """Run `row` for `more` replications: its outputs less `weights` times its `partner`'s are then
    measured to squared half-widths of `noise`."""

    row: int
    more: float
    noise: Array
    partner: int
    weights: Array


class Partners:
    """`noise` (n, outputs) is the squared half-width of one replication of each imagined row."""

    def __init__(self, bounds: FrontBounds, imagined: Imagination, noise: Array) -> None:
        training = bounds.predictor.training
        assert training.shared is not None
        self._shared, self._imagined, self._noise = training.shared, imagined, noise
        self._u, self._counts = bounds.candidates.u[imagined.rows], np.zeros(len(noise))
        latest = np.flatnonzero(self._shared.streams == self._shared.busiest)
        latest = latest[np.isin(training.candidates[latest], imagined.rows)]
        at = np.searchsorted(imagined.rows, training.candidates[latest])
        np.maximum.at(self._counts, at, self._shared.counts[latest])

    def imagine(self, i: int, j: int, effort: float) -> tuple[int, float]:
        """Learn about as much of row `i`'s output `j` as `effort` independent replications tell.

        Returns the row to run for that, and its further replications. It may be a neighbour that
        is ahead, since `i` would have to repeat all its streams before it reached a new one.
        """
        imagined, counts = self._imagined, self._counts
        known = np.union1d(np.flatnonzero(counts), [i])
        rho = self._shared.between(self._u[known], self._u[known])
        unit = max(imagined.units[i, j] ** 2, 1e-100)
        mine = rho[:, np.searchsorted(known, i)]
        options = [*self._paired(i, j, effort, known, mine)]
        behind = np.ceil((rho[j] ** 2 * counts[known]).max(axis=1)) - counts[known]
        # A neighbour is measured as finely as `i` would be, however noisy it is.
        new = np.ceil(effort * self._noise[known, j] / max(self._noise[i, j], 1e-300))
        new = np.where(known == i, effort, new.clip(FEWEST_REPLICATIONS))
        # Repeated streams tell something too, so they never count for more than the new ones.
        more = new + behind.clip(0, new)
        ahead = (mine[j] ** 2 >= _ENOUGH) & (counts[known] > counts[i])
        options += [
            _Option(int(known[k]), more[k], self._noise[known[k]] / new[k], 0, np.zeros(len(rho)))
            for k in np.flatnonzero(ahead | (known == i))
        ]

        def gain(option: _Option) -> float:
            along, variance = imagined.contrast(j, option.row, option.partner, option.weights[j])
            left = option.noise[j] / max(imagined.units[option.row, j] ** 2, 1e-100)
            return float(along[i] ** 2 / max(variance + left, 1e-12))

        gains, before = np.array([*map(gain, options)]), imagined.shares[i, j] ** 2
        asked = before**2 / max(before + self._noise[i, j] / effort / unit, 1e-12)
        worth = gains / [option.more for option in options]
        best = options[int(np.argmax(worth * (gains >= _ENOUGH * min(asked, gains.max()))))]
        imagined.observe(best.row, best.noise, best.partner, best.weights)
        counts[best.row] += best.more
        return best.row, float(best.more)

    def _paired(
        self, i: int, j: int, effort: float, known: Indices, rho: Array
    ) -> Iterator[_Option]:
        """Row `i` on the streams of each of the `known`, with which it has `rho` (outputs, k)."""
        noise, counts = self._noise, self._counts
        least = max(min(counts[i], effort), FEWEST_REPLICATIONS)
        # A partner must stay well ahead, or the surrogate cannot lean on it.
        ahead = np.floor(counts[known] / FURTHER) - counts[i]
        weights = rho * np.sqrt(noise[i, :, None] / np.maximum(noise[known].T, 1e-300))
        for k in np.flatnonzero(ahead >= least).tolist():
            for wanted in (np.ceil(effort * (1 - rho[j, k] ** 2)), effort):
                more = float(np.clip(wanted, least, ahead[k]))
                left = noise[i] * (1 - rho[:, k] ** 2) / more
                yield _Option(i, more, left, int(known[k]), weights[:, k])
