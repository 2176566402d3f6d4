"""Search the surrogate for the designs that could matter most. No simulator time is spent here."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from fidelity.box import Array, Indices
from fronts.band import epsilons
from sabba.problem.region import Region, distinct
from sabba.search.candidates import Candidates, Predictor
from sabba.search.outlook import Outlook

# Fresh designs and generations of improvement: in an ordinary step, and before the run may stop.
_FRESH, _THOROUGH_FRESH = 384, 4096
_GENERATIONS, _THOROUGH_GENERATIONS = 2, 16
# A thorough search ends once a generation has moved the optimistic front by less than this, on
# average and in tolerances, and has not widened its widest gap by more.
_SETTLED = 0.02
# The best candidate of each of this many random regions also breeds, to reach far pieces of front.
_NICHES = 48
# The most candidates kept of each front, by objective count: while the gap is wide, and later.
_ELITES = {1: (8, 8), 2: (80, 1000), 3: (250, 1200)}
_WIDE_GAP = 3.0
_CHILDREN = (300, 1000)
# An integer grid of up to this many designs is predicted whole.
_WHOLE_GRID = 5000


class CandidateSearch:
    """`read` turns candidates into an outlook; its scale may change as the front clears."""

    def __init__(
        self,
        region: Region,
        predictor: Predictor,
        read: Callable[[Candidates], Outlook],
        rng: np.random.Generator,
    ) -> None:
        self._region, self._predictor, self._read, self._rng = region, predictor, read, rng
        self._whole = region.count <= _WHOLE_GRID

    def look(self, elites: Array) -> Outlook:
        """Start from the measured designs and the last step's `elites`."""
        more = self._region.spread(_WHOLE_GRID, self._rng) if self._whole else self._fresh(_FRESH)
        outlook = self._read(self._extend(self._predictor.measured(), np.vstack([elites, more])))
        for _ in range(0 if self._whole else _GENERATIONS):
            outlook = self._breed(outlook)
        return outlook

    def look_harder(self, outlook: Outlook) -> Outlook:
        if self._whole:
            return outlook
        outlook = self._read(self._extend(outlook.candidates, self._fresh(_THOROUGH_FRESH)))
        settled = 0
        for _ in range(_THOROUGH_GENERATIONS):
            before, outlook = outlook, self._breed(outlook)
            settled = settled + 1 if _moved(before, outlook) < _SETTLED else 0
            if settled >= 2:
                break
        return outlook

    def elites(self, outlook: Outlook) -> Indices:
        """The three fronts, thinned, and the most promising candidate of each niche."""
        boxes, most = outlook.boxes, _ELITES[outlook.m][outlook.gap < _WIDE_GAP]
        fronts = (
            outlook.spread_out(boxes.lower, outlook.optimistic, most),
            outlook.spread_out(boxes.center, outlook.expected, most),
            outlook.spread_out(boxes.upper, outlook.pessimistic, most // 2),
        )
        u = outlook.candidates.u
        return np.unique(np.concatenate([*fronts, niche_best(u, outlook.promise, self._rng)]))

    def _fresh(self, count: int) -> Array:
        """Random designs. Half lie on faces and corners, where fronts often are and data rarely."""
        rng = self._rng
        u = rng.random((count, self._region.dimension))
        pushed = rng.random(u.shape) < np.maximum(rng.uniform(-1, 1, (count, 1)), 0) ** 0.5
        return self._region.admit(np.where(pushed, u.round(), u))

    def _breed(self, outlook: Outlook) -> Outlook:
        rng, rows = self._rng, self.elites(outlook)
        elites, d = outlook.candidates.u[rows], self._region.dimension
        count = int(np.clip(len(rows), *_CHILDREN))
        own = np.resize(rng.permutation(len(rows)), count)
        parents, centers = elites[own], outlook.boxes.center[rows]
        ranks = np.arange(1, min(8, len(rows)) + 1)
        near = KDTree(centers).query(centers, k=ranks)[1][own, rng.integers(len(ranks), size=count)]
        anyone = elites[rng.integers(len(rows), size=count)]
        mates = np.where(rng.random((count, 1)) < 0.7, elites[near], anyone)
        some = rng.random((count, d)) < rng.random((count, 1)) ** 2
        some[np.arange(count), rng.integers(d, size=count)] = True
        steps = rng.normal(size=(count, d)) * 10 ** rng.uniform(-3.2, -0.6, (count, 1))
        steps = np.copysign(np.maximum(np.abs(steps), self._region.least_step), steps)
        moves = [
            parents + steps * some,
            parents + rng.uniform(-0.7, 1, (count, 1)) * (mates - parents),
            np.where(some, mates, parents),
            np.where(some, parents.round(), parents),
        ]
        kind = rng.choice(len(moves), size=count, p=[0.55, 0.3, 0.1, 0.05])
        children = self._region.move(parents, np.array(moves)[kind, np.arange(count)])
        return self._read(self._extend(outlook.candidates, children))

    def _extend(self, candidates: Candidates, u: Array) -> Candidates:
        new = distinct(np.vstack([candidates.u, u]))[len(candidates) :]
        return candidates + self._predictor(new) if len(new) else candidates


def niche_best(u: Array, score: Array, rng: np.random.Generator) -> Indices:
    """The highest-scoring design nearest to each of some random centres, half of them designs."""
    centres = np.vstack([rng.random((_NICHES // 2, u.shape[1])), rng.choice(u, _NICHES // 2)])
    niche = np.argmin((centres**2).sum(axis=1) - 2 * u @ centres.T, axis=1)
    order = np.argsort(-score, kind="stable")
    return order[np.unique(niche[order], return_index=True)[1]]


def _moved(before: Outlook, after: Outlook) -> float:
    if len(before.optimistic) == 0 or len(before.pessimistic) == 0:
        return 0.0 if len(after.optimistic) == len(before.optimistic) else np.inf
    old = before.candidates.boxes.lower[before.optimistic, : after.m] / after.scale.tolerance
    gain = -epsilons(old, after.boxes.lower[after.optimistic])[0]
    return max(float(gain.mean()), (after.gap - before.gap) * after.allowed)
