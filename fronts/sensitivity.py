"""Pareto sensitivity (Giovannelli, Raimundo and Vicente, sections 2 and 5).

Symbols, for m minimised objectives F of d variables:

    w          (m,)    weights: not negative, summing to one
    x(w)       (d,)    the minimiser of the weighted sum w . F
    S = dF/dw  (m, m)  how F(x(w)) moves with the weights; symmetric, and S w = 0
    MCF                the maximal-change function: the largest ratio of two of S's column norms
    G          (m, d)  the objectives' gradients
    Z          (d, k)  the directions that the binding constraints leave free
    H          (k, k)  the Hessian of the Lagrangian along Z

Eliminating the multipliers from the KKT system (B.2) turns equation (5.2) into

    S = -(G Z) H^-1 (G Z)'

which is equation (2.5) where nothing binds. Unlike (5.2), it allows constraints that repeat each
other and variables that have no effect. The thresholds here suit objectives of about unit extent,
and variables that move by about 1 along the front.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import nnls

from fidelity.box import Array

# A constraint with a smaller multiplier only touches the solution. The design can leave it on one
# side, and the sensitivity is that side's.
_BINDING = 1e-5
# Unit normals that are dependent to within this repeat each other.
_DEPENDENT = 1e-7
# An objective with a smaller slope along a direction does not change along it.
_LEVEL = 1e-4
# An objective that moves less than this for a unit change of the weights is pinned.
_PINNED = 1e-7


def binding(gradient: Array, inequalities: Array, equalities: Array) -> tuple[Array, Array]:
    """The multipliers of the active constraints, inequalities first, and the free directions Z.

    The constraints are given by their gradients (rows, d), an inequality's pointing to where it
    holds. At a solution, the weighted sum's `gradient` is their sum by the multipliers.
    """
    normals, count = np.vstack([inequalities, equalities]), len(inequalities)
    if len(normals) == 0:
        return np.empty(0), np.eye(len(gradient))
    lengths = np.linalg.norm(normals, axis=1)
    lengths[lengths == 0] = 1.0
    normals = normals / lengths[:, None]
    both = nnls(np.vstack([normals, -normals[count:]]).T, gradient, maxiter=50 * len(normals))[0]
    multipliers = both[: len(normals)] - np.r_[np.zeros(count), both[len(normals) :]]
    binds = (multipliers > _BINDING) | (np.arange(len(normals)) >= count)
    free = null_space(normals[binds], rcond=_DEPENDENT) if binds.any() else np.eye(len(gradient))
    return multipliers * binds / lengths, free


def response(slopes: Array, curvature: Array, flat: float) -> Array | None:
    """(k, m): how the design moves along Z with each weight, from `slopes` G Z and `curvature` H.

    This is equation (2.4). It is `None` where x(w) jumps: where an objective changes along a
    direction whose curvature is at most `flat`, as it does on a straight part of the front.
    """
    values, vectors = np.linalg.eigh(curvature)
    along, curved = slopes @ vectors, values > flat
    if np.abs(along[:, ~curved]).max(initial=0) > _LEVEL:
        return None
    return -vectors[:, curved] @ (along[:, curved] / values[curved]).T


def sensitivity(slopes: Array, moves: Array) -> Array:
    """S by the chain rule, with exact zeros for an objective that is pinned."""
    matrix = slopes @ moves
    moving = np.linalg.norm(matrix, axis=0) > _PINNED
    return 0.5 * (matrix + matrix.T) * np.outer(moving, moving)


def maximal_change(matrix: Array) -> Array:
    """MCF, equation (4.1), of sensitivities (..., m, m): infinite where an objective cannot move.

    The paper guards the division instead, which gives a design pinned by constraints the best
    score of all, zero.
    """
    norms = np.linalg.norm(matrix, axis=-1)
    least = norms.min(axis=-1)
    return np.divide(norms.max(axis=-1), least, out=np.full_like(least, np.inf), where=least > 0)
