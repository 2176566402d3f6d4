"""How evenly points (n, m) are spread: the measures of the BRS paper's Section 5.2."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from fidelity.box import Array

# The paper's neighbourhoods: their radius, and the number of points that they must exceed.
_RADIUS = 0.1
_FEW = 10
# Near neighbours that rule out most pairs before the exact test.
_SCREEN = 12
# A point this close to a sphere, as a share of its radius, is on it and not inside.
_ON_SPHERE = 1e-9


def evenness(points: Array) -> float:
    """Messac and Mattson's measure, which is 0 for a perfectly even spread.

    Each point gives two lengths: to its nearest neighbour, and to the furthest point with which it
    spans an empty sphere. The measure is the standard deviation of them all over their mean.

    >>> round(evenness(np.indices((9, 9)).reshape(2, -1).T * 1.0), 6)
    0.171573
    """
    tree = KDTree(points)
    distances, neighbours = tree.query(points, min(_SCREEN + 1, len(points)))
    longest = np.empty(len(points))
    for i, point in enumerate(points):
        others, near = points - point, points[neighbours[i, 1:]] - point
        squares = (others**2).sum(axis=1)
        blocked = others @ near.T - (near**2).sum(axis=1) > _ON_SPHERE * squares[:, None]
        open_ = ~blocked.any(axis=1)
        lengths = np.sqrt(squares[open_])
        empty = tree.query(point + others[open_] / 2)[0] >= lengths / 2 * (1 - _ON_SPHERE)
        longest[i] = lengths[empty].max(initial=0.0)
    both = np.r_[distances[:, 1], longest]
    return float(both.std() / both.mean())


def uneven_share(points: Array) -> float:
    """The share of neighbourhoods whose evenness is over 50% away from that of all the points."""
    overall = evenness(points)
    groups = [g for g in KDTree(points).query_ball_point(points, _RADIUS) if len(g) > _FEW]
    local = np.array([evenness(points[group]) for group in groups])
    return float(np.mean(np.abs(local - overall) > 0.5 * overall)) if groups else np.nan
