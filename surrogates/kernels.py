"""The parts of a covariance, built on GPyTorch's Matérn functions, and the priors on them.

Each part's parameters start with its log amplitude. Values are standardised and designs span about
one unit, so the priors say little more than "of that order".
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from gpytorch.functions import MaternCovariance, RBFCovariance
from scipy.spatial.distance import cdist
from torch import Tensor
from torch.nn.functional import interpolate

from fidelity.box import Array
from surrogates.factors import FactorProduct

# Normal priors on logarithms, as (centre, deviation).
AMPLITUDE, _LENGTH = (0.0, 1.5), (math.log(0.5), 1.3)
# What a trend or another part leaves may be anything from most of the output to rounding.
REMAINDER = (-2.5, 3.0)
# The deviation of one variable's parameter from the typical one of its kind.
_SPREAD = 1.0
# The log odds of the share of the variance that depends on one variable.
_SHARE = (-0.5, 2.0)
# Ripples are short, and nearly all in one variable at a time; else no data could resolve them.
_RIPPLE_LENGTH, _RIPPLE_SHARE = (math.log(0.01), 1.5), (-4.0, 2.0)
# Their log length is free at this many knots along a variable. The map that follows from it is
# linear over each of this many steps.
_KNOTS, _STEPS = 7, 256
# A ridge changes slowly along itself, and its slope across is known only to this deviation.
_ALONG_RIDGE, _ACROSS_RIDGE = (math.log(3.0), 1.5), 5.0

# From weights (n, n) on a symmetric matrix to the gradients of their sum by parameters and designs.
Pullback = Callable[[Array], tuple[Array, Array]]


def matern(smoothness: float, a: Array, b: Array) -> tuple[Array, Callable[[Array], Array]]:
    """The correlation of unit length between the rows of `a` and `b`, and its pullback to `a`.

    The gradient is written out, since automatic differentiation takes several times as long.
    """
    gaussian, unit = math.isinf(smoothness), torch.ones(1, 1, dtype=torch.float64, device="cpu")
    apart = cdist(a, b, "sqeuclidean" if gaussian else "euclidean")
    arguments = (unit, unit, unit) if gaussian else (unit, unit, unit, smoothness)
    function = RBFCovariance if gaussian else MaternCovariance
    values = function.apply(*arguments, lambda *_: torch.from_numpy(apart.copy())).numpy()

    def pullback(weights: Array) -> Array:
        """With r the distance, dk/da is (a - b) k'(r) / r."""
        r = apart if gaussian else math.sqrt(2 * smoothness) * apart
        if gaussian:
            rate = values
        elif smoothness == 2.5:
            rate = values * (1 + r) / (0.6 + r * (0.6 + 0.2 * r))
        else:
            rate = (
                3 * values / (1 + r) if smoothness == 1.5 else values / np.where(r > 0, r, np.inf)
            )
        pulls = weights * rate
        return 2 * (pulls @ a - pulls.sum(axis=1, keepdims=True) * a)

    return values, pullback


def _automatic(
    function: Callable[[Tensor, Tensor, Tensor], Tensor], theta: Array, a: Array, b: Array
) -> tuple[Array, Pullback]:
    """A correlation written in torch, whose gradient is kept only between equal designs."""
    parameters, left = (torch.from_numpy(v).clone().requires_grad_(b is a) for v in (theta, a))
    with torch.enable_grad():
        values = function(parameters, left, left if b is a else torch.from_numpy(b))

    def pullback(weights: Array) -> tuple[Array, Array]:
        found = torch.autograd.grad(values, (parameters, left), torch.from_numpy(weights))
        return found[0].numpy(), found[1].numpy()

    return values.detach().numpy(), pullback


def alike(count: int, prior: tuple[float, float]) -> tuple[Array, Array]:
    """The mean and covariance of parameters that scatter around a common one."""
    return np.full(count, prior[0]), prior[1] ** 2 + _SPREAD**2 * np.eye(count) * (count > 1)


