"""Whether some measured designs, the picks, cover the front.

A pick covers a candidate if it is surely at most two tolerances worse in every objective. That is a
statement about their difference, whose error is far smaller than the two boxes suggest when the
surrogate errs the same way at both.

Between two picks, each may fail in one objective only. The candidate is then uncovered only if both
fail, and the lesser of two epsilons is at most their mean. The errors of two objectives add in
quadrature, as far as they are uncorrelated, so the mean has a tighter bound than either.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from fidelity.box import Array, Indices
from fronts.band import epsilons
from sabba.search.front_bounds import FrontBounds


def paired_epsilons(
    bounds: FrontBounds, rows: Indices, picks: Indices, correlation: Array, most: float
) -> tuple[Array, Indices]:
    """For each of `rows`, a bound on how far its best pick trails it, and the nearest pick.

    `correlation` is that of their errors (m, rows, picks). A bound holds if it is at most `most`.
    """
    center, together = bounds.center.T, bounds.predictor.belief.correlation
    behind = center[:, None, picks] - center[:, rows, None]
    below = (center[:, rows] - bounds.lower.T[:, rows])[:, :, None]
    above = (bounds.upper.T[:, picks] - center[:, picks])[:, None]
    error = np.sqrt(np.maximum(below**2 + above**2 - 2 * correlation * below * above, 0))
    error[:, rows[:, None] == picks] = 0.0
    bound, everyone = behind + error, np.arange(len(rows))
    worst = bound.max(axis=0)
    least, sides = worst.min(axis=1), []
    for j in range(len(bound)):
        fails_alone = np.where((np.delete(bound, j, 0) <= most).all(axis=0), bound[j], np.inf)
        at = everyone, fails_alone.argmin(axis=1)
        sides.append((np.where(np.isfinite(fails_alone[at]), behind[j][at], np.inf), error[j][at]))
    for i, j in combinations(range(len(bound)), 2):
        (a, a_error), (b, b_error) = sides[i], sides[j]
        both = np.sqrt(a_error**2 + b_error**2 + 2 * together[i, j] * a_error * b_error)
        least = np.minimum(least, (a + b + both) / 2)
    return least, picks[worst.argmin(axis=1)]


class Coverage:
    """`worst` bounds, for each candidate, how far the best of `picks` trails it, in tolerances.

    Differences are bounded only where the boxes alone do not show `multiple` times what is allowed.
    """

    def __init__(self, bounds: FrontBounds, picks: Indices, multiple: float = 1.0) -> None:
        self._bounds, self.picks, most = bounds, picks, multiple * bounds.allowed
        self.worst = epsilons(bounds.lower, bounds.upper[picks])[0]
        self.worst[picks] = 0.0
        rows = np.flatnonzero(bounds.required & (self.worst > most))
        if len(rows) and len(picks):
            candidates = bounds.candidates
            correlation = bounds.predictor.correlation(candidates[rows], candidates[picks])
            least, _ = paired_epsilons(bounds, rows, picks, correlation[: bounds.m], most)
            self.worst[rows] = least

    @property
    def gap(self) -> float:
        """The worst bound, as a share of what is allowed."""
        return float(self.worst[self._bounds.required].max(initial=0.0)) / self._bounds.allowed
