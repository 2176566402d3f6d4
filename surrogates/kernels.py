"""The covariance families among which the data choose, built on GPyTorch's Matérn kernels.

A family is a sum of parts. Each part's parameters start with its log amplitude, and a family's
parameters are those of its parts, end to end. Values are standardised and designs span about one
unit, so the priors say little more than "of that order".
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import torch
from gpytorch.kernels import MaternKernel, RBFKernel
from scipy.linalg import block_diag
from torch import Tensor
from torch.nn.functional import interpolate

from fidelity.box import Array
from surrogates.factors import FactorProduct

# Normal priors on logarithms, as (centre, deviation).
_AMPLITUDE = (0.0, 1.5)
_DETAIL_AMPLITUDE = (-2.0, 2.0)
_LENGTH = (math.log(0.5), 1.3)
_DETAIL_LENGTH = (math.log(0.2), 1.3)
# The deviation of one variable's log length from the part's typical one.
_LENGTH_SPREAD = 0.8
# The log odds of the share of the variance that depends on one variable, and their spread.
_SHARE, _SHARE_SPREAD = (-0.5, 2.0), 1.5
# Ripples are short, and nearly all in one variable at a time; else no data could resolve them.
_RIPPLE_LENGTH, _RIPPLE_SHARE = (math.log(0.01), 1.5), (-4.0, 2.0)
# Their log length is free at this many knots along a variable, with this deviation, and alike over
# this many knots. The map that follows from it is linear over each of this many steps.
_KNOTS, _STRETCH, _STRETCH_REACH, _STEPS = 7, 1.0, 2.0, 256
# A ridge changes slowly along itself, and its slope across is known only to this deviation.
_ALONG_RIDGE = (math.log(3.0), 1.5)
_ACROSS_RIDGE = 5.0


@cache
def _unit_kernel(smoothness: float) -> Any:
    kernel = RBFKernel() if math.isinf(smoothness) else MaternKernel(smoothness)
    kernel = kernel.double().requires_grad_(False)
    kernel.lengthscale = torch.ones(1, dtype=torch.float64)
    return kernel


def correlation(smoothness: float, a: Tensor, b: Tensor) -> Tensor:
    """The Matérn correlation of unit length between the rows of `a` and `b`."""
    return _unit_kernel(smoothness).forward(a, b)


def _alike(count: int, prior: tuple[float, float], spread: float) -> tuple[Array, Array]:
    """The mean and covariance of parameters that scatter by `spread` around a common one."""
    return np.full(count, prior[0]), prior[1] ** 2 + spread**2 * np.eye(count)


@dataclass(frozen=True)
class Radial:
    """The usual kernel, with one length per variable. A `detail` starts small and short."""

    smoothness: float
    detail: bool = False

    def priors(self, d: int) -> list[tuple[Array, Array]]:
        amplitude, length = (
            (_DETAIL_AMPLITUDE, _DETAIL_LENGTH) if self.detail else (_AMPLITUDE, _LENGTH)
        )
        # Distances in the cube grow as the root of its dimension, and so do likely lengths.
        length = (length[0] + 0.5 * math.log(d / 2), length[1])
        return [_alike(1, amplitude, 0), _alike(d, length, _LENGTH_SPREAD)]

    def correlation(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        scale = torch.exp(-theta)
        return correlation(self.smoothness, a * scale, b * scale)


@dataclass(frozen=True)
class Factored:
    """The product over variables of ``1 - w + w k``: main effects first, interactions as needed.

    With small shares w it is nearly additive, so that one design tells of all that share any of
    its values; with shares of 1 it is an ordinary product kernel. The smoothness is infinite or
    3/2.
    """

    smoothness: float

    def priors(self, d: int) -> list[tuple[Array, Array]]:
        lengths = _alike(d, _LENGTH, _LENGTH_SPREAD)
        return [_alike(1, (0.5, _AMPLITUDE[1]), 0), lengths, _alike(d, _SHARE, _SHARE_SPREAD)]

    def correlation(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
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
        stretch = _STRETCH**2 * np.exp(-np.abs(knots[:, None] - knots) / _STRETCH_REACH)
        return [
            # Most of the amplitude is a constant when the shares are small.
            _alike(1, (1.5, _AMPLITUDE[1]), 0),
            _alike(d, _RIPPLE_LENGTH, _LENGTH_SPREAD),
            _alike(d, _RIPPLE_SHARE, _SHARE_SPREAD),
            *[(np.zeros(_KNOTS), stretch)] * d,
        ]

    def correlation(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        d = a.shape[1]
        knots = theta[2 * d :].reshape(1, d, _KNOTS)
        slopes = interpolate(knots, _STEPS, mode="linear", align_corners=True)[0].T.exp() / _STEPS
        starts = slopes.cumsum(dim=0) - slopes

        def stretched(x: Tensor) -> Tensor:
            step = (x * _STEPS).floor().clamp(0, _STEPS - 1).long()
            return starts.gather(0, step) + slopes.gather(0, step) * (x * _STEPS - step)

        return Factored(math.inf).correlation(theta[: 2 * d], stretched(a), stretched(b))


@dataclass(frozen=True)
class Ridge:
    """A kernel that changes quickly in one direction, which is learnt, and slowly in the others.

    A crease, such as the larger of two stresses, is locally of this form.
    """

    smoothness: float

    def priors(self, d: int) -> list[tuple[Array, Array]]:
        direction = np.zeros(d), _ACROSS_RIDGE**2 * np.eye(d)
        return [_alike(1, _AMPLITUDE, 0), _alike(1, _ALONG_RIDGE, 0), direction]

    def correlation(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        along = torch.exp(-theta[0]) * torch.eye(a.shape[1], dtype=a.dtype)
        metric = torch.cat([theta[1:, None], along], dim=1)
        return correlation(self.smoothness, a @ metric, b @ metric)


@dataclass(frozen=True)
class Family:
    """A sum of parts.

    Attributes:
        handicap: The log evidence that it must gain, for being bolder or having more parameters.
        analytic: Whether it says that the output has derivatives of every order.
        rough: Whether it says that the output has creases or worse.
        special: Whether it is tried only on outputs that already look rough.
        fine: Whether it is tried only on outputs that vary faster than the others can follow.
    """

    parts: tuple[Radial | Factored | Rippled | Ridge, ...]
    handicap: float = 0.0
    analytic: bool = False
    rough: bool = False
    special: bool = False
    fine: bool = False

    def start(self, d: int) -> Array:
        return _prior(self, d)[0].copy()

    def covariance(self, theta: Tensor, a: Tensor, b: Tensor) -> Tensor:
        pieces = theta.split(_prior(self, a.shape[1])[2])
        first, *rest = (
            torch.exp(2 * piece[0]) * part.correlation(piece[1:], a, b)
            for part, piece in zip(self.parts, pieces, strict=True)
        )
        return sum(rest, first)

    def penalty(self, theta: Array, d: int) -> tuple[float, Array]:
        """The negative log prior and its gradient."""
        mean, precision, _ = _prior(self, d)
        slope = precision @ (theta - mean)
        return 0.5 * float(slope @ (theta - mean)) + self.handicap, slope


@cache
def _prior(family: Family, d: int) -> tuple[Array, Array, list[int]]:
    """The mean and precision of a family's parameters, and how many each part has."""
    by_part = [part.priors(d) for part in family.parts]
    means, covariances = zip(*(block for blocks in by_part for block in blocks), strict=True)
    sizes = [sum(len(mean) for mean, _ in blocks) for blocks in by_part]
    return np.concatenate(means), np.linalg.inv(block_diag(*covariances)), sizes


FAMILIES = {
    "analytic": Family((Radial(math.inf),), handicap=1.0, analytic=True),
    "factored": Family((Factored(math.inf),), handicap=2.0, analytic=True),
    "smooth": Family((Radial(2.5),)),
    "creased": Family((Radial(1.5),), rough=True),
    "rough": Family((Radial(2.5), Radial(0.5, detail=True)), 1.0, rough=True, special=True),
    "jagged": Family((Factored(1.5),), 4.0, rough=True, special=True),
    "ridged": Family((Radial(2.5), Ridge(1.5)), 6.0, rough=True, special=True),
    "rippled": Family((Rippled(),), 4.0, analytic=True, fine=True),
}
