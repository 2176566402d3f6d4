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
# Points whose matches are looked for at once.
_BLOCK = 64


class Ends(NamedTuple):
    """Per objective: the front's best and worst values, and the worst that it may well reach."""

    ideal: Array
    nadir: Array
    outer: Array


def find_ends(boxes: Box) -> Ends:
    """The ends of the front of `boxes` (n, m)."""
    return _ends(boxes[pareto_mask(boxes.center)])


def _ends(front: Box) -> Ends:
    center, m = front.center, front.center.shape[1]
    near, middle, far = (_cut(front, factor * _STANDS_OUT) for factor in (1, 4, 9))
    rounded = np.minimum(near - middle, _CORNER * (middle - far))
    ideal = front.center[front.upper.argmin(axis=0), np.arange(m)]
    most = np.minimum(near + _MOST_ADDED * (near - ideal), center.max(axis=0))
    nadir = np.maximum(np.minimum(middle + 2 * rounded, most), ideal)
    return Ends(ideal, nadir, np.maximum(near + 2 * rounded, nadir))


def trusted_extent(boxes: Box) -> Array:
    """The front's extent, less what rests only on ends that are poorly known."""
    ends = _ends(front := boxes[pareto_mask(boxes.center)])
    rows = [front.upper.argmin(axis=0), np.abs(front.center - ends.nadir).argmin(axis=0)]
    extent = ends.nadir - ends.ideal
    sure = extent - np.take_along_axis(front.error, np.array(rows), axis=0).sum(axis=0)
    return np.clip((1 + _MOST_ADDED) * sure, extent / 2, extent)


def _cut(front: Box, share: float) -> Array:
    """Per objective, the least cap under which every point has a match in the other objectives."""
    center, m = front.center, front.center.shape[1]
    matched = center + share * front.error
    if m == 1:
        return center.min(axis=0)
    if m == 2:
        matched = matched.min(axis=0, keepdims=True)
    return np.array([_least_cap(center, matched, j) for j in range(m)])


def _least_cap(center: Array, matched: Array, j: int) -> float:
    """A point is a match for itself, so only those beyond the cap found so far can raise it."""
    own = center[:, j] if len(matched) == len(center) else np.full(len(matched), np.inf)
    order, cap = np.argsort(-own, kind="stable"), -np.inf
    # In the order of objective j, a point's first match is its best.
    columns = np.ascontiguousarray(center[np.argsort(center[:, j])].T)
    for first in range(0, len(order), _BLOCK):
        if own[order[first]] <= cap:
            break
        block = matched[order[first : first + _BLOCK]]
        matches = np.ones((len(block), len(center)), dtype=bool)
        for k in set(range(len(columns))) - {j}:
            matches &= columns[k] <= block[:, [k]]
        cap = max(cap, columns[j, matches.argmax(axis=1)].max())
    return float(cap)
