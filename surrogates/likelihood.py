"""One output's training data, and the marginal likelihood of a covariance family on them.

Symbols, after Rasmussen and Williams, sections 2.2 and 2.7: n designs x (n, d) with standardised
values y. K = L L' is the kernel matrix plus the boxes' own noise, and H (n, p) holds the terms of
the trend, whose weights beta are standard normal. They are solved for by least squares, not folded
into K, so that what a trend leaves may be as small as rounding.

The algebra is a plain Cholesky factorisation of GPyTorch's kernel matrices. GPyTorch's own
inference turns approximate above 800 points and floors the noise, under process-wide settings that
other libraries change.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import minimize

from fidelity.box import Array, Indices
from surrogates.families import FAMILIES, Family
from surrogates.kernels import matern
from surrogates.protocol import BIAS_DEVIATIONS, Observations
from surrogates.warp import Warp, least_offsets, scaling

# The share of a bias's variance that designs have in common, and over what length in the cube.
_SHARED_BIAS, _BIAS_LENGTH = 0.8, 0.7
# Added to the diagonal, relative to the prior variance, and raised until K factorises.
JITTERS = 10.0 ** np.arange(-13, 1)
# Evaluations of the likelihood in one fit. The next fit goes on from where it ends.
_EVALUATIONS = 25


class Base(Protocol):
    """The process of the next cheaper level, on the same scale as the data."""

    def regressors(self, x: Array) -> Array:
        """(n, 1 or 2): its mean, and by how much that differs from the level below it."""

    def bend(self, x: Array) -> Array:
        """Designs under its warps of the variables."""

    def predict(self, x: Array) -> tuple[Array, Array]: ...

    def covariance(self, a: Array, b: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Choice:
    """A family with its parameters and the output's warp, and their log marginal likelihood."""

    family: str
    theta: Array
    warp: Warp
    evidence: float = -np.inf


class Solution:
    """The factors of K and of the trend's least squares, and what they make of y."""

    def __init__(self, prior: Array, noise: Array, basis: Array, y: Array) -> None:
        matrix = prior + noise
        diagonal = matrix.diagonal().copy()
        # A base's covariance may be off by its own rounding, which the last jitters must exceed.
        for jitter in np.r_[JITTERS[:4] * prior[0, 0], JITTERS * len(y) * diagonal.max()]:
            np.fill_diagonal(matrix, diagonal + jitter)
            self.lower, failed = lapack.dpotrf(matrix, lower=True)
            if not failed:
                break
        else:
            raise np.linalg.LinAlgError("the covariance of the training designs is not finite")
        self.jitter = float(jitter)
        white = self.whiten(np.column_stack([y, basis]))
        self.white_basis = white[:, 1:]
        self.q, self.r = np.linalg.qr(np.vstack([self.white_basis, np.eye(basis.shape[1])]))
        self.beta = lapack.dtrtrs(self.r, white[:, 0] @ self.q[: len(y)])[0]
        self.residual = white[:, 0] - self.white_basis @ self.beta
        self.alpha = lapack.dtrtrs(self.lower, self.residual, lower=True, trans=1)[0]
        self.chi_square = float(self.residual @ self.residual + self.beta @ self.beta)
        # Far from a good fit the chi-square is vast and wrecks a line search, so past twice its
        # expected size it counts by its logarithm.
        self.weight = min(1.0, 2 * len(y) / max(self.chi_square, 1e-300))

    def whiten(self, columns: Array) -> Array:
        return blas.dtrsm(1.0, self.lower, columns, lower=True)

    @property
    def misfit(self) -> float:
        """The negative log marginal likelihood, less its constant."""
        sizes = np.concatenate([self.lower.diagonal(), np.abs(self.r.diagonal())])
        tempered = self.weight * self.chi_square * (1 - np.log(self.weight))
        return float(0.5 * tempered + np.log(sizes).sum())

    def slopes(self) -> tuple[Array, Array]:
        """The misfit's derivatives by K and by H (their equation 5.9)."""
        g = blas.dtrsm(1.0, self.lower, self.q[: len(self.alpha)], lower=True, trans_a=True)
        both = np.column_stack([g, np.sqrt(self.weight) * self.alpha])
        # dpotri fills one triangle of the inverse.
        by_k = lapack.dpotri(self.lower, lower=True)[0]
        np.fill_diagonal(by_k, 0.5 * by_k.diagonal())
        by_k = 0.5 * (by_k + by_k.T - both @ both.T)
        return by_k, lapack.dtrtrs(self.r, g.T)[0].T - self.weight * np.outer(self.alpha, self.beta)


