"""The covariance families among which the data choose.

A family is a sum of the parts in `surrogates.kernels`, around a constant or a quadratic trend. Its
parameters are those of its parts, its trend and its warps, end to end.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from fidelity.box import Array, Indices
from surrogates.kernels import (
    AMPLITUDE,
    REMAINDER,
    Factored,
    Pullback,
    Radial,
    Ridge,
    Rippled,
    alike,
)

# How far a variable's warp leans to a logarithm, and the log offsets of the output's.
LEAN, OFFSET = (0.0, 1.5), (0.0, 4.0)
# A trend has the products of variables only up to this many.
_MOST_PAIRED = 24


@dataclass(frozen=True)
class Family:
    """A sum of parts.

    Attributes:
        handicap: The log evidence that it must gain, for being bolder or having more parameters.
        quadratic: Whether the parts only describe what a quadratic trend leaves.
        warped: Whether the variables and the output each have a monotone map that is learnt.
        analytic: Whether it says that the output has derivatives of every order.
        rough: Whether it says that the output has kinks or worse.
        special: Whether it is tried only on outputs that already look rough.
        fine: Whether it is tried only on outputs that vary faster than the others can follow.
        smooth_twin: The family that it passes for under noise. It is tried if that one fits well.
    """

    parts: tuple[Radial | Factored | Rippled | Ridge, ...]
    handicap: float = 0.0
    quadratic: bool = False
    warped: bool = False
    analytic: bool = False
    rough: bool = False
    special: bool = False
    fine: bool = False
    smooth_twin: str | None = None

    def start(self, d: int) -> Array:
        return _prior(self, d)[0].copy()

    def bounds(self, d: int) -> Array:
        """(parameters, 2): seven of the prior's deviations on each side."""
        mean, precision, _ = _prior(self, d)
        return mean[:, None] + [-7, 7] * np.sqrt(np.linalg.inv(precision).diagonal())[:, None]

    def bend(self, theta: Array, x: Array) -> tuple[Array, Array]:
        """Warp the cube, where a variable with lean s becomes log(1 + (e^s - 1) x) / s.

        Returns the designs, and their derivatives by the leans. Beyond the cube, where the
        logarithm has its pole, distances stay as they are.
        """
        if not self.warped:
            return x, x
        lean = theta[-2 - x.shape[1] : -2] + 1e-5  # The limit at 0 is x itself.
        inside = x.clip(0, 1)
        stretched = np.expm1(lean) * inside
        bent = np.log1p(stretched) / lean
        return bent + (x - inside), ((stretched + inside) / (1 + stretched) - bent) / lean

    def covariance(self, theta: Array, a: Array, b: Array) -> tuple[Array, Pullback]:
        terms = []
        for part, piece in zip(self.parts, _prior(self, a.shape[1])[2], strict=False):
            values, pull = part.correlation(theta[piece][1:], a, b)
            variance = np.exp(2 * theta[piece][0])
            terms.append((piece, variance, variance * values, pull))

        def pullback(weights: Array) -> tuple[Array, Array]:
            by_theta, by_x = np.zeros(len(theta)), np.zeros(a.shape)
            for piece, variance, values, pull in terms:
                own, designs = pull(weights)
                by_theta[piece] = 2 * np.vdot(weights, values), *(variance * own)
                by_x += variance * designs
            return by_theta, by_x

        return sum((term[2] for term in terms[1:]), terms[0][2]), pullback

    def basis(self, theta: Array, x: Array) -> tuple[Array, Pullback]:
        """The terms (n, p) of the trend, scaled so that their weights are standard normal."""
        (n, d), by_theta = x.shape, np.zeros(len(theta))
        if not self.quadratic:
            return np.ones((n, 1)), lambda _: (by_theta, np.zeros(x.shape))
        piece, v, (i, j) = _prior(self, d)[2][len(self.parts)], 2 * x - 1, _pairs(d)
        sizes = np.exp(theta[piece])
        groups = [sizes[0] * v, sizes[1] * (v**2 - 1 / 3), sizes[2] * v[:, i] * v[:, j]]

        def pullback(weights: Array) -> tuple[Array, Array]:
            own = weights[:, 1 : d + 1], weights[:, d + 1 : 2 * d + 1], weights[:, 2 * d + 1 :]
            by_theta[piece] = [np.vdot(w, group) for w, group in zip(own, groups, strict=True)]
            products = (own[2] * v[:, j]) @ np.eye(d)[i] + (own[2] * v[:, i]) @ np.eye(d)[j]
            return by_theta, 2 * (
                sizes[0] * own[0] + 2 * sizes[1] * own[1] * v + sizes[2] * products
            )

        return np.hstack([np.ones((n, 1)), *groups]), pullback

    def penalty(self, theta: Array, d: int) -> tuple[float, Array]:
        """The negative log prior and its gradient."""
        mean, precision, _ = _prior(self, d)
        slope = precision @ (theta - mean)
        return 0.5 * float(slope @ (theta - mean)) + self.handicap, slope


@cache
def _pairs(d: int) -> tuple[Indices, Indices]:
    i, j = np.triu_indices(d if d <= _MOST_PAIRED else 0, 1)
    return i, j


@cache
def _prior(family: Family, d: int) -> tuple[Array, Array, list[slice]]:
    """The mean and precision of a family's parameters, and where each group of them lies."""
    groups = [part.priors(d) for part in family.parts]
    if family.quadratic:
        groups.append([alike(1, AMPLITUDE), *[alike(1, (-1.0, REMAINDER[1]))] * 2])
    if family.warped:
        groups.append([*[alike(1, LEAN)] * d, *[alike(1, OFFSET)] * 2])
    means, covariances = zip(*(block for blocks in groups for block in blocks), strict=True)
    ends = np.cumsum([0, *(sum(len(mean) for mean, _ in blocks) for blocks in groups)]).tolist()
    pieces = [slice(*pair) for pair in pairwise(ends)]
    return np.concatenate(means), np.linalg.inv(block_diag(*covariances)), pieces


_REST = (Radial(2.5, remainder=True),)
FAMILIES = {
    "quadratic": Family(_REST, 2.0, quadratic=True, analytic=True),
    "rbf": Family((Radial(math.inf),), 1.0, analytic=True),
    "additive rbf": Family((Factored(math.inf),), 2.0, analytic=True),
    "quadratic, additive rbf": Family((Factored(math.inf),), 4.0, quadratic=True, analytic=True),
    "matern52": Family((Radial(2.5),)),
    "matern32": Family((Radial(1.5),), rough=True),
    "warped matern52": Family((Radial(2.5),), 4.0, warped=True),
    "warped rbf": Family((Radial(math.inf),), 5.0, warped=True, analytic=True),
    "warped quadratic": Family(_REST, 6.0, quadratic=True, warped=True, analytic=True),
    "warped matern32": Family((Radial(1.5),), 4.0, warped=True, rough=True, special=True),
    "matern12": Family((Radial(2.5), Radial(0.5, remainder=True)), 1.0, rough=True, special=True),
    "additive matern32": Family(
        (Factored(1.5),), 0.0, rough=True, special=True, smooth_twin="additive rbf"
    ),
    "ridge": Family((Radial(2.5), Ridge(1.5)), 6.0, rough=True, special=True),
    "ripples": Family((Rippled(),), 4.0, analytic=True, fine=True),
}
