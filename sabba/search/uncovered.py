"""The holes that the reported designs leave in the front.

The points that no design dominates form a union of boxes. The top corner of each is a local upper
bound, and the point of that box which the designs trail most is the lowest one on the ray through
it. So each hole is one of ROBBO's subproblems.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fidelity.box import Array, Indices
from fidelity.dominance import pareto_mask
from fronts.band import epsilons
from sabba.search.front_bounds import FrontBounds
from sabba.search.local_search import Ray

# Holes are looked for around this many candidates, those that are trailed most.
_LOOKED_AT = 4096


class Holes(NamedTuple):
    """The deepest candidate of each hole, by how much it is trailed, and the hole's top corner."""

    rows: Indices
    depths: Array
    corners: Array

    def ray(self, bounds: FrontBounds, k: int) -> Ray:
        """From the candidate of hole `k`, in the objectives in which the hole has a side."""
        i, closed = self.rows[k], np.isfinite(self.corners[k])
        aside = np.where(closed, self.corners[k] - bounds.lower[i] - self.depths[k], 0.0)
        return bounds.candidates.u[i], bounds.center[i] + aside, closed


def deepest_holes(bounds: FrontBounds, picks: Indices, most: int) -> Holes:
    """Up to `most` holes between the worst corners of `picks`, the deepest first."""
    rows, worst = np.flatnonzero(bounds.required), bounds.upper[picks]
    depths = epsilons(bounds.lower[rows], worst)[0]
    order = np.argsort(-depths, kind="stable")[:_LOOKED_AT]
    order = order[np.isfinite(depths[order]) & (depths[order] > 0)]
    corners = local_upper_bounds(bounds.lower[rows[order]], worst)
    first = np.sort(np.unique(corners, axis=0, return_index=True)[1])[:most]
    return Holes(rows[order[first]], depths[order[first]], corners[first])


def local_upper_bounds(points: Array, front: Array) -> Array:
    """For each point, a local upper bound of `front` that lies as far above it as any.

    The point rises along its ray until it meets the front. It then rises in one objective after
    another, as far as it can without being strictly dominated, which may be to infinity.
    """
    front = front[pareto_mask(front)]
    ahead = front.T[:, None] - points.T[:, :, None]
    # The height is worked out again, as ties are told by it to the last bit.
    below = ahead < ahead.max(axis=0).min(axis=1, keepdims=True)
    corners = np.empty_like(points)
    for j, values in enumerate(front.T):
        in_the_way = np.delete(below, j, axis=0).all(axis=0)
        corners[:, j] = np.where(in_the_way, values, np.inf).min(axis=1)
        below[j] = values < corners[:, [j]]
    return corners
