"""ROBBO's bounds, central estimate and rays, on boxes and for any number of objectives.

Objectives are minimised and measured in tolerances, so every ray runs along (1, ..., 1). A ray is
named by its foot, the point where it meets the plane of zero sum, and a point on it by its height:
point = foot + height. For two objectives, the paper's (v, q) is sqrt(2) times (foot[0], height).
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert
from scipy.spatial import Delaunay, KDTree, QhullError

from fidelity.box import Array, Indices, Mask
from fidelity.dominance import pareto_mask
from fronts.brs_boxes import box_rays, brs_rays

# The band may be this many tolerances high, which puts its middle within one of the front.
HEIGHT = 2.0
# With more objectives the rays would be too many, and no band is drawn.
MOST_OBJECTIVES = 3
# Pairs compared at once: a block that stays in the cache is several times faster.
_PAIRS = 16_000
# Among more corners than this, a tree is quicker than comparing all pairs.
_MANY = 1000


@dataclass(frozen=True, eq=False)
class Band:
    """The heights `low` and `high` (n,) between which the front crosses the rays `feet` (n, m)."""

    feet: Array
    low: Array
    high: Array
    gaps: Mask

    def curves(self) -> tuple[Array, Array, Array]:
        """The central estimate, the optimistic front and the pessimistic one, each (n, m)."""
        middle = 0.5 * (self.low + self.high)
        return (
            self.feet + middle[:, None],
            self.feet + self.low[:, None],
            self.feet + self.high[:, None],
        )


def feet_of(points: Array) -> Array:
    """The ray through each point."""
    return points - points.mean(axis=-1, keepdims=True)


def epsilon_matrix(points: Array, others: Array) -> Array:
    """(len(points), len(others)): the most by which each other is worse than each point."""
    columns = np.ascontiguousarray(others.T)
    worst = columns[0] - points[:, [0]]
    for j in range(1, points.shape[1]):
        np.maximum(worst, columns[j] - points[:, [j]], out=worst)
    return worst


def epsilons(points: Array, corners: Array) -> tuple[Array, Indices]:
    """The additive epsilon by which the best corner trails each point, and which corner that is.

    It is how far the point must rise along its ray until a corner dominates it.
    At feet, and with worst corners, this is ROBBO's upper bound: the least of their cones.
    """
    if len(corners) == 0:
        return np.full(len(points), np.inf), np.zeros(len(points), dtype=np.intp)
    kept = np.flatnonzero(pareto_mask(corners))
    if points.shape[1] == 2:
        # Along a sorted front one difference rises and the other falls; they cross at the ray.
        kept = kept[np.argsort(corners[kept, 0])]
        (x, y), (first, second) = points.T, corners[kept].T
        after = np.searchsorted(first - second, x - y)
        before, after = np.maximum(after - 1, 0), np.minimum(after, len(kept) - 1)
        left, right = (np.maximum(first[i] - x, second[i] - y) for i in (before, after))
        return np.minimum(left, right), kept[np.where(right < left, after, before)]
    best = kept[_least_epsilon(points, corners[kept])]
    return (corners[best] - points).max(axis=1), best


def _least_epsilon(points: Array, front: Array) -> Indices:
    if len(front) > _MANY and np.isfinite(points).all() and np.isfinite(front).all():
        # From a place on the ray that is below every corner, an epsilon is a Chebyshev distance.
        lowered = points - (points - front.min(axis=0)).max(axis=1, keepdims=True)
        return np.asarray(KDTree(front).query(lowered, p=np.inf)[1], dtype=np.intp)
    best, rows = np.empty(len(points), dtype=np.intp), max(1, _PAIRS // len(front))
    front = np.asfortranarray(front)
    for i in range(0, len(points), rows):
        best[i : i + rows] = epsilon_matrix(points[i : i + rows], front).argmin(axis=1)
    return best


def lower_bound(feet: Array, corners: Array) -> Array:
    """ROBBO's lower bound: the greatest of the cones below the optimistic front's corners.

    A cone holds only below a Pareto-optimal point, so dominated corners are left out.
    """
    return -epsilons(-feet, -corners[pareto_mask(corners)])[0]


def thin(points: Array, spacing: float) -> Indices:
    """The lowest of `points` in each bundle of rays, the bundles being `spacing` wide."""
    bundles = np.floor(_plane(points) / spacing)
    order = np.lexsort((points.sum(axis=1), *bundles.T))
    first = np.r_[True, np.diff(bundles[order], axis=0).any(axis=1)]
    return order[first[: len(order)]]


def rays(points: Array, spacing: float, most: int, *, rim: bool = True) -> Array:
    """Evenly spaced feet over the front that `points` span: in order for m = 2, and BRS's for 3."""
    m, plane = points.shape[1], _plane(points)
    if m == 1:
        return np.zeros((1, 1))
    low, size = plane.min(axis=0), np.ptp(plane, axis=0)
    if m == 2:
        count = min(int(np.ceil(size[0] / spacing)), most - 1) + 1
        return np.linspace(low, low + size, count) @ helmert(m)
    return brs_rays(points, _affordable(spacing, size, most), rim=rim)


def rays_around(points: Array, spacing: float, most: int) -> Array:
    """Evenly spaced feet over the whole box that `points` (n, 3) span."""
    low, high = points.min(axis=0), points.max(axis=0)
    size = np.abs(helmert(3)) @ (high - low)
    return box_rays(low, high, _affordable(spacing, size, most))


def _affordable(spacing: float, size: Array, most: int) -> float:
    """The spacing, widened until a rectangle of this `size` takes no more than some `most` rays."""
    return max(spacing, float(np.sqrt(size.prod() / (2 * most))), size.max() / most)


def off_ray(feet: Array, points: Array) -> Array:
    """The distance of each ray from the nearest of `points`, as its largest objective's share."""
    return KDTree(feet_of(points)).query(feet, p=np.inf)[0]


def beyond(points: Array, front: Array) -> Mask:
    """Whether the ray through each of `points` passes outside those through all of `front`."""
    places, inside = _plane(points), _plane(front)
    if inside.shape[1] == 1 and len(inside):
        return (places[:, 0] < inside.min()) | (places[:, 0] > inside.max())
    if 1 < inside.shape[1] < len(inside):
        # A front without area surrounds nothing.
        with suppress(QhullError):
            return np.asarray(Delaunay(inside).find_simplex(places) < 0)
    return np.ones(len(points), dtype=bool)


def _plane(points: Array) -> Array:
    """Orthonormal coordinates (n, m - 1) of each point's foot."""
    return points @ helmert(points.shape[1]).T
