"""Where a surrogate is least to be trusted: at the optima that it shows.

A process rounds off the tip of a cone and the floor of a crease, and smooths a well that it has
only glimpsed to less than its depth. More data shrink the rounding and the stated error alike, so
tests nearby do not show it. Around such an optimum the boxes therefore reach further down, until it
is beaten even so.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from fidelity.box import Array, Box, Indices
from fidelity.dominance import dominated_by
from sabba.core.tolerance import spread_of
from sabba.problem.outputs import Outputs
from surrogates.calibration import Calibrated
from surrogates.neighbours import nearest
from surrogates.protocol import Observations
from surrogates.warp import lowest

# At an optimum, a box reaches down this many times as far. That is about the rounding of a cone in
# three variables. It fades out over the distance within which this many designs lie.
DEPTH, _NEIGHBOURS = 3.5, 16


def crease_depth(variables: int, objectives: int) -> float:
    """The same along the whole Pareto set, where an objective may have kinks.

    The set may lie in a crease of each variable across it. Their roundings all have one sign and
    add up, while the stated errors add in squares.
    """
    return float(np.sqrt(max(variables - objectives + 1, 1)))


class Optima:
    """The cusps and the rival basins of a fitted surrogate."""

    def __init__(self, belief: Calibrated, outputs: Outputs) -> None:
        self._belief, self._outputs, m = belief, outputs, outputs.m
        self._x = x = np.unique(
            np.vstack([d.x for d in (belief.data, *belief.data.cheaper)]), axis=0
        )
        self._boxes = boxes = belief.predict(x)
        self._tree, self._spread = KDTree(x), spread_of(boxes.center)
        scores, objective = self._scores(boxes.center), np.arange(len(outputs)) < m
        feasible = scores[:, -1] <= 0
        beaten = dominated_by(boxes.center[:, :m], boxes.center[feasible, :m])
        # Outside the region of interest, search follows no basin down for the front's sake.
        beaten |= ~outputs.of_interest(boxes.center[:, :m], boxes.center[:, :m])
        level = boxes.lower[:, :m] <= _floors(belief.data)[:m]
        level = np.c_[level, level.all(axis=1)]
        found = [(i, np.arange(len(outputs)) == j) for j, i in self._cusps() if not level[i, j]]
        for k in range(m + 1):
            rivals = beaten & ~level[:, k]
            found += [(i, objective) for i in self._basins(k, scores[:, k]) if rivals[i]]
        if outputs.limited:
            found += [(i, ~objective) for i in self._basins(-1, scores[:, -1]) if not feasible[i]]
        self.at = x[[i for i, _ in found]]
        self._affects = np.array([mask for _, mask in found]).reshape(len(found), len(outputs))
        self._radii, self._objective = self._reach(self.at), objective
        floor = x[feasible & ~beaten & belief.rough[:m].any()]
        self._floor, self._floor_radii = KDTree(floor), self._reach(floor)

    def depth(self, u: Array) -> Array:
        """(n, outputs): the factor on how far each box reaches towards better values."""
        near = np.exp(-((cdist(u, self.at) / self._radii) ** 2))
        extra = (DEPTH - 1) * (near[:, :, None] * self._affects).max(axis=1, initial=0.0)
        if self._floor.n:
            apart, closest = self._floor.query(u)
            deeper = crease_depth(u.shape[1], self._outputs.m) - 1
            along = deeper * np.exp(-((apart / self._floor_radii[closest]) ** 2))
            extra = np.maximum(extra, along[:, None] * self._objective)
        return 1 + extra

    def _reach(self, at: Array) -> Array:
        return self._tree.query(at, k=[min(_NEIGHBOURS + 1, len(self._x))])[0][:, 0].clip(1e-12)

    def _scores(self, center: Array) -> Array:
        """Columns to minimise: each objective, their sum, and the worst excess over a limit."""
        m = self._outputs.m
        objectives = center[:, :m] / self._spread[:m]
        excess = self._outputs.excess(Box(center)).center / self._spread[m:]
        return np.c_[objectives, objectives.sum(axis=1), excess.max(axis=1, initial=-np.inf)]

    def _cusps(self) -> list[tuple[int, int]]:
        """The best design of each objective that may come to a point."""
        found = []
        for j in np.flatnonzero(self._belief.pointed[: self._outputs.m]).tolist():
            i = int(self._boxes.center[:, j].argmin())
            corner = self._x[[i]].round()
            # A minimum in a corner of the bounds is only the foot of a slope.
            if (
                self._belief.raw(corner)[0][0, j] > self._boxes.center[i, j]
                and (corner != self._x[i]).any()
            ):
                found.append((j, i))
        return found

    def _basins(self, k: int, score: Array) -> Indices:
        """The lowest design of each basin: a hill parts it from the nearest better design.

        This is Preuss's nearest-better clustering, with Ursem's hill-valley test.
        """
        x = self._x
        near = nearest(self._tree, x, 5)[1]
        low = np.flatnonzero(score <= score[near].min(axis=1))
        low = low[np.argsort(score[low], kind="stable")][: 2 * _NEIGHBOURS]
        better = np.where(score < score[low, None], cdist(x[low], x), np.inf).argmin(axis=1)
        path = x[low] + np.array([0.25, 0.5, 0.75])[:, None, None] * (x[better] - x[low])
        hills = self._scores(self._belief.raw(path.reshape(-1, x.shape[1]))[0])[:, k]
        own = self._boxes[low]
        noise = np.abs(self._scores(own.center + own.error / 3)[:, k] - score[low])
        return low[(hills.reshape(3, -1).max(axis=0) > score[low] + noise) | (low == low[:1])]


def _floors(data: Observations) -> Array:
    """Per output, a least value that several designs reach exactly: neither a tip nor a well."""
    ties = (lowest(data.values) & (data.variance == 0)).sum(axis=0)
    return np.where(ties > 2, data.values.min(axis=0), -np.inf)
