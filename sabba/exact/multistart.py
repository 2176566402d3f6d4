"""Which solved designs may lie in another basin than a ray's solution, and so deserve a start."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fidelity.box import Array
from fidelity.provider import SimulationError
from sabba.exact.descent import Attempt

# A known design is a rival if it is this far from the solution and at most this much worse.
RIVAL_DISTANCE = 0.15
RIVAL_MERIT = 0.05
# The way from a rival to the solution is searched for a ridge in steps this long, or this many.
_STEP = 0.04
_MOST_STEPS = 25
# A line climbs the side of a bent valley. Only a rise over this share of its fall is a ridge.
_RIDGE = 0.1


@dataclass(frozen=True, eq=False)
class Multistart:
    """Solved `designs` (n, d), their `scores` (n,) on one ray, and the `score` of any design."""

    designs: Array
    scores: Array
    score: Callable[[Array], float]

    def apart(self, best: Attempt) -> list[Array]:
        """The two best designs that lie apart from `best` and from each other, however bad."""
        open_ = np.ones(len(self.designs), dtype=bool)
        rivals, u = [], best.design
        for _ in range(2):
            open_ &= self._distances(u) > RIVAL_DISTANCE
            if open_.any():
                u = self.designs[np.where(open_, self.scores, np.inf).argmin()]
                rivals.append(u)
        return rivals

    def close(self, best: Attempt, most: int) -> list[Array]:
        """The `most` best rivals from which no way is seen to lead down to `best`."""
        chosen: list[Array] = []
        near = self.scores <= best.merit + RIVAL_MERIT
        rivals = np.flatnonzero(near & (self._distances(best.design) > RIVAL_DISTANCE))
        for rank, i in enumerate(rivals[np.argsort(self.scores[rivals])]):
            u, better = self.designs[i], self.designs[self.scores < self.scores[i]]
            # After the first, one that has a better design beside it lies on that one's slope.
            if rank and (np.abs(better - u).max(axis=1) <= RIVAL_DISTANCE).any():
                continue
            if not self._drains(u, better, best.design):
                chosen.append(u)
            if len(chosen) == most:
                break
        return chosen

    def _distances(self, u: Array) -> Array:
        return np.abs(self.designs - u).max(axis=1)

    def _drains(self, rival: Array, better: Array, best: Array) -> bool:
        """Whether a way leads down to `best`: straight, or through one of the `better` designs."""
        if self._falls(rival, best):
            return True
        longer_leg = np.maximum(np.abs(better - rival), np.abs(better - best)).max(axis=1)
        if longer_leg.min(initial=np.inf) >= np.abs(rival - best).max():
            return False
        between = better[longer_leg.argmin()]
        return self._falls(rival, between) and self._falls(between, best)

    def _falls(self, first: Array, last: Array) -> bool:
        """Whether the score falls along the line between two designs, with no ridge on it."""
        steps = min(int(np.abs(last - first).max() / _STEP) + 2, _MOST_STEPS)
        try:
            lowest = self.score(first)
            allowed = _RIDGE * (lowest - self.score(last))
            for u in np.linspace(first, last, steps + 1)[1:]:
                if (here := self.score(u)) > lowest + allowed:
                    return False
                lowest = min(lowest, here)
        except SimulationError:
            return False
        return allowed > 0
