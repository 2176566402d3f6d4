"""What solved rays say of a front of two objectives: ROBBO's bounds (13), and the front's gaps.

Objectives are measured in tolerances, as in `band`. A ray's *position* is the first coordinate of
its foot: half the difference of the two objectives along it, and the paper's v over sqrt(2).

The edge of the dominated region is one unbroken curve even where the front breaks: there it runs
along a stair. A ray that misses the front meets that stair at its `Shot.corner`, and the bounds
take that point like a sample. So they hold across gaps, which the paper leaves open.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fidelity.box import Array, Indices
from fidelity.dominance import pareto_mask
from fronts.band import HEIGHT, Band, epsilons
from fronts.rays import Sample, Shot, samples_of

# Points closer than this many tolerances are the same, and a ray that passes so close has hit.
SAME = 0.02
# A break in the front of fewer tolerances than this is not a gap.
LEAST_GAP = 0.25
# A drawn curve has a row at least every quarter tolerance, but no more of those than this.
_ROW_SPACING = 0.25
_MOST_ROWS = 2000


def positions(points: Array) -> Array:
    return (points[..., 0] - points[..., 1]) / 2


def feet_at(places: Array) -> Array:
    return np.multiply.outer(places, [1.0, -1.0])


class Curve:
    """The front as `anchors` and `shots` show it.

    Attributes:
        samples, points: The distinct samples that none dominates, by position, and their
            objectives (n, 2) in tolerances.
        knots: Those points and the corners of the shots that missed, by position.
        gaps: Each i for which the front is known to break between samples i and i + 1.
    """

    def __init__(self, anchors: Sequence[Sample], shots: Sequence[Shot], tolerance: Array) -> None:
        solved = [shot for shot in shots if shot.sample is not None]
        samples = [*anchors, *samples_of(solved)]
        points = np.array([sample.values for sample in samples]) / tolerance
        corners = np.array([shot.corner for shot in solved]).reshape(-1, 2) / tolerance
        missed = np.abs(corners - points[len(anchors) :]).max(axis=1) > SAME
        # An edge of a gap is solved with one objective capped, and its corner is the stair's.
        edge = np.array([not shot.ray.direction.all() for shot in solved], dtype=bool)
        kept = _distinct(points, np.flatnonzero(pareto_mask(points)))
        self.samples, self.points = [samples[i] for i in kept], points[kept]
        self.places = positions(self.points)
        between = np.searchsorted(self.places, positions(corners)) - 1
        # A stair leads from the shot's own sample. If other samples have since turned up on the
        # way, or beaten it, the shot had stopped at a local minimum and shows nothing.
        ends = self.points[np.clip([between, between + 1], 0, len(kept) - 1)]
        beside = (np.abs(ends - points[len(anchors) :]).max(axis=2) <= LEAST_GAP).any(axis=0)
        inside = (between >= 0) & (between < len(kept) - 1)
        standing = (missed | edge) & beside & inside & (epsilons(corners, self.points)[0] > -SAME)
        self.gaps = np.unique(between[standing & ~edge])
        knots = np.vstack([self.points, corners[standing]])
        self.knots = knots[np.argsort(positions(knots))]

    def bounds(self, places: Array) -> tuple[Array, Array]:
        """Equation (13): the least and the most height of the front at each position."""
        feet = feet_at(places)
        high = epsilons(feet, self.points)[0]
        return np.minimum(-epsilons(-feet, -self.knots)[0], high), high

    def widths(self) -> Array:
        """Equation (16): the band's greatest height between each two knots."""
        return np.abs(np.diff(self.knots, axis=0)).min(axis=1)

    @property
    def error(self) -> float:
        """The most by which the central estimate can be wrong, in tolerances."""
        return float(self.widths().max(initial=0.0) / HEIGHT)

    def band(self) -> Band:
        """The band, with a row at each of its bends, so that straight lines join them exactly."""
        first, last = self.places[0], self.places[-1]
        count = min(int((last - first) / _ROW_SPACING), _MOST_ROWS)
        before, after = self.knots[:-1], self.knots[1:]
        bends = [(after[:, 0] - before[:, 1]) / 2, (before[:, 0] - after[:, 1]) / 2]
        middles = (self.places[self.gaps] + self.places[self.gaps + 1]) / 2
        others = np.concatenate([np.linspace(first, last, count), *bends, middles])
        others = np.unique(others[(others > first) & (others < last)])
        others = others[np.diff(others, prepend=-np.inf) > 1e-6]
        after_sample = np.searchsorted(self.places, others)
        apart = np.minimum(
            others - self.places[after_sample - 1], self.places[after_sample] - others
        )
        places = np.sort(np.r_[self.places, others[apart > 1e-6]])
        interval = np.searchsorted(self.places, places) - 1
        gaps = np.isin(interval, self.gaps) & ~np.isin(places, self.places)
        return Band(feet_at(places), *self.bounds(places), gaps)


def _distinct(points: Array, rows: Indices) -> Indices:
    """`rows` by position. Of those at the same place, the earliest stays."""
    rows = rows[np.argsort(positions(points[rows]), kind="stable")]
    starts = np.flatnonzero(np.diff(positions(points[rows]), prepend=-np.inf) > SAME / 2)
    kept = np.minimum.reduceat(rows, starts)
    # However coarse the tolerance, both ends stay.
    return kept if len(kept) > 1 else rows[[0, -1]][: len(np.unique(points[rows], axis=0))]