@dataclass(frozen=True)
class Radial:
    """The usual kernel, with one length per variable. A `remainder` starts small."""

    smoothness: float
    remainder: bool = False

    def priors(self, d: int) -> list[tuple[Array, Array]]:
        # Distances in the cube grow as the root of its dimension, and so do likely lengths.
        length = (_LENGTH[0] + 0.5 * math.log(d / 2), _LENGTH[1])
        return [alike(1, REMAINDER if self.remainder else AMPLITUDE), alike(d, length)]

    def correlation(self, theta: Array, a: Array, b: Array) -> tuple[Array, Pullback]:
        scale = np.exp(-theta)
        values, to_scaled = matern(self.smoothness, a * scale, b * scale)

        def pullback(weights: Array) -> tuple[Array, Array]:
            by_x = to_scaled(weights) * scale
            return -(by_x * a).sum(axis=0), by_x

        return values, pullback


@dataclass(frozen=True)
class Factored:
    """The product over variables of ``1 - w + w k``: main effects first, interactions as needed.

    With small shares w it is nearly additive, so that one design tells of all that share any of
    its values; with shares of 1 it is an ordinary product kernel. The smoothness is infinite or
    3/2.
    """

    smoothness: float

    def priors(self, d: int) -> list[tuple[Array, Array]]:
        lengths = alike(d, _LENGTH)
        return [alike(1, (0.5, AMPLITUDE[1])), lengths, alike(d, _SHARE)]

    def correlation(self, theta: Array, a: Array, b: Array) -> tuple[Array, Pullback]:
        return _automatic(self.product, theta, a, b)

    def product(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        lengths, odds = theta.chunk(2)
        gaussian = math.isinf(self.smoothness)
        scale = (0.5 if gaussian else 3) ** 0.5 * torch.exp(-lengths)
        lefts, rights = ((x * scale).T.contiguous() for x in (a, b))
        return FactorProduct.apply(lefts, rights, torch.sigmoid(odds), gaussian)


@dataclass(frozen=True)
class Rippled:
    """A nearly additive `Factored` kernel whose lengths are short, and vary along each variable.

    Each variable is stretched by a monotone map, whose log slope is linear between a few knots.
    """

    def priors(self, d: int) -> list[tuple[Array, Array]]:
        knots = np.arange(_KNOTS)
        stretch = _SPREAD**2 * np.exp(-np.abs(knots[:, None] - knots) / 2)
        return [
            # Most of the amplitude is a constant when the shares are small.
            alike(1, (1.5, AMPLITUDE[1])),
            alike(d, _RIPPLE_LENGTH),
            alike(d, _RIPPLE_SHARE),
            *[(np.zeros(_KNOTS), stretch)] * d,
        ]

    def correlation(self, theta: Array, a: Array, b: Array) -> tuple[Array, Pullback]:
        return _automatic(self.product, theta, a, b)

    def product(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        d = a.shape[1]
        knots = theta[2 * d :].reshape(1, d, _KNOTS)
        slopes = interpolate(knots, _STEPS, mode="linear", align_corners=True)[0].T.exp() / _STEPS
        starts = slopes.cumsum(dim=0) - slopes

        def stretched(x: Tensor) -> Tensor:
            step = (x * _STEPS).floor().clamp(0, _STEPS - 1).long()
            return starts.gather(0, step) + slopes.gather(0, step) * (x * _STEPS - step)

        return Factored(math.inf).product(theta[: 2 * d], stretched(a), stretched(b))


@dataclass(frozen=True)
class Ridge:
    """A kernel that changes quickly in one direction, which is learnt, and slowly in the others.

    A crease, such as the larger of two stresses, is locally of this form.
    """

    smoothness: float

    def priors(self, d: int) -> list[tuple[Array, Array]]:
        direction = np.zeros(d), _ACROSS_RIDGE**2 * np.eye(d)
        return [alike(1, AMPLITUDE), alike(1, _ALONG_RIDGE), direction]

    def correlation(self, theta: Array, a: Array, b: Array) -> tuple[Array, Pullback]:
        metric = np.c_[theta[1:], np.exp(-theta[0]) * np.eye(a.shape[1])]
        values, to_mapped = matern(self.smoothness, a @ metric, b @ metric)

        def pullback(weights: Array) -> tuple[Array, Array]:
            by_mapped = to_mapped(weights)
            by_metric = a.T @ by_mapped
            return np.r_[-(by_metric * metric)[:, 1:].sum(), by_metric[:, 0]], by_mapped @ metric.T

        return values, pullback
