"""Most-changing sub-fronts (Giovannelli, Raimundo and Vicente, section 3).

A neighbourhood is a set of weights around a centre c, shaped by the sensitivity S there:

    ball       |w - c| <= r                        equation (3.4)
    ellipsoid  |pinv(S) (w - c)| <= alpha          equation (3.1)
    cassini    |S (w - c)| >= beta |w - c|^2       equation (3.2)
"""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Mask

NEIGHBORHOODS = ("ellipsoid", "cassini", "ball")
# The paper's adaptive alpha, as a share of the weights' mean distance from the centre.
_ADAPTIVE = 0.4
# A smaller eigenvalue of S, relative to its largest, is the error of its differences.
_RANK = 1e-6
# Weights on the very edge of a neighbourhood are inside, whichever way they were rounded.
_EDGE = 1 + 1e-9


def inside(kind: str, grid: Array, center: Array, matrix: Array, size: float) -> Mask:
    """Which weights of `grid` (n, m) lie in the neighbourhood; `size` is r, alpha or beta."""
    reach = 1 / size if kind == "cassini" else size
    return _distances(kind, grid, center, matrix) <= _EDGE * reach


def adaptive_size(kind: str, grid: Array, center: Array, matrix: Array) -> float:
    """The paper's adaptive alpha, or the r or beta that takes in as many weights of `grid`."""
    distances = _distances("ellipsoid", grid, center, matrix)
    alpha = _ADAPTIVE * float(distances.mean())
    if kind == "ellipsoid":
        return alpha
    count = int((distances <= alpha).sum())
    ordered = np.sort(_distances(kind, grid, center, matrix))
    ordered = ordered[np.isfinite(ordered)]
    # The centre alone is no neighbourhood, so the nearest other weights are always in.
    reach = max(ordered[: max(count, 1)][-1], ordered[ordered > 0][0])
    return float(1 / reach if kind == "cassini" else reach)


def most_changing_metric(values: Array, extent: Array) -> float:
    """MCM, equation (3.3): the product of the shares of the front's `extent` that `values` span."""
    return float(np.minimum(np.ptp(values, axis=0) / extent, 1).prod())


def _distances(kind: str, grid: Array, center: Array, matrix: Array) -> Array:
    offsets = grid - center
    lengths = np.linalg.norm(offsets, axis=1)
    if kind == "ball":
        return lengths
    # S c = 0 exactly. What rounding or averaging leaves of it would rule the pseudo-inverse.
    across = np.eye(len(center)) - np.outer(center, center) / (center @ center)
    matrix = across @ matrix @ across
    if kind == "ellipsoid":
        return np.linalg.norm(offsets @ np.linalg.pinv(matrix, _RANK, hermitian=True), axis=1)
    change = np.linalg.norm(offsets @ matrix, axis=1)
    return np.divide(lengths**2, change, out=np.where(lengths > 0, np.inf, 0), where=change > 0)