class Training:
    """One output's observations, standardised, less what a `base` says of them."""

    def __init__(self, data: Observations, base: Base | None = None) -> None:
        self.data, self.base = data, base
        self.span = float(np.sqrt(np.mean(np.ptp(data.x, axis=0) ** 2))) or 1.0
        self._middle = (data.x.min(axis=0) + data.x.max(axis=0)) / 2
        values, noise = data.values[:, 0], float(np.median(data.variance))
        self.whole = self.scale = float(np.sqrt(values.var() + noise))
        # Exact and equal values leave nothing to scale by; a zero scale predicts them exactly.
        if self.scale <= 4 * np.spacing(np.abs(values).max()):
            self.whole = self.scale = 0.0
        if base is not None:
            columns = base.regressors(data.x)
            self._typical, values = columns.mean(axis=0), values - columns[:, 0]
            terms = np.c_[np.ones(len(values)), columns]
            left = values - terms @ np.linalg.lstsq(terms, values)[0]
            # With no design to spare the base always fits, which says nothing of what it leaves.
            spare = len(values) - terms.shape[1]
            variance = left @ left / spare if spare > 0 else values.var()
            least = 1e-6 * (self.whole or values.std())
            self.scale = float(max(np.sqrt(variance + noise), least))
        self.shift, self.unit = float(values.mean()), self.scale or 1.0
        self.y = (values - self.shift) / self.unit
        bias = data.bias[:, 0] / (BIAS_DEVIATIONS * self.unit)
        self.noise = np.diag((data.std[:, 0] / self.unit) ** 2 + (1 - _SHARED_BIAS) * bias**2)
        if data.shared is not None:
            std = data.std[:, 0] / self.unit
            self.noise += np.outer(std, std) * (data.shared[0] - np.eye(len(std)))
        if bias.any():
            near = data.x / _BIAS_LENGTH
            self.noise += _SHARED_BIAS * np.outer(bias, bias) * matern(2.5, near, near)[0]

    def designs(self, family: Family, theta: Array, x: Array) -> Array:
        """Designs as the kernel sees them: warped, and scaled to span about one unit."""
        x = x if self.base is None else self.base.bend(x)
        return (family.bend(theta, x)[0] - self._middle) / self.span + 0.5

    def inherited(self, x: Array) -> tuple[Array, Array]:
        """What the base adds to the mean, and the terms (n, p) by which the trend may mend it."""
        if self.base is None:
            return np.zeros(len(x)), np.empty((len(x), 0))
        columns = self.base.regressors(x)
        terms = np.c_[columns - self._typical, np.full(len(x), self.whole)]
        return columns[:, 0], terms / self.unit

    def shared(self, x: Array) -> tuple[Array, bool]:
        """The covariance of the base's errors at training designs `x`, and whether they are tied.

        A base that was run exactly at all of them has only its rounding there.
        """
        assert self.base is not None
        std = self.base.predict(x)[1]
        if std.max() <= 1e-4 * self.whole:
            return np.diag((std / self.unit) ** 2), False
        covariance = self.base.covariance(x, x)
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), std**2))
        return covariance / self.unit**2, True

    def objective(self, family: Family, rows: Indices) -> Callable[[Array], tuple[float, Array]]:
        """The negative log posterior density of a family's parameters, and its gradient."""
        data, d = self.data, self.data.x.shape[1]
        x, y, noise = data.x[rows], self.y[rows], self.noise[np.ix_(rows, rows)]
        terms, plain = self.inherited(x)[1], scaling(data)
        if self.base is not None:
            noise = noise + self.shared(x)[0]
            x = self.base.bend(x)
        values, deviation = data.values[:, 0], np.sqrt(np.median(data.variance))
        typical = np.argsort(values)[len(values) // 2]

        def warped(offsets: Array) -> tuple[Array, Array]:
            """The standardised values under a warp, and their slopes by the unwarped ones."""
            warp = Warp(plain.low, plain.width, *np.exp(offsets))
            z, slope = warp(values), warp.slope(values)
            z -= z.sum() / len(z)
            scale = np.sqrt(z @ z / len(z) + (slope[typical] * deviation) ** 2)
            return z[rows] / scale, slope[rows] * self.unit / scale

        def loss(theta: Array) -> tuple[float, Array]:
            bent, by_lean = family.bend(theta, x)
            at = (bent - self._middle) / self.span + 0.5
            (prior, pull_k), (basis, pull_h) = (
                family.covariance(theta, at, at),
                family.basis(theta, at),
            )
            z, slope = warped(theta[-2:]) if family.warped else (y, None)
            scaled = noise if slope is None else noise * np.outer(slope, slope)
            solution = Solution(prior, scaled, np.hstack([basis, terms]), z)
            by_k, by_h = solution.slopes()
            # The jitter grows with the prior variance, and on exact data it is most of the noise.
            by_prior = by_k.copy()
            by_prior[0, 0] += solution.jitter / prior[0, 0] * by_k.trace()
            from_k, from_h = pull_k(by_prior), pull_h(by_h[:, : basis.shape[1]])
            penalty, gradient = family.penalty(theta, d)
            gradient += from_k[0] + from_h[0]
            if slope is None:
                return solution.misfit + penalty, gradient
            gradient[-d - 2 : -2] += ((from_k[1] + from_h[1]) * by_lean).sum(axis=0) / self.span
            by_log_slope = 2 * np.einsum("ij,ij->i", by_k, scaled) - 1
            for i, step in enumerate(1e-5 * np.eye(2)):
                moved, steeper = warped(theta[-2:] + step)
                change = solution.weight * solution.alpha @ (moved - z)
                change += by_log_slope @ np.log(steeper / slope)
                gradient[i - 2] += change / step[i]
            return solution.misfit + penalty - float(np.log(slope).sum()), gradient

        return loss

    def fit(self, name: str, start: Array, rows: Indices) -> Choice:
        """Maximise the posterior density of a family's parameters, on `rows`."""
        family, plain = FAMILIES[name], scaling(self.data)
        loss, bounds = self.objective(family, rows), family.bounds(self.data.x.shape[1])
        if family.warped:
            bounds[-2:] = np.log(np.c_[least_offsets(self.data), [1e3, 1e3]].clip(max=1e3))
        # With every parameter bounded on both sides, L-BFGS-B's first step is the whole gradient.
        ajar = bounds.copy()
        ajar[0, 1] = np.inf
        found = minimize(
            lambda theta: loss(np.minimum(theta, bounds[:, 1])),
            np.clip(start, *bounds.T),
            jac=True,
            method="L-BFGS-B",
            bounds=ajar,
            options={"maxfun": _EVALUATIONS, "maxls": 8, "gtol": 0.3, "ftol": 1e-5},
        )
        theta = np.minimum(found.x, bounds[:, 1])
        offsets = np.exp(theta[-2:]).tolist() if family.warped else ()
        return Choice(name, theta, Warp(plain.low, plain.width, *offsets), -float(found.fun))
