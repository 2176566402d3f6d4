"""One exact Gaussian process for one output, in float64. `surrogates.likelihood` has the symbols.

With a base, the process is that of a cheaper level times a factor, plus a discrepancy of its own:
Kennedy and O'Hagan's model, conditioned one level at a time as Le Gratiet and Garnier do.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial import KDTree
from scipy.special import ndtr, stdtrit

from fidelity.box import Array
from surrogates.families import FAMILIES, LEAN, OFFSET
from surrogates.likelihood import JITTERS, Choice, Solution, Training
from surrogates.neighbours import nearest
from surrogates.protocol import DEVIATIONS

# Kernel entries computed at once: a block that stays in the cache is several times faster.
_BLOCK = 56_000
# One set of parameters cannot suit a plain and a well. Where this many neighbours, each held out in
# turn, miss by more than the first number of deviations (root mean square), the deviation grows;
# from the second on, by all of it. Chance passes the first at 2% of designs.
_NEIGHBOURS, _SURPRISED = 4, (1.7, 2.5)


class Posterior:
    """The process conditioned on one output's observations. `gain` is its factor on the base."""

    def __init__(self, training: Training, choice: Choice) -> None:
        self._training, self.family = training, FAMILIES[choice.family]
        self._theta, self._warp, x = choice.theta, choice.warp, training.data.x
        self._trend: Array | None = None
        self._at = training.designs(self.family, self._theta, x)
        prior = self.family.covariance(self._theta, self._at, self._at.copy())[0]
        self._variance, basis = prior[0, 0], self._basis(x, self._at)[1]
        self.gain, self._scale, self._coupled = 1.0, training.scale, False
        if training.base is None:
            self.solution = Solution(prior, training.noise, basis, training.y)
            if self.family.warped and self.family.quadratic:
                self._trend = self.solution.beta
                basis = self._basis(x, self._at)[1]
                self.solution = Solution(prior, training.noise, basis, training.y)
            return
        shared, self._coupled = training.shared(x)
        for last in (False, True):
            noise = training.noise + self.gain**2 * shared
            self.solution = solution = Solution(prior, noise, basis, training.y)
            if not last:
                on_base = np.zeros(basis.shape[1])
                on_base[-training.inherited(x[:1])[1].shape[1] : -1] = 1
                error = lapack.dtrtrs(solution.r, on_base, trans=1)[0]
                self.gain = float(np.sqrt((1 + on_base @ solution.beta) ** 2 + error @ error))
        # A discrepancy is sized on few designs, so its errors are Student's.
        self._scale *= stdtrit(max(len(x) - 1, 3), ndtr(DEVIATIONS)) / DEVIATIONS

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation at designs (k, d)."""
        training, mean, variance = self._training, np.empty(len(x)), np.empty(len(x))
        for rows in self._blocks(x):
            mean[rows], white, trend = self._project(x[rows])
            variance[rows] = self._variance - np.einsum("ij,ij->j", white, white)
            if training.base is not None:
                inherited = self.gain * training.base.predict(x[rows])[1] / training.unit
                variance[rows] += inherited**2
            floor = JITTERS[0] / 10 * self._variance
            variance[rows] = np.maximum(variance[rows], floor) + np.einsum("ij,ij->j", trend, trend)
        return mean, self._scale * self._inflation(x) * np.sqrt(variance)

    def covariance(self, a: Array, b: Array) -> Array:
        """The covariance (len(a), len(b)) of the errors at two sets of designs."""
        training, covariance = self._training, np.empty((len(a), len(b)))
        _, white, trend = self._project(b)
        right = training.designs(self.family, self._theta, b)
        for rows in self._blocks(a):
            left = (white[:, rows], trend[:, rows]) if b is a else self._project(a[rows])[1:]
            at = training.designs(self.family, self._theta, a[rows])
            prior = self.family.covariance(self._theta, at, right)[0]
            covariance[rows] = prior - left[0].T @ white + left[1].T @ trend
        if training.base is not None:
            covariance += (self.gain / training.unit) ** 2 * training.base.covariance(a, b)
        return covariance * np.outer(*(self._scale * self._inflation(x) for x in (a, b)))

    def steepest_turn(self) -> Array:
        """The direction in which the mean's slope varies most over the training designs."""
        step, alpha = 1e-6 * np.eye(self._at.shape[1]), self.solution.alpha
        means = [
            self.family.covariance(self._theta, self._at + s, self._at)[0] @ alpha
            for s in (*step, *-step)
        ]
        slopes = np.subtract(*np.split(np.array(means), 2)).T
        slopes -= slopes.mean(axis=0)
        return np.linalg.eigh(slopes.T @ slopes)[1][:, -1]

    def held_out_scores(self) -> Array:
        """Each value's log density given all the others (Rasmussen and Williams, 5.10 to 5.12)."""
        (miss, variance), scale = self._held_out, self._training.scale or np.finfo(float).tiny
        return -0.5 * (np.log(variance) + miss**2 / variance) - np.log(scale)

    def unexplained(self) -> float:
        """The share of the values' variance that the other values do not predict, less noise."""
        return float(np.mean(self._held_out[0] ** 2 - self._training.noise.diagonal()))

    @cached_property
    def _held_out(self) -> tuple[Array, Array]:
        """By how much all the other values miss each, and the variance of that.

        Both come from one projection. `alpha` would be all rounding at a design that alone fixes a
        term of a trend which leaves nothing.
        """
        solution = self.solution
        inverse = lapack.dtrtri(solution.lower, lower=True)[0]
        left = -solution.q @ (solution.q[: len(inverse)].T @ inverse)
        left[: len(inverse)] += inverse
        variance = 1 / np.einsum("ij,ij->j", left, left)
        return variance * (np.r_[solution.residual, -solution.beta] @ left), variance

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._training.data.x)

    @cached_property
    def _inflations(self) -> Array:
        """The factor on the deviation at each training design."""
        near = nearest(self._tree, self._training.data.x, _NEIGHBOURS)[1]
        miss, variance = self._held_out
        surprise = np.sqrt((miss**2 / variance)[near].mean(axis=1))
        return 1 + (surprise - 1) * np.interp(surprise, _SURPRISED, (0, 1))

    def _inflation(self, x: Array) -> Array:
        """The factor on the deviation at each design, from the misses around it."""
        if self._inflations.max() == 1:
            return np.ones(len(x))
        return self._inflations[nearest(self._tree, x, 2)[1]].max(axis=1)

    def _blocks(self, x: Array) -> list[slice]:
        size = max(128, _BLOCK // len(self._at), len(x) * (self._training.base is not None))
        return [slice(i, i + size) for i in range(0, len(x), size)]

    def _basis(self, x: Array, at: Array) -> tuple[Array, Array]:
        mean, terms = self._training.inherited(x)
        basis, pull = self.family.basis(self._theta, at)
        if self._trend is None:
            return mean, np.hstack([basis, terms])
        # A warped trend may leave the kernel nothing, and then the doubt is all in the warps. The
        # derivatives by their parameters are further terms (Gauss and Newton's linearisation).
        training, slopes = self._training, pull(np.broadcast_to(self._trend, basis.shape))[1]
        by_lean = slopes * self.family.bend(self._theta, x)[1] / training.span
        by_offset = self._warp.by_offsets(training.shift + training.unit * basis @ self._trend)
        return mean, np.hstack([basis, LEAN[1] * by_lean, OFFSET[1] * by_offset / training.unit])

    def _project(self, x: Array) -> tuple[Array, Array, Array]:
        """The mean, L^-1 k(training, x), and the root of the trend's error (equation 2.41)."""
        training, solution = self._training, self.solution
        at = training.designs(self.family, self._theta, x)
        cross = self.family.covariance(self._theta, at, self._at)[0]
        if self._coupled and training.base is not None:
            cross += (self.gain / training.unit) ** 2 * training.base.covariance(x, training.data.x)
        white, (mean, basis) = solution.whiten(cross.T), self._basis(x, at)
        trend = blas.dtrsm(1.0, solution.r, basis.T - solution.white_basis.T @ white, trans_a=True)
        own = basis @ solution.beta + solution.residual @ white
        return mean + training.shift + training.scale * own, white, trend
