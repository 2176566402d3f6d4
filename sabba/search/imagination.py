"""Measurements that are only imagined: the means stay, and the errors shrink as they will."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fidelity.box import Array, Indices
from sabba.search.front_bounds import FrontBounds


class Imagination:
    """A working set of candidates, the `rows` of `bounds`.

    Attributes:
        covariance: (outputs, n, n) of their errors, as shares of what those were at first.
        units: (n, outputs) the first errors, in tolerances and margins.
    """

    def __init__(self, bounds: FrontBounds, rows: Indices) -> None:
        self._bounds, self._first = bounds, bounds.candidates[rows]
        self.rows, self.units = rows, self._first.error / bounds.units
        self.covariance = bounds.predictor.correlation(self._first, self._first)
        self._variance = np.einsum("jii->ij", self.covariance)
        self._variance[...] = 1.0

    @property
    def shares(self) -> Array:
        """(n, outputs): what is left of each error."""
        return np.sqrt(np.maximum(self._variance, 0))

    @property
    def error(self) -> Array:
        return self.shares * self.units

    def bounds(self) -> FrontBounds:
        return self._bounds.of(self._first.narrowed(self.shares))

    def correlation(self, columns: Indices) -> Array:
        """(outputs, n, len(columns)), as it now is."""
        shares = np.maximum(self.shares.T, 1e-9)
        return (
            self.covariance[:, :, columns] / shares[:, :, None] / shares[:, None, columns]
        ).clip(-1, 1)

    def contrast(self, j: int, i: int, partner: int, weight: float) -> tuple[Array, float]:
        """Of output `j` at `i`, less `weight` times that at `partner`: its covariance with each
        candidate, and its variance, in shares of the first error at `i`."""
        covariance = self.covariance[j]
        weight *= self.units[partner, j] / max(self.units[i, j], 1e-50)
        along = covariance[i] - weight * covariance[partner]
        return along, float(along[i] - weight * along[partner])

    def observe(self, i: int, noise: Array, partner: int = 0, weights: Array | None = None) -> None:
        """Measure candidate `i` to squared half-widths of `noise`, in tolerances and margins.

        Under common random numbers, what is measured is that less `weights` times its `partner`.
        """
        works = self._first.works | (np.arange(len(self.rows)) == i)
        self._first = replace(self._first, works=works)
        for j, covariance in enumerate(self.covariance):
            along, total = self.contrast(j, i, partner, 0.0 if weights is None else weights[j])
            total += noise[j] / max(self.units[i, j] ** 2, 1e-100)
            if total > 1e-12:
                # Rounding must not let an error shrink by more than there is of it.
                gain = np.clip(along / np.sqrt(total), -self.shares[:, j], self.shares[:, j])
                covariance -= gain[:, None] * gain
