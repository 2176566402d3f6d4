"""Candidate designs with the surrogate's boxes, before any of them costs simulator time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from fidelity.box import Array, Box, Indices, Mask
from sabba.core.loop import Context
from sabba.core.training_data import TrainingData
from sabba.search.optima import Optima
from surrogates.calibration import Calibrated
from surrogates.protocol import DEVIATIONS

# A design this many times nearer to a failure than to any success is taken to fail, and the other
# way round to work. In between it is tried if it could matter, which bisects the boundary.
_NEARER = 1.3


@dataclass(frozen=True, eq=False)
class Candidates:
    """Designs `u` (n, d), what is predicted of them (n, outputs), and whether they will run.

    A box reaches `below` and `above` its `center`. `error` is the half-width to which the
    surrogate's covariance refers, before any warp or allowance.
    """

    u: Array
    center: Array
    error: Array
    below: Array
    above: Array
    may_work: Mask
    works: Mask

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, rows: Any) -> Candidates:
        return Candidates(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: Candidates) -> Candidates:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Candidates(*(np.concatenate(pair) for pair in pairs))

    @property
    def boxes(self) -> Box:
        """Symmetric boxes that hold both sides."""
        return Box(self.center, np.maximum(self.below, self.above))

    def narrowed(self, shares: Array) -> Candidates:
        """With the errors (n, outputs) cut to `shares` of what they are."""
        return replace(
            self, error=shares * self.error, below=shares * self.below, above=shares * self.above
        )


class Predictor:
    """Makes candidates of designs, from the calibrated surrogate and the record of failures.

    Attributes:
        exact: The outputs that are measured without error.
        unbounded: The archive's rows that have no bound, and can get none.
    """

    def __init__(
        self, context: Context, belief: Calibrated, training: TrainingData, *, cautious: bool
    ) -> None:
        archive, outputs = context.archive, context.problem.outputs
        self.belief, self.training, self._m, self._archive = belief, training, outputs.m, archive
        self.exact: Mask = np.count_nonzero(training.data.variance, axis=0) == 0
        self._optima = Optima(belief, outputs) if cautious else None
        self._good_side = np.r_[
            np.full((outputs.m, 2), [1, 0]), np.isfinite([outputs.high, outputs.low]).T
        ]
        rows = np.arange(len(archive))
        self.unbounded = archive.measured & ~archive.bounded() & archive.stalled(rows).any(axis=1)
        bad = np.unique(
            archive.site[archive.failed | self.unbounded | training.penalties.any(axis=1)]
        )
        good = np.setdiff1d(training.sites, bad)
        self._bad = self._good = None
        if len(bad) and len(good):
            self._bad = KDTree(archive.u[bad])
            self._good = KDTree(archive.u[_working(archive.u, good, bad, training.cheap_sites)])

    def __call__(self, u: Array) -> Candidates:
        boxes = self.belief.predict(u)
        below, above = self.belief.sides(boxes)
        extra = self._optima.depth(u) - 1 if self._optima else 0.0
        below, above = (
            side * (1 + extra * on)
            for side, on in zip((below, above), self._good_side.T, strict=True)
        )
        if self._bad is None or self._good is None:
            may_work = works = np.ones(len(u), dtype=bool)
        else:
            bad, good = self._bad.query(u)[0], self._good.query(u)[0]
            may_work, works = good < _NEARER * bad, bad > _NEARER * good
        return Candidates(u, boxes.center, boxes.error, below, above, may_work, works)

    def correlation(self, a: Candidates, b: Candidates) -> Array:
        """That of the candidates' errors, of shape (outputs, len(a), len(b))."""
        covariance = self.belief.covariance(a.u, a.u if b is a else b.u)
        errors = a.error.T[:, :, None] * b.error.T[:, None]
        return np.divide(covariance, errors, out=np.zeros_like(errors), where=errors > 0).clip(
            -1, 1
        )

    @cached_property
    def measured(self) -> Candidates:
        """The designs that have data, held to what the data say of each.

        A sample far better than the fit may be a well that the fit has smoothed away, so the box
        stretches to it. An exact value is its own box.
        """
        data, found = self.training.data, self(self.training.data.x)
        noise, better = np.sqrt(data.variance), found.center - data.values
        either_way = (np.arange(noise.shape[1]) >= self._m) | (data.std == 0)
        miss = np.where(either_way, np.abs(better), better)
        reach = np.where(
            miss > np.maximum(DEVIATIONS * noise, found.error), miss + DEVIATIONS * noise, 0
        )
        below, above = np.maximum(found.below, reach), np.maximum(found.above, reach)
        exact = noise == 0
        found = replace(
            found, center=np.where(exact, data.values, found.center), below=below, above=above
        )
        return found.narrowed(1.0 * ~exact)

    @cached_property
    def proven(self) -> Array:
        """Per objective, the best value that some measured design surely reaches."""
        found = self.measured
        return np.asarray((found.center + found.above)[:, : self._m].min(axis=0))

    @property
    def known(self) -> Mask:
        """The archive's rows that have a box, at designs that the surrogate was fitted to."""
        return self._archive.bounded() & np.isin(self._archive.site, self.training.sites)

    @property
    def reportable(self) -> Indices:
        """The candidates that were confirmed, or that were run and need no fresh samples."""
        archive = self._archive
        usable = (archive.alpha > 0) | ~(archive.std > 0).any(axis=1)
        return np.unique(self.candidates_of(np.flatnonzero(self.known & ~archive.added() & usable)))

    def candidates_of(self, rows: Indices) -> Indices:
        """Those of `known` rows. Measured designs come first, in the order of their sites."""
        return np.searchsorted(self.training.sites, self._archive.site[rows])


def _working(u: Array, good: Indices, bad: Indices, cheap: Indices) -> Indices:
    """The `good` sites, and those at which the `cheap` level worked.

    The truth's few runs alone would be outnumbered by the failures of the wide cover. A cheap
    success does not count near a design at which that level worked and the truth did not.
    """
    if len(contradicted := np.intersect1d(cheap, bad)):
        to_good, to_bad = (KDTree(u[sites]).query(u[cheap])[0] for sites in (good, contradicted))
        cheap = cheap[to_good < to_bad]
    return np.union1d(good, cheap)
