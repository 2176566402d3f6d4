"""Whether some measured designs, the picks, cover the front.

A pick covers a candidate if it is surely at most two tolerances worse in every objective. That is a
statement about their difference, whose error is far smaller than the two boxes suggest when the
surrogate errs the same way at both.

Between two picks, each may fail in one objective only. The candidate is then uncovered only if both
fail, and the lesser of two shortfalls is at most their mean. The errors of two objectives add in
quadrature, as far as they are uncorrelated, so the mean has a tighter bound than either.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from fidelity.box import Array, Indices
from fronts.band import epsilons
from sabba.search.candidates import Predictor
from sabba.search.outlook import Outlook


def shortfall_bounds(
    center: Array,
    variance: Array,
    picks: Indices,
    covariance: Array,
    correlation: Array,
    most: float,
) -> tuple[Array, Indices]:
    """For each candidate, a bound on how far its best pick trails it, and the nearest pick.

    `center` and `variance` are (candidates, m), `covariance` is (m, candidates, picks), and
    `correlation` (m, m) is that between objectives. A bound is valid where it is at most `most`.
    """
    behind = center.T[:, None, picks] - center.T[:, :, None]
    spread = variance.T[:, :, None] + variance.T[:, None, picks] - 2 * covariance
    error = np.sqrt(np.maximum(spread, 0))
    error[:, picks, np.arange(len(picks))] = 0.0
    bound, everyone = behind + error, np.arange(len(center))
    worst = bound.max(axis=0)
    least, sides = worst.min(axis=1), []
    for j in range(len(bound)):
        fails_alone = np.where((np.delete(bound, j, 0) <= most).all(axis=0), bound[j], np.inf)
        at = everyone, fails_alone.argmin(axis=1)
        sides.append((np.where(np.isfinite(fails_alone[at]), behind[j][at], np.inf), error[j][at]))
    for i, j in combinations(range(len(bound)), 2):
        (a, a_error), (b, b_error) = sides[i], sides[j]
        both = np.sqrt(a_error**2 + b_error**2 + 2 * correlation[i, j] * a_error * b_error)
        least = np.minimum(least, (a + b + both) / 2)
    return least, picks[worst.argmin(axis=1)]


class Coverage:
    """`worst` bounds, for each candidate, how far the best of `picks` trails it, in tolerances."""

    def __init__(self, outlook: Outlook, predictor: Predictor, picks: Indices) -> None:
        boxes, u, m = outlook.boxes, outlook.candidates.u, outlook.m
        self._outlook, self.picks = outlook, picks
        self.worst = epsilons(boxes.lower, boxes.upper[picks])[0]
        self.worst[picks] = 0.0
        rows = np.flatnonzero(outlook.required & (self.worst > outlook.trailing))
        if len(rows) and len(picks):
            both = np.r_[picks, rows]
            covariance = (
                predictor.covariance(u[both], u[picks])[:m] / outlook.units[:m, None, None] ** 2
            )
            self.worst[both] = shortfall_bounds(
                boxes.center[both],
                boxes.error[both] ** 2,
                np.arange(len(picks)),
                covariance,
                predictor.belief.correlation,
                outlook.trailing,
            )[0]

    @property
    def gap(self) -> float:
        """The worst bound, as a share of what is allowed."""
        return float(self.worst[self._outlook.required].max(initial=0.0)) / self._outlook.trailing
