"""One exact Gaussian process for one output, in float64.

Symbols: n training designs x (n, d) with standardised values y. K is the prior covariance plus the
boxes' own noise, K = L L', and alpha = K^-1 y (Rasmussen and Williams, Algorithm 2.1).

The algebra is a plain Cholesky factorisation of GPyTorch's kernel matrices. GPyTorch's own
inference turns approximate above 800 points and floors the noise, under process-wide settings that
other libraries change.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.linalg import blas, lapack
from scipy.optimize import minimize
from scipy.spatial import KDTree

from fidelity.box import Array, Indices
from surrogates.kernels import FAMILIES, correlation
from surrogates.protocol import BIAS_DEVIATIONS, Observations

# The share of a bias's variance that designs have in common, and over what length in the cube.
_SHARED_BIAS = 0.8
_BIAS_LENGTH = 0.7
# The prior variance of the constant mean, in standardised units.
_MEAN_VARIANCE = 1.0
# Added to the diagonal, relative to the prior variance, and raised until K factorises.
_JITTERS = 10.0 ** np.arange(-11, 1)
# Kernel entries computed at once: a block that stays in the cache is several times faster.
_BLOCK = 56_000
# Parameters stay within this of their prior's centre.
_REACH = 9.0
# One set of parameters cannot suit a plain and a well. Where this many neighbours, each held out in
# turn, miss by more than the first number of deviations (root mean square), the deviation grows;
# from the second on, by all of it. Chance passes the first at 2% of designs.
_NEIGHBOURS, _SURPRISED = 4, (1.7, 2.5)


@dataclass(frozen=True, eq=False)
class Choice:
    """A covariance family and its parameters, with their log evidence when they were fitted."""

    family: str
    theta: Array
    evidence: float = -np.inf


class Training:
    """One output's observations, with values standardised and designs scaled to unit span."""

    def __init__(self, data: Observations) -> None:
        values, noise = data.values[:, 0], data.variance[:, 0]
        self.shift = float(values.mean())
        self.scale = float(np.sqrt(values.var() + np.median(noise)))
        # Exact and equal values leave nothing to scale by; a zero scale predicts them exactly.
        if self.scale <= 4 * np.spacing(np.abs(values).max()):
            self.shift, self.scale = float(values[0]), 0.0
        unit = self.scale or 1.0
        self.span = float(np.sqrt(np.mean(np.ptp(data.x, axis=0) ** 2))) or 1.0
        self._middle = (data.x.min(axis=0) + data.x.max(axis=0)) / 2
        self.x = self.designs(data.x)
        self.y = (values - self.shift) / unit
        bias = data.bias[:, 0] / (BIAS_DEVIATIONS * unit)
        self.noise = np.diag((data.std[:, 0] / unit) ** 2 + (1 - _SHARED_BIAS) * bias**2)
        if bias.any():
            near = self.x * (self.span / _BIAS_LENGTH)
            self.noise += _SHARED_BIAS * np.outer(bias, bias) * correlation(2.5, near, near).numpy()

    def subset(self, rows: Indices) -> Training:
        """Some of the observations on the same scales, so that parameters carry over."""
        part = copy.copy(self)
        part.x, part.y, part.noise = self.x[rows], self.y[rows], self.noise[np.ix_(rows, rows)]
        return part

    def designs(self, x: Array) -> torch.Tensor:
        return torch.from_numpy((x - self._middle) / self.span + 0.5)

    def factor(self, prior: Array) -> Array:
        """The lower Cholesky factor of K."""
        matrix = prior + self.noise + _MEAN_VARIANCE
        diagonal = matrix.diagonal().copy()
        for jitter in _JITTERS:
            np.fill_diagonal(matrix, diagonal + jitter * (prior[0, 0] + _MEAN_VARIANCE))
            lower, failed = lapack.dpotrf(matrix, lower=True)
            if not failed:
                return lower
        raise np.linalg.LinAlgError("the covariance of the training designs is not finite")

    def fit(self, family_name: str, start: Array | None, evaluations: int) -> Choice:
        """Maximise the posterior density of a family's parameters, from `start` if given."""
        family, d = FAMILIES[family_name], self.x.shape[1]

        def loss(theta: Array) -> tuple[float, Array]:
            with torch.enable_grad():
                leaf = torch.tensor(theta, requires_grad=True)
                prior = family.covariance(leaf, self.x, self.x)
            lower = self.factor(prior.detach().numpy())
            alpha = lapack.dpotrs(lower, self.y, lower=True)[0]
            misfit = 0.5 * self.y @ alpha + np.log(lower.diagonal()).sum()
            # d misfit / d K = (K^-1 - alpha alpha') / 2, their equation (5.9). dpotri fills one
            # triangle, and counting that twice is the same against a symmetric matrix.
            slope = lapack.dpotri(lower, lower=True)[0]
            np.fill_diagonal(slope, 0.5 * slope.diagonal())
            slope -= np.outer(0.5 * alpha, alpha)
            prior.backward(torch.from_numpy(slope))
            penalty, penalty_slope = family.penalty(theta, d)
            return misfit + penalty, leaf.grad.numpy() + penalty_slope

        found = minimize(
            loss,
            family.start(d) if start is None else start,
            jac=True,
            method="L-BFGS-B",
            bounds=[(value - _REACH, value + _REACH) for value in family.start(d)],
            options={"maxfun": evaluations, "maxls": 8, "gtol": 0.3, "ftol": 1e-4},
        )
        return Choice(family_name, found.x, -float(found.fun))


