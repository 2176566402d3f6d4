"""Which designs to measure and report, and whether those measured cover the front.

A design covers a candidate if it is surely at most two tolerances worse in every objective. That is
a statement about their difference, whose error is far smaller than the two boxes suggest when the
surrogate errs the same way at both.
"""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Indices, Mask
from fronts.band import reach, shortfalls, thin
from fronts.cover import choose_cover
from sabba.search.candidates import Predictor
from sabba.search.outlook import Outlook
from surrogates.calibration import Calibrated

# Of the gap allowed, this much is left for the error of the difference when designs are placed;
# with less, search costs more than the designs saved. Designs already measured keep a part of the
# front until less than the second is left.
_RESERVE, _MOST_RESERVE, _DRIFT, _OLD_SHARE, _NEW_SHARE, CONFIRMED, _CAUTION = (
    0.45,
    1.0,
    0.1,
    0.85,
    0.8,
    0.85,
    0.0,
)
# A design to be measured should meet each limit by this many margins, or its own box will not.
# The designs to be covered are those expected to meet them by nearly the whole margin.
_PICK_ROOM, _COVERED_ROOM = 0.5, 0.75
_OPTION_SPACING = {1: 1.0, 2: 0.15, 3: 0.6}


def difference_bounds(center: Array, variance: Array, picks: Indices, covariance: Array) -> Array:
    """(candidates, picks): the most by which each pick may be worse than each candidate.

    `center` and `variance` are (candidates, m), and `covariance` is (m, candidates, picks).
    """
    worst = np.full(covariance.shape[1:], -np.inf)
    for j in range(center.shape[1]):
        spread = variance[:, [j]] + variance[picks, j] - 2 * covariance[j]
        bound = center[picks, j] - center[:, [j]] + np.sqrt(np.maximum(spread, 0))
        np.maximum(worst, bound, out=worst)
    worst[picks, np.arange(len(picks))] = 0.0
    return worst


class Coverage:
    """The candidates that boxes alone do not show to be covered by `picks`, and their bounds.

    Attributes:
        rows: Those candidates.
        bounds: (rows, picks), as from `difference_bounds`.
    """

    def __init__(self, outlook: Outlook, belief: Calibrated, picks: Indices) -> None:
        boxes, u, m = outlook.boxes, outlook.candidates.u, outlook.m
        self._outlook, self.picks = outlook, picks
        plain = reach(boxes.lower, boxes.upper[picks])[0]
        self.rows = np.flatnonzero(outlook.required & (plain > outlook.allowed))
        both = np.r_[self.rows, picks]
        if len(self.rows) == 0 or len(picks) == 0:
            self.bounds = np.empty((len(self.rows), len(picks)))
        else:
            covariance = (
                belief.covariance(u[both], u[picks])[:m] / outlook.units[:m, None, None] ** 2
            )
            own = len(self.rows) + np.arange(len(picks))
            bounds = difference_bounds(boxes.center[both], boxes.error[both] ** 2, own, covariance)
            self.bounds = np.where(self.rows[:, None] == picks, 0.0, bounds[: len(self.rows)])
        self.worst = np.minimum(plain, outlook.allowed)
        self.worst[self.rows] = self.bounds.min(axis=1, initial=np.inf)

    @property
    def gap(self) -> float:
        """The worst bound, as a share of what is allowed."""
        return float(self.worst[self._outlook.required].max(initial=0.0)) / self._outlook.allowed


def plan_picks(outlook: Outlook, predictor: Predictor, coverage: Coverage, barred: Mask) -> Indices:
    """The fewest further designs that should complete `coverage`, none of them `barred`."""
    boxes, allowed, m = outlook.boxes, outlook.allowed, outlook.m
    center, fit = boxes.center, outlook.sure & ~barred
    roomy = fit & outlook.has_room(_PICK_ROOM)
    options = outlook.front(center + _CAUTION * boxes.error, roomy if roomy.any() else fit)
    options = options[thin(center[options], _OPTION_SPACING[m])]
    open_rows = outlook.required & outlook.candidates.works & outlook.has_room(_COVERED_ROOM)
    open_rows &= coverage.worst > allowed
    hopeful = center - np.minimum(boxes.error, _MOST_RESERVE)
    wanted = np.union1d(outlook.front(center, open_rows), outlook.front(hopeful, open_rows))
    if not outlook.required.any() and len(coverage.picks) == 0:
        wanted = options
    if len(wanted) == 0 or len(options) == 0:
        return options[:0]
    designs = np.r_[coverage.picks, options]
    behind = shortfalls(center[wanted], center[options]) <= allowed - _RESERVE
    draft = len(coverage.picks) + np.array(
        choose_cover(behind, center[wanted], center[options].sum(axis=1)), dtype=int
    )
    bounds = _expected_bounds(outlook, predictor, wanted, designs, draft, len(coverage.picks))
    left = (bounds[:, : len(coverage.picks)] > allowed).all(axis=1)
    bounds = bounds[left, len(coverage.picks) :]
    covers = bounds <= np.clip(bounds.min(axis=1, keepdims=True) + 0.1, allowed - _DRIFT, allowed)
    penalty = boxes.error[options].max(axis=1) - outlook.depth[options]
    return options[choose_cover(covers, center[wanted[left]], penalty)]


def _expected_bounds(
    outlook: Outlook,
    predictor: Predictor,
    wanted: Indices,
    designs: Indices,
    draft: Indices,
    old: int,
) -> Array:
    """(wanted, designs): the difference bounds to expect once about `designs[draft]` are measured."""
    boxes, u, m = outlook.boxes, outlook.candidates.u, outlook.m
    both = np.r_[designs, wanted]
    covariance = (
        predictor.belief.covariance(u[both], u[designs])[:m] / outlook.units[:m, None, None] ** 2
    )
    worst = np.full((len(wanted), len(designs)), -np.inf)
    for j in range(m):
        noise = CONFIRMED**2 if predictor.evidence.data.variance[:, j].any() else 1e-6
        seen = covariance[j][:, draft]
        gain = np.linalg.solve(seen[draft] + noise * np.eye(len(draft)), seen.T).T
        variance = boxes.error[both, j] ** 2 - (gain * seen).sum(axis=1)
        between = covariance[j][len(designs) :] - gain[len(designs) :] @ seen[: len(designs)].T
        error = np.sqrt(
            np.maximum(variance[len(designs) :, None] + variance[: len(designs)] - 2 * between, 0)
        )
        share = np.where(np.arange(len(designs)) < old, _OLD_SHARE, _NEW_SHARE)
        bound = (
            boxes.center[designs, j]
            - boxes.center[wanted, j, None]
            + np.minimum(share * error, _MOST_RESERVE)
        )
        np.maximum(worst, bound, out=worst)
    return worst


def unverified_picks(outlook: Outlook) -> Indices:
    """Few of the surrogate's own boxes that cover the front as well as all of them would."""
    boxes = outlook.boxes
    narrow = outlook.sure & (boxes.error <= 1).all(axis=1)
    options = outlook.front(boxes.upper, narrow if narrow.any() else outlook.sure)
    if len(options) == 0:
        return options
    wanted = outlook.front(
        boxes.lower, outlook.required if outlook.required.any() else outlook.sure
    )
    behind = shortfalls(boxes.lower[wanted], boxes.upper[options])
    covers = behind <= np.maximum(behind.min(axis=1, keepdims=True), outlook.allowed)
    return options[choose_cover(covers, boxes.lower[wanted], boxes.error[options].max(axis=1))]
