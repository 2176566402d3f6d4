"""Measuring the designs to be reported, so that all their boxes hold together.

A design that was picked for looking good has lucky samples, so a sampled design is confirmed on
fresh ones. Its miss probability is set aside before they are drawn, and sampling stops on the width
of the box alone; so one share serves all its looks, and the shares add up whichever are reported.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from fidelity.box import Array, Box, Indices, Mask
from fidelity.intervals import multiplier
from fidelity.layout import EASY
from fidelity.statistics import FEWEST_REPLICATIONS
from sabba.core.loop import Context
from sabba.core.targets import PrecisionTarget
from sabba.core.tolerance import Scale
from sabba.search import controls
from sabba.search.front_bounds import UNDECIDABLE, FrontBounds

# The share of the miss probability for the reported boxes; the rest is left to the surrogate.
_VALUES_SHARE = 0.5
# When designs are confirmed, shares are held back for this many more, and this part of all so far.
_SPARE, _SPARE_PART = 2.0, 0.25
# Shares go by the expected replications, which may be wrong, plus this part of their mean.
_EVEN = 0.25
# A limit is measured to within this part of the room expected under it.
_ROOM_USED = 0.6
# The first call takes this share of the expected replications, since small samples may have
# overstated the noise several times, and at most a sample that shows the noise itself. The provider
# then lands on the target.
_FIRST_CALL, _LARGEST_FIRST_CALL = 0.3, 4096
# A confirmed box that a tightening tolerance has left too wide by up to this is topped up.
_TOP_UP = 1.5


class Confirmations:
    """Keeps account of the miss probability, and knows which rows may be reported.

    Attributes:
        usual_alpha: About what one confirmation gets. Search boxes use it, so that widths compare.
    """

    def __init__(self, context: Context) -> None:
        self._archive, self._outputs = context.archive, context.problem.outputs
        self.total = _VALUES_SHARE * (1 - context.options.confidence)
        self.usual_alpha, self.spent = self.total / 16, 0.0

    def replications(self, bounds: FrontBounds, rows: Indices, alpha: float = 0.0) -> Array | None:
        """About how many it takes to confirm each of the candidates `rows`, if they are counted."""
        needed = self._needed(bounds, rows, alpha or self.usual_alpha)
        return None if needed is None else needed.max(axis=0)

    def together(self, bounds: FrontBounds, picks: Indices) -> Array | None:
        """The `replications` of designs that are confirmed in one round, and may borrow."""
        shared = bounds.predictor.training.shared
        if shared is None or (needed := self._needed(bounds, picks, self.usual_alpha)) is None:
            return self.replications(bounds, picks)
        u = bounds.candidates.u[picks]
        return controls.plan(needed, shared.between(u, u) * shared.borrows[:, None, None])[0]

    def reportable(self, scale: Scale, slack: float = 1.0) -> Mask:
        """The rows that are unbiased, surely feasible, and within `slack` times the tolerance."""
        archive, m = self._archive, self._outputs.m
        narrow = (archive.error[:, :m] <= slack * width(scale)).all(axis=1)
        feasible = (self._outputs.excess(archive.boxes()).upper <= 0).all(axis=1)
        return archive.bounded() & ~archive.added() & ~self._selected() & narrow & feasible

    def boxes(self) -> Box:
        """Boxes that hold together for all the archive's rows, whichever are then chosen.

        A sample that search drew shares what is left of the miss probability with all the others,
        at each of its looks. Its box grows with Student's quantile, and the part for skew as the
        square of that.
        """
        archive, rows = self._archive, np.flatnonzero(self._selected() & self._archive.bounded())
        error = archive.error.copy()
        if len(rows):
            freedom = np.where(archive.samples[rows] > 1, archive.samples[rows] - 1, 7)[:, None]
            alpha = min(
                (self.total - self.spent) / archive.level[rows].clip(1).sum(), self.usual_alpha
            )
            old, new = (
                -stdtrit(freedom, a / (2 * len(self._outputs))) for a in (self.usual_alpha, alpha)
            )
            normal = np.fmin(old * archive.std[rows], error[rows])
            error[rows] = normal * new / old + (error[rows] - normal) * (new / old) ** 2
        return Box(archive.center, error)

    def top_ups(self, scale: Scale) -> Indices:
        archive = self._archive
        rows = np.flatnonzero(
            self.reportable(scale, _TOP_UP) & ~self.reportable(scale) & (archive.alpha > 0)
        )
        return rows[~archive.stalled(rows)[:, : self._outputs.m].any(axis=1)]

    def top_up(self, row: int, scale: Scale) -> PrecisionTarget:
        room = -self._outputs.excess(self._archive.boxes([row])).center[0]
        target = np.r_[width(scale), np.where(room > 0, room, np.inf)]
        level, alpha = int(self._archive.level[row]), float(self._archive.alpha[row])
        return PrecisionTarget(row, level, target, alpha, strict=True)

    def confirm(
        self, rows: list[int], bounds: FrontBounds, picks: Indices
    ) -> list[PrecisionTarget]:
        """Targets for the archive's `rows`, which hold the candidates `picks`."""
        archive = self._archive
        so_far = len(rows) + np.count_nonzero(archive.alpha)
        alpha = (self.total - self.spent) / (len(rows) + _SPARE + _SPARE_PART * so_far)
        self.spent += alpha * len(rows)
        needed = self.replications(bounds, picks, alpha)
        # A sample grows as log(1 / alpha), so their sum is least with shares in proportion.
        weights = np.ones(len(rows)) if needed is None else needed + _EVEN * needed.mean()
        archive.set(np.array(rows), alpha=alpha * weights / weights.mean())
        targets = [
            PrecisionTarget(
                row, int(archive.level[row]), target, archive.alpha[row].item(), strict=True
            )
            for row, target in zip(rows, _targets(bounds, picks), strict=True)
        ]
        if needed is None:
            return targets
        first = np.ceil(_FIRST_CALL * needed).clip(max=_LARGEST_FIRST_CALL)
        shared = bounds.predictor.training.shared
        if shared is not None and shared.borrows.any() and len(rows) > 1:
            return controls.pilots(targets, needed)
        return [replace(t, effort=n) for t, n in zip(targets, first.tolist(), strict=True)]

    def reopen(self, scale: Scale) -> None:
        """Start the account again for new aims; only boxes that can still serve stay charged."""
        archive = self._archive
        usable = self.reportable(scale, _TOP_UP)
        if archive.alpha[usable].sum() > 0.9 * self.total:
            usable[:] = False
        archive.set(np.flatnonzero(~usable & (archive.alpha > 0)), alpha=0.0)
        self.spent = float(archive.alpha.sum())

    def _needed(self, bounds: FrontBounds, rows: Indices, alpha: float) -> Array | None:
        """(outputs, rows): the replications for a box that borrows nothing."""
        if (noise := bounds.predictor.training.noise) is None:
            return None
        each = (noise.predict(bounds.candidates.u[rows]) / _targets(bounds, rows) ** 2).T
        alpha /= np.median((each >= EASY**2 * each.max(axis=0)).sum(axis=0))
        needed = np.maximum(each * ndtri(alpha / 2) ** 2, 2 * FEWEST_REPLICATIONS)
        # The provider allows for skew, of which even a normal sample shows this much.
        needed = each * multiplier(needed, np.sqrt(6 / needed), alpha) ** 2
        return np.maximum(np.ceil(needed), 2 * FEWEST_REPLICATIONS)

    def _selected(self) -> Mask:
        """The rows whose samples search has seen, and may have chosen for their luck."""
        archive = self._archive
        return (archive.alpha == 0) & ((archive.std > 0).any(axis=1) | (archive.samples > 0))


def width(scale: Scale) -> Array:
    """The error to which reported designs are measured."""
    return np.minimum(scale.tolerance, scale.refine)


def _targets(bounds: FrontBounds, rows: Indices) -> Array:
    limits = _ROOM_USED * np.maximum(-bounds.excess[rows], UNDECIDABLE) * bounds.scale.margins
    return np.c_[np.tile(width(bounds.scale), (len(rows), 1)), limits]
