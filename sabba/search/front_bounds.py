"""What the surrogate says of the front: its optimistic and pessimistic Pareto sets, and their gap.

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
from sabba.search import slack
from sabba.search.candidates import Candidates, Predictor

# Candidates are kept on rays this far apart, and those as far past the front's end are chance ties.
SPACING = 0.5
# A surrogate's box may be reported itself if its error is within this. It is then widened to the
# tolerance, since some tens of boxes, chosen for looking good, must all hold.
REPORTABLE = 0.6
# A limit that is still undecided with an error of this many margins is left so.
UNDECIDABLE = 0.25


class FrontBounds:
    """Candidates, read against a scale.

    Attributes:
        center, lower, upper: The objectives (n, m).
        excess, least_excess, most_excess: The same of the excess over the limits (n, limits).
        sure: The candidates that surely run and meet their limits.
        may_meet: Those that may, and may lie in the region of interest.
        possible: Those of them that are not too near a limit to be decided.
        required: Those of them that may meet the limits by the margin. The promise covers these.
        allowed: The `slack` of the band, and of the coverage.
    """

    def __init__(
        self, candidates: Candidates, predictor: Predictor, outputs: Outputs, scale: Scale
    ) -> None:
        self.candidates, self.predictor = candidates, predictor
        self.outputs, self.scale = outputs, scale
        self.m = m = outputs.m
        self.units = np.r_[scale.tolerance, scale.margins]
        center = candidates.center
        low, high = center - candidates.below, center + candidates.above
        # Of thousands of ties in an objective, some look better by chance. A new best is unproven.
        high[:, :m] = np.maximum(high[:, :m], predictor.proven)
        self.center, self.lower, self.upper = (
            a[:, :m] / scale.tolerance for a in (center, low, high)
        )
        self.excess, self.least_excess, self.most_excess = (
            np.maximum(outputs.low - a[:, m:], b[:, m:] - outputs.high) / scale.margins
            for a, b in ((center, center), (high, low), (low, high))
        )
        width = self.most_excess - self.least_excess
        given_up = (self.most_excess > 0) & (width <= 2 * UNDECIDABLE)
        self.sure = candidates.works & (self.most_excess <= 0).all(axis=1)
        self.touches = outputs.of_interest(low[:, :m], high[:, :m])
        self.inside = outputs.of_interest(center[:, :m], center[:, :m])
        wanted = candidates.may_work & self.touches
        if not self.touches.all():
            wanted &= ~dominated_by(self.lower, self.upper[self.sure & ~self.touches])
        self.may_meet = wanted & (self.least_excess <= 0).all(axis=1)
        self.possible = self.may_meet & ~given_up.any(axis=1)
        room = np.where(predictor.exact[m:], 0.0, 1.0)
        self.required = self.possible & (self.least_excess <= -room).all(axis=1)
        self.allowed = slack.allowed(m)

    def of(self, candidates: Candidates) -> FrontBounds:
        return FrontBounds(candidates, self.predictor, self.outputs, self.scale)

    def at(self, scale: Scale) -> FrontBounds:
        return FrontBounds(self.candidates, self.predictor, self.outputs, scale)

    @cached_property
    def error(self) -> Array:
        """The longer side of each box."""
        return np.maximum(self.upper - self.center, self.center - self.lower)

    @cached_property
    def boxes(self) -> Box:
        """Symmetric boxes with the same worst corners, or as wide as the search is coarse."""
        return Box(self.center, np.maximum(self.upper - self.center, slack.UNSEEN[1]))

    @cached_property
    def optimistic(self) -> Indices:
        return self.front(self.lower, self.possible)

    @cached_property
    def to_cover(self) -> Indices:
        """The optimistic front of the designs that the promise covers."""
        return self.front(self.lower, self.required)

    @cached_property
    def pessimistic(self) -> Indices:
        return self.front(self.upper, self.sure)

    @cached_property
    def likely(self) -> Mask:
        """The candidates that are expected to run and to meet their limits."""
        return self.candidates.works & (self.excess <= 0).all(axis=1)

    @cached_property
    def expected(self) -> Indices:
        """The front of the centres, as far as it lies in the region of interest if it does."""
        rows = self.front(self.center, self.likely)
        return rows[self.inside[rows]] if self.inside[rows].any() else rows

    @cached_property
    def core(self) -> Indices:
        """The expected front, without the designs that are on it only by a chance tie."""
        if len(self.expected) == 0:
            return self.expected
        boxes = self.boxes[self.expected]
        beyond = (boxes.center - find_ends(boxes).nadir).max(axis=1)
        return self.expected[beyond <= max(beyond.min(), SPACING)]

    @property
    def typical_error(self) -> float:
        """The median error along the expected front."""
        return float(np.median(self.error[self.core].max(axis=1))) if len(self.core) else np.inf

    @cached_property
    def narrow(self) -> Mask:
        """The surely feasible candidates whose own boxes could be reported."""
        return self.sure & (self.error <= REPORTABLE).all(axis=1)

    @cached_property
    def beaten(self) -> Mask:
        """The candidates whose best corner the pessimistic front dominates."""
        return dominated_by(self.lower, self.upper[self.pessimistic])

    @cached_property
    def epsilon(self) -> Array:
        """By how much each best corner beats the pessimistic front; infinite with nothing sure."""
        return epsilons(self.lower, self.upper[self.pessimistic])[0]

    @property
    def gap(self) -> float:
        """The band's greatest height, as a share of what is allowed."""
        return float(self.epsilon[self.possible].max(initial=0.0)) / self.allowed

    @property
    def undecided(self) -> bool:
        """Whether a design too near a limit to be decided may beat the band."""
        return bool((self.may_meet & ~self.possible & (self.epsilon > HEIGHT)).any())

    @property
    def excess_error(self) -> Array:
        """(n, limits): how far each box reaches from its centre towards the limit."""
        excess = self.excess
        return np.where(excess > 0, excess - self.least_excess, self.most_excess - excess)

    @cached_property
    def feasibility(self) -> Array:
        """The least room under any limit, as a multiple of the error on that side."""
        return (-self.excess / np.maximum(self.excess_error, 1e-9)).min(axis=1, initial=np.inf)

    @cached_property
    def rank(self) -> Indices:
        """Higher for a candidate that may matter more: by epsilon, or else by its feasibility."""
        epsilon = np.where(self.possible & np.isfinite(self.epsilon), self.epsilon, -np.inf)
        return np.argsort(np.lexsort((self.feasibility, self.candidates.may_work, epsilon)))

    @property
    def noisy_limits(self) -> bool:
        return not self.predictor.exact[self.m :].all()

    def has_room(self, margins: float) -> Mask:
        """The candidates expected to meet every noisy limit by this many margins."""
        room = np.where(self.predictor.exact[self.m :], 0.0, margins)
        return np.asarray((self.excess <= -room).all(axis=1))

    def front_with_room(self, margins: float) -> Indices:
        """The expected front of the candidates that have this much room."""
        return self.front(self.center, self.likely & self.has_room(margins))

    def front(self, points: Array, among: Mask) -> Indices:
        rows = np.flatnonzero(among)
        return rows[pareto_mask(points[rows])]

    def spread_out(self, points: Array, rows: Indices, most: int) -> Indices:
        """The best of `rows` on each bundle of rays, with bundles wide enough to leave `most`."""
        spacing, rows = SPACING, rows[np.isfinite(points[rows]).all(axis=1)]
        for _ in range(200):
            if len(kept := rows[thin(points[rows], spacing)]) <= most:
                break
            spacing *= 1.1 * (len(kept) / most) ** (1 / max(self.m - 1, 1))
        return kept[:most]
