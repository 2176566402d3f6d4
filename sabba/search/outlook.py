"""What the surrogate says of the front: its optimistic and pessimistic sides, and their gap.

Objectives are in tolerances here, and the excess over each limit is in margins.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from fidelity.box import Array, Box, Indices, Mask
from fidelity.dominance import dominated_by, pareto_mask
from fronts.band import HEIGHT, epsilons, thin
from fronts.extent import find_ends
from sabba.core.tolerance import Scale
from sabba.problem.outputs import Outputs
from sabba.search.candidates import Candidates

# By objective count: the distance between the rays on which candidates are kept, and how much
# better than the best candidate the surrogate may be between and beyond them.
SPACING = {1: 0.5, 2: 0.5, 3: 0.7}
ALLOWANCE = {1: 0.05, 2: 0.08, 3: 0.15}
# A surrogate rounds off creases, and optima lie in them. A rough front may be this much better.
_CREASE = 0.3
# A surrogate's box may be reported itself if its error is within this. It is then widened to the
# tolerance, since some tens of boxes, chosen for looking good, must all hold.
REPORTABLE = 0.6
# A limit that is still undecided with an error of this many margins is left so.
UNDECIDABLE = 0.25
# A design this far past the estimated end of the front is on it only by a chance tie.
_PAST_THE_END = 0.5


def classify(excess: Box, may_work: Mask, works: Mask) -> tuple[Mask, Mask, Mask]:
    """Which designs are surely feasible, possibly feasible, and possibly so by the margin."""
    lower, upper = excess.lower, excess.upper
    given_up = (upper > 0) & (excess.error <= UNDECIDABLE)
    return (
        works & (upper <= 0).all(axis=1),
        may_work & ((lower <= 0) & ~given_up).all(axis=1),
        may_work & (lower <= -1).all(axis=1),
    )


class Outlook:
    """Candidates, read against a scale.

    Attributes:
        boxes, excess: The objectives (n, m) and the excess over the limits (n, limits).
        sure, possible, required: See `classify`. The promise covers the required designs.
        allowed: The most by which a candidate's best corner may beat the pessimistic front.
        trailing: The most by which a design to report may trail a candidate that it covers.
    """

    def __init__(
        self, candidates: Candidates, outputs: Outputs, scale: Scale, *, rough: bool = False
    ) -> None:
        self.candidates, self.outputs, self.scale, self.m = candidates, outputs, scale, outputs.m
        boxes, excess = candidates.boxes[:, : self.m], outputs.excess(candidates.boxes)
        self.boxes = Box(boxes.center / scale.tolerance, boxes.error / scale.tolerance)
        self.excess = Box(excess.center / scale.margins, excess.error / scale.margins)
        self.units = np.r_[scale.tolerance, scale.margins]
        self.sure, self.possible, self.required = classify(
            self.excess, candidates.may_work, candidates.works
        )
        self.allowed = HEIGHT - ALLOWANCE[self.m]
        self.rough, self.trailing = rough, self.allowed - _CREASE * rough

    @cached_property
    def optimistic(self) -> Indices:
        return self.front(self.boxes.lower, self.possible)

    @cached_property
    def pessimistic(self) -> Indices:
        return self.front(self.boxes.upper, self.sure)

    @cached_property
    def expected(self) -> Indices:
        return self.front(self.boxes.center, self.candidates.works & self.has_room(0.0))

    @cached_property
    def core(self) -> Indices:
        """The expected front, without the designs that are on it only by a chance tie."""
        boxes = self.boxes[self.expected]
        beyond = (boxes.center - find_ends(boxes).nadir).max(axis=1)
        return self.expected[beyond <= max(beyond.min(), _PAST_THE_END)]

    @cached_property
    def narrow(self) -> Mask:
        """The surely feasible candidates whose own boxes could be reported."""
        return self.sure & (self.boxes.error <= REPORTABLE).all(axis=1)

    @cached_property
    def beaten(self) -> Mask:
        """The candidates whose best corner the pessimistic front dominates."""
        return dominated_by(self.boxes.lower, self.boxes.upper[self.pessimistic])

    @cached_property
    def _reach(self) -> tuple[Array, Indices]:
        return epsilons(self.boxes.lower, self.boxes.upper[self.pessimistic])

    @property
    def depth(self) -> Array:
        """The gap on the ray through each candidate's best corner; infinite with nothing sure."""
        return self._reach[0]

    def partners(self, rows: Indices) -> Indices:
        """The designs that form the pessimistic front on the rays of `rows`."""
        return self.pessimistic[self._reach[1][rows]] if len(self.pessimistic) else rows[:0]

    @property
    def gap(self) -> float:
        """The widest gap, as a share of what is allowed."""
        return float(self.depth[self.possible].max(initial=0.0)) / self.allowed

    @property
    def undecided(self) -> bool:
        """Whether a design too near a limit to be decided may beat the band."""
        may_meet = (self.excess.lower <= 0).all(axis=1) & self.candidates.may_work
        return bool((may_meet & ~self.possible & (self.depth > HEIGHT)).any())

    @cached_property
    def promise(self) -> Array:
        """How much each candidate may matter; the infeasible ones rank last, by their excess."""
        doubt = self.excess.center / np.maximum(self.excess.error, 1e-9)
        doubt = np.arctan(doubt.max(axis=1, initial=-np.inf))
        ranked = self.possible & np.isfinite(self.depth)
        last = self.depth[ranked].min(initial=0.0) - 2
        return np.where(ranked, self.depth, last - doubt - 4 * ~self.candidates.may_work)

    def has_room(self, margins: float) -> Mask:
        """The candidates expected to meet every limit by this many margins."""
        return np.asarray((self.excess.center <= -margins).all(axis=1))

    def front(self, points: Array, among: Mask) -> Indices:
        rows = np.flatnonzero(among)
        return rows[pareto_mask(points[rows])]

    def spread_out(self, points: Array, rows: Indices, most: int) -> Indices:
        """The best of `rows` on each bundle of rays, with bundles wide enough to leave `most`."""
        spacing = SPACING[self.m]
        while len(kept := rows[thin(points[rows], spacing)]) > most:
            spacing *= 1.1 * (len(kept) / most) ** (1 / max(self.m - 1, 1))
        return kept