class Posterior:
    """The process conditioned on one output's observations."""

    def __init__(self, training: Training, choice: Choice) -> None:
        self._training, self._family = training, FAMILIES[choice.family]
        self._theta = torch.from_numpy(choice.theta)
        self.rough, self.fine = self._family.rough, self._family.fine
        self.analytic = self._family.analytic
        prior = self._family.covariance(self._theta, training.x, training.x).numpy()
        self._variance = prior[0, 0] + _MEAN_VARIANCE
        self._whiten = lapack.dtrtri(training.factor(prior), lower=True)[0]  # L^-1
        self._white_y = self._whiten @ training.y
        self._alpha = self._white_y @ self._whiten
        self._precision = np.einsum("ij,ij->j", self._whiten, self._whiten)  # diagonal of K^-1

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation at designs (k, d)."""
        mean, variance = np.empty(len(x)), np.empty(len(x))
        for rows in self._blocks(x):
            white = self._white(x[rows])
            mean[rows] = self._white_y @ white
            variance[rows] = self._variance - np.einsum("ij,ij->j", white, white)
        std = self._doubt(x) * np.sqrt(np.maximum(variance, _JITTERS[0] * self._variance))
        return self._training.shift + self._training.scale * mean, self._training.scale * std

    def covariance(self, a: Array, b: Array) -> Array:
        """The covariance (len(a), len(b)) of the errors at two sets of designs."""
        training, covariance = self._training, np.empty((len(a), len(b)))
        right, white = training.designs(b), np.hstack([self._white(b[r]) for r in self._blocks(b)])
        for rows in self._blocks(a):
            left = white[:, rows] if b is a else self._white(a[rows])
            covariance[rows] = self._prior(training.designs(a[rows]), right) - left.T @ white
        of_b = training.scale * self._doubt(b)
        covariance *= (of_b if b is a else training.scale * self._doubt(a))[:, None] * of_b
        return covariance

    def steepest_turn(self) -> Array:
        """The direction in which the mean's slope varies most over the training designs."""
        x = self._training.x.clone().requires_grad_(True)
        with torch.enable_grad():
            alpha = torch.from_numpy(self._alpha)
            (self._family.covariance(self._theta, x, self._training.x) @ alpha).sum().backward()
        slopes = x.grad.numpy() - x.grad.numpy().mean(axis=0)
        return np.linalg.eigh(slopes.T @ slopes)[1][:, -1]

    def held_out_scores(self) -> Array:
        """Each value's log density given all the others (Rasmussen and Williams, 5.10 to 5.12)."""
        precision, alpha = self._precision, self._alpha
        scale = self._training.scale or np.finfo(float).tiny
        return 0.5 * (np.log(precision) - alpha**2 / precision) - np.log(scale)

    def unexplained(self) -> float:
        """The share of the values' variance that the other values do not predict, less noise."""
        misses = self._alpha / self._precision
        return float(np.mean(misses**2 - self._training.noise.diagonal()))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._training.x.numpy())

    @cached_property
    def _doubts(self) -> Array:
        """The factor on the deviation at each training design."""
        surprise = self._alpha**2 / self._precision
        surprise = np.sqrt(surprise[self._nearest(self._training.x, _NEIGHBOURS)].mean(axis=1))
        return 1 + (surprise - 1) * np.interp(surprise, _SURPRISED, (0, 1))

    def _doubt(self, x: Array) -> Array:
        """The factor on the deviation at each design, from the misses around it."""
        if self._doubts.max() == 1:
            return np.ones(len(x))
        return self._doubts[self._nearest(self._training.designs(x), 2)].max(axis=1)

    def _nearest(self, x: torch.Tensor, count: int) -> Indices:
        return self._tree.query(x.numpy(), k=np.arange(1, min(count, self._tree.n) + 1))[1]

    def _blocks(self, x: Array) -> list[slice]:
        size = max(48, _BLOCK // len(self._white_y))
        return [slice(i, i + size) for i in range(0, len(x), size)]

    def _prior(self, a: torch.Tensor, b: torch.Tensor) -> Array:
        return self._family.covariance(self._theta, a, b).numpy() + _MEAN_VARIANCE

    def _white(self, x: Array) -> Array:
        """L^-1 k(training, x), of shape (n, len(x))."""
        cross = self._prior(self._training.designs(x), self._training.x)
        return blas.dtrmm(1.0, self._whiten, cross.T, lower=True, overwrite_b=True)
