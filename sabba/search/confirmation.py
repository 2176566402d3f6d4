"""Measuring the designs to be reported, so that all their boxes hold together.

A design that was picked for looking good has lucky samples, so a sampled design is confirmed on
fresh ones. Its miss probability is set aside before they are drawn, and sampling stops on the width
of the box alone; so one share serves all its looks, and the shares add up whichever are reported.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from fidelity.box import Array, Indices, Mask
from sabba.core.loop import Context
from sabba.core.targets import FEWEST_REPLICATIONS, PrecisionTarget
from sabba.core.tolerance import Scale
from sabba.search.outlook import Outlook
from surrogates.noise import NoiseModel

# The share of the miss probability for the reported boxes; the rest is left to the surrogate.
_VALUES_SHARE = 0.5
# When designs are confirmed, shares are held back for this many more, and this part of all so far.
_SPARE, _SPARE_PART = 2.0, 0.25
# The first call takes this part of the predicted sample. The provider then lands on the target.
_FIRST_CALL = 0.85
# A limit is measured to within this part of the room expected under it.
_ROOM_USED = 0.6
# A confirmed box that a tightening tolerance has left too wide by up to this is topped up.
_TOP_UP = 1.5


class Confirmations:
    """Keeps account of the miss probability, and knows which rows may be reported."""

    def __init__(self, context: Context) -> None:
        self._archive, self._outputs = context.archive, context.problem.outputs
        self.total = _VALUES_SHARE * (1 - context.options.confidence)
        self.spent = 0.0

    def usual_alpha(self) -> float:
        """About what one confirmation gets; search boxes use it too, so that widths compare."""
        return self.total / 16

    def price(self, outlook: Outlook, noise: NoiseModel | None) -> float:
        """About what it costs to confirm one design on the front."""
        if noise is None:
            return float(self._archive.cost.max())
        variance = noise.predict(outlook.candidates.u[outlook.pessimistic])[:, : outlook.m]
        deviations = -ndtri(self.usual_alpha() / (2 * len(self._outputs)))
        needed = (variance * (deviations / width(outlook.scale)) ** 2).max(axis=1).mean()
        return float(max(needed, 2 * FEWEST_REPLICATIONS))

    def reportable(self, scale: Scale, slack: float = 1.0) -> Mask:
        """The rows that are unbiased, surely feasible, and within `slack` times the tolerance."""
        archive, m = self._archive, self._outputs.m
        unbiased = (archive.alpha > 0) | ~(archive.std > 0).any(axis=1) & (archive.samples == 0)
        narrow = (archive.error[:, :m] <= slack * width(scale)).all(axis=1)
        feasible = (self._outputs.excess(archive.boxes()).upper <= 0).all(axis=1)
        return archive.bounded() & unbiased & narrow & feasible

    def top_ups(self, scale: Scale) -> Indices:
        archive = self._archive
        rows = np.flatnonzero(
            self.reportable(scale, _TOP_UP) & ~self.reportable(scale) & (archive.alpha > 0)
        )
        return rows[~archive.stalled(rows)[:, : self._outputs.m].any(axis=1)]

    def top_up(self, row: int, scale: Scale) -> PrecisionTarget:
        target = np.r_[width(scale), np.full(len(scale.margins), np.inf)]
        return PrecisionTarget(
            row, int(self._archive.level[row]), target, float(self._archive.alpha[row]), strict=True
        )

    def confirm(
        self, rows: list[int], room: Array, scale: Scale, noise: NoiseModel | None
    ) -> list[PrecisionTarget]:
        """Goals for `rows`, which are expected to meet their limits by `room` (rows, limits)."""
        archive = self._archive
        so_far = len(rows) + np.count_nonzero(archive.alpha)
        alpha = (self.total - self.spent) / (len(rows) + _SPARE + _SPARE_PART * so_far)
        self.spent += alpha * len(rows)
        archive.set(np.array(rows), alpha=alpha)
        limits = _ROOM_USED * np.maximum(room, scale.margins / 4)
        targets = np.c_[np.tile(width(scale), (len(rows), 1)), limits]
        efforts: list[float | None] = [None] * len(rows)
        if noise is not None:
            deviations = -ndtri(alpha / (2 * len(self._outputs)))
            needed = (noise.predict(archive.u[rows]) * (deviations / targets) ** 2).max(axis=1)
            efforts = np.maximum(np.ceil(_FIRST_CALL * needed), 2 * FEWEST_REPLICATIONS).tolist()
        return [
            PrecisionTarget(row, int(archive.level[row]), target, alpha, effort, strict=True)
            for row, target, effort in zip(rows, targets, efforts, strict=True)
        ]

    def reopen(self, scale: Scale) -> None:
        """Start the account again for new aims; only boxes that can still serve stay charged."""
        archive = self._archive
        usable = self.reportable(scale, _TOP_UP)
        if archive.alpha[usable].sum() > 0.9 * self.total:
            usable[:] = False
        archive.set(np.flatnonzero(~usable & (archive.alpha > 0)), alpha=0.0)
        self.spent = float(archive.alpha.sum())


def width(scale: Scale) -> Array:
    """The error to which reported designs are measured."""
    return np.minimum(scale.tolerance, scale.refine)
