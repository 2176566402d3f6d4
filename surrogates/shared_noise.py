"""Estimates of designs that ran on common random numbers, and the covariance of their errors.

One replication's noise at two designs has the correlation rho = c exp(-r^p), where r is their
distance with a length for each variable. Each design is regressed on a *parent* that has run the
same streams and more, as a control variate. Its error is then its parent's, times a weight, plus a
part of its own. The own parts correlate as rho says, over the replications that they share.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist

from fidelity.box import Array, Indices, Mask
from fidelity.pairing import Paired

# No two designs are taken to share more than this, since one rho cannot suit the whole cube.
_MOST_SHARED = 0.995
_MOST_RELATIVE_VARIANCE = 0.5
# The correlation is fitted to the pairs among this many designs, on this many replications each.
_DESIGNS, _REPLICATIONS = 60, 1024
# A parent has at least this many times the replications, and should remove this share of variance.
FURTHER, _WORTH = 1.5, 0.2


@dataclass(frozen=True, eq=False)
class SharedNoise:
    """Designs `x` that ran `counts` (n,) replications of their `streams`.

    Negative streams are not shared. Each row of `parameters` has an output's c, p and inverse
    squared lengths.
    """

    x: Array
    streams: Indices
    counts: Indices
    parameters: Array
    paired: Sequence[Paired | None]

    @classmethod
    def fitted(cls, x: Array, streams: Indices, paired: Sequence[Paired | None]) -> SharedNoise:
        """Learnt from the designs' replications. Those without any count as independent."""
        counts = np.array([each.count if each else 1 for each in paired])
        streams = np.where([each is not None for each in paired], streams, -1)
        known = np.flatnonzero(streams >= 0)
        best = known[np.argsort(-counts[known], kind="stable")[: _DESIGNS // 2]]
        spread = known[np.linspace(0, len(known) - 1, _DESIGNS // 2).astype(int)]
        chosen = [(x[i], streams[i], own) for i in np.union1d(best, spread) if (own := paired[i])]
        return cls(x, streams, counts, _fit(chosen), paired)

    @property
    def borrows(self) -> Mask:
        """The outputs whose boxes may borrow from controls."""
        return next(each.borrows for each in self.paired if each)

    def between(self, a: Array, b: Array) -> Array:
        """rho (outputs, len(a), len(b)), for one replication of any designs."""
        return np.array(
            [
                c * np.exp(-(cdist(a * np.sqrt(rates), b * np.sqrt(rates)) ** p))
                for c, p, *rates in self.parameters
            ]
        )

    def estimates(self, variance: Array) -> tuple[Array, Array]:
        """What to add to each design's own value (n, outputs), whose errors have `variance`, and
        the covariance (outputs, n, n) of the errors that are left."""
        n, order = len(self.x), np.argsort(-self.counts, kind="stable")
        same = np.equal.outer(self.streams, self.streams) & (self.streams >= 0) | np.eye(
            n, dtype=bool
        )
        ratio = np.sqrt(np.divide.outer(self.counts, self.counts))
        shifts, covariance = np.zeros_like(variance), np.empty((variance.shape[1], n, n))

        @cache
        def first(i: int, count: int) -> Paired | None:
            return each.first(count) if (each := self.paired[i]) else None

        for j, rho in enumerate(self.between(self.x, self.x) * same):
            np.fill_diagonal(rho, 1.0)
            unshared = np.array([_relative_variance(each, j) for each in self.paired])
            # `left` is each error's variance in single replications. The matrices take the noise to
            # the own parts, and those to the errors.
            left, own = 1 / self.counts, variance[:, j].copy()
            to_own, to_error = np.eye(n), np.eye(n)
            for i in order.tolist():
                gains = rho[i] ** 2 * (left[i] - left) * (self.counts >= FURTHER * self.counts[i])
                if gains[k := int(gains.argmax())] < _WORTH * left[i]:
                    continue
                mine, theirs, whole = self.paired[i], first(k, int(self.counts[i])), self.paired[k]
                if not (mine and theirs and whole) or not (fit := _regression(mine, theirs, j)):
                    continue
                weight, unexplained = fit
                shifts[i, j] = weight * (whole.value[j] + shifts[k, j] - theirs.value[j])
                # A few replications may all agree by chance, so rho counts as much as they do.
                own[i] *= (unexplained + 1 - rho[i, k] ** 2) / 2 + unshared[i]
                to_own[i, k], left[i] = -rho[i, k], left[i] - gains[k]
                to_error[i] += weight * to_error[k]
            parts = to_own @ rho @ to_own.T * np.minimum(ratio, 1 / ratio)
            parts /= np.sqrt(np.outer(parts.diagonal(), parts.diagonal()))
            parts = parts * np.sqrt(np.outer(1 - unshared, 1 - unshared)) + np.diag(unshared)
            to_error *= np.sqrt(own)
            covariance[j] = to_error @ parts @ to_error.T
        return shifts, covariance


def _relative_variance(paired: Paired | None, j: int) -> float:
    """The relative variance of a sample's deviation, which a few large values may make.

    As much of its error counts as unshared, since it cannot be told how large the shared part is.
    """
    if paired is None or not (squares := paired.influence[j] ** 2).any():
        return _MOST_RELATIVE_VARIANCE
    shares = squares / squares.sum()
    return min(float(shares @ shares - 1 / len(shares)) / 2, _MOST_RELATIVE_VARIANCE)


def _regression(mine: Paired, theirs: Paired, j: int) -> tuple[float, float] | None:
    """The weight of a parent's output `j`, and the share of variance that it leaves."""
    a, b = mine.influence[j], theirs.influence[j]
    if not (mine.scaled[j] and len(a) == len(b) and a.any() and b.any()):
        return None
    weight, n = a @ b / (b @ b), len(a)
    return float(weight), float((1 - weight * (a @ b) / (a @ a)) * (n - 1) / (n - 4))


def _fit(designs: list[tuple[Array, int, Paired]]) -> Array:
    """The parameters of each output, from the sample correlations of all pairs that line up."""
    x, outputs = np.array([own[0] for own in designs]), len(designs[0][2].value)
    keys = np.array([(stream, own.length) for _, stream, own in designs])
    sizes = np.array([min(own.influence.shape[1], _REPLICATIONS) for *_, own in designs])
    parts = np.zeros((outputs, len(x), sizes.max()))
    for i, (*_, own) in enumerate(designs):
        parts[:, i, : sizes[i]] = own.influence[:, : sizes[i]]
    a, b = np.nonzero(np.triu((keys[:, None] == keys).all(axis=2), 1))
    has, n = 1.0 * (np.arange(sizes.max()) < sizes[:, None]), np.minimum(sizes[a], sizes[b])
    parameters = np.tile(np.r_[0.0, 1.0, np.ones(x.shape[1])], (outputs, 1))
    for j, values in enumerate(parts):
        # Sums over the replications that both designs have.
        sums, squares = values @ has.T, values**2 @ has.T
        first, second = (squares[i, k] - sums[i, k] ** 2 / n for i, k in ((a, b), (b, a)))
        varies = (first > 1e-12 * squares[a, b]) & (second > 1e-12 * squares[b, a])
        if varies.sum() > x.shape[1] + 2:
            cross = (values @ values.T)[a, b] - sums[a, b] * sums[b, a] / n
            seen = cross[varies] / np.sqrt(first[varies] * second[varies])
            parameters[j] = _fit_output((x[a] - x[b])[varies] ** 2, seen, n[varies])
    return parameters


def _fit_output(steps: Array, seen: Array, counts: Indices) -> Array:
    """Least squares on Fisher's scale, where a correlation errs by the root of its count."""

    def misses(theta: Array) -> Array:
        rho = theta[0] * np.exp(-((steps @ np.exp(theta[2:]) + 1e-12) ** (theta[1] / 2)))
        return weights * (np.arctanh(rho) - target)

    # Past some tens of replications, the model's own misfit is the larger error.
    weights, target = (1 / counts + 0.02) ** -0.5, np.arctanh(seen.clip(-0.9, _MOST_SHARED))
    d = steps.shape[1]
    bounds = np.r_[0.0, 0.5, [-12.0] * d], np.r_[_MOST_SHARED, 2.0, [6.0] * d]
    start = np.r_[0.9, 1.3, np.full(d, -np.log(d))]
    theta = least_squares(misses, start, bounds=bounds, max_nfev=25, ftol=1e-3).x
    return np.r_[theta[:2], np.exp(theta[2:])]
