"""The extent of a front that is only known roughly.

Among noisy values, a design that merely ties in one objective looks optimal by chance, however bad
it is in the others. So a front is cut where its gains fall under their errors. That also cuts off
a true end that runs out flat: there the gain grows as the square of the distance, so a cut for four
times the error lies twice as far in, and the two cuts together point to the end.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fidelity.box import Array, Box
from fidelity.dominance import pareto_mask

# The share of its half-width by which a gain must stand out.
_STANDS_OUT = 0.75
# Cuts at 1, 4 and 9 times that lie evenly on a rounded end. A first step this many times the second
# means a corner, and beyond it a face of ties.
_CORNER = 3.0
# That extrapolation may overshoot, which would loosen a tolerance. So it adds at most this share to
# the extent that stands out.
_MOST_ADDED = 0.18
# With three objectives, all pairs are compared among at most this many points.
_MOST_POINTS = 400


class Ends(NamedTuple):
    """Per objective: the front's best and worst values, and the worst that it may well reach."""

    ideal: Array
    nadir: Array
    outer: Array


def find_ends(boxes: Box) -> Ends:
    """The ends of the front of `boxes` (n, m)."""
    front = boxes[pareto_mask(boxes.center)]
    center, m = front.center, boxes.center.shape[1]
    if m > 2 and len(front) > _MOST_POINTS:
        extremes = np.r_[center.argmin(axis=0), front.upper.argmin(axis=0), center.argmax(axis=0)]
        front = front[
            np.union1d(extremes, np.arange(0, len(front), -(-len(front) // _MOST_POINTS)))
        ]
    near, middle, far = (_cut(front, factor * _STANDS_OUT) for factor in (1, 4, 9))
    rounded = np.minimum(near - middle, _CORNER * (middle - far))
    ideal = front.center[front.upper.argmin(axis=0), np.arange(m)]
    most = np.minimum(near + _MOST_ADDED * (near - ideal), center.max(axis=0))
    nadir = np.maximum(np.minimum(middle + 2 * rounded, most), ideal)
    return Ends(ideal, nadir, np.maximum(near + 2 * rounded, nadir))


def _cut(front: Box, share: float) -> Array:
    """Per objective, the least cap under which every point has a match in the other objectives."""
    center, m = front.center, front.center.shape[1]
    matched = center + share * front.error
    if m == 1:
        return center.min(axis=0)
    if m == 2:
        matched = matched.min(axis=0, keepdims=True)
    within = [center[:, j] <= matched[:, j, None] for j in range(m)]
    others = (np.logical_and.reduce(within[:j] + within[j + 1 :]) for j in range(m))
    caps = [np.where(matches, center[:, j], np.inf).min(axis=1) for j, matches in enumerate(others)]
    return np.max(caps, axis=1)
