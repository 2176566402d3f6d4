"""Candidate designs with the surrogate's boxes, before any of them costs simulator time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fidelity.box import Array, Box, Indices, Mask
from sabba.core.archive import Archive
from sabba.core.training_data import TrainingData
from sabba.search.tips import Tipped
from surrogates.calibration import Calibrated
from surrogates.protocol import DEVIATIONS

# A design this many times nearer to a failure than to any success is taken to fail, and the other
# way round to work. In between it is tried if it could matter, which bisects the boundary.
_NEARER = 1.3
# A measurement this many deviations better than the surrogate's fit may be a well that the fit
# has smoothed away. About one box in 400 is that lucky, and looking again costs little.
_SUSPECT = 2.8


@dataclass(frozen=True, eq=False)
class Candidates:
    """Designs `u` (n, d), their `boxes` (n, outputs), and whether the simulator will run there."""

    u: Array
    boxes: Box
    may_work: Mask
    works: Mask

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, rows: object) -> Candidates:
        index: np.ndarray = np.asarray(rows)
        return Candidates(self.u[index], self.boxes[index], self.may_work[index], self.works[index])

    def __add__(self, other: Candidates) -> Candidates:
        center = np.vstack([self.boxes.center, other.boxes.center])
        return Candidates(
            np.vstack([self.u, other.u]),
            Box(center, np.vstack([self.boxes.error, other.boxes.error])),
            np.r_[self.may_work, other.may_work],
            np.r_[self.works, other.works],
        )


class Predictor:
    """Makes candidates of designs, from the calibrated surrogate and the record of failures."""

    def __init__(
        self, archive: Archive, belief: Calibrated, evidence: TrainingData, m: int
    ) -> None:
        self.belief, self.evidence, self._m = belief, evidence, m
        self.rough = bool(belief.rough[:m].any())
        self._tipped = Tipped(belief, m)
        rows = np.arange(len(archive))
        self.unbounded = archive.measured & ~archive.bounded() & archive.stalled(rows).any(axis=1)
        bad = np.unique(archive.site[archive.failed | self.unbounded])
        good = np.setdiff1d(evidence.sites, bad)
        self._bad = KDTree(archive.u[bad]) if len(bad) and len(good) else None
        self._good = KDTree(archive.u[good]) if self._bad is not None else None

    def __call__(self, u: Array) -> Candidates:
        return self._candidates(u, self._tipped.predict(u))

    def covariance(self, a: Array, b: Array) -> Array:
        """That of the candidates' errors (outputs, len(a), len(b)), in squared half-widths."""
        return self._tipped.covariance(a, b)

    def measured(self) -> Candidates:
        """The designs that have data. Where the data beat the fit, the box stretches to them."""
        data = self.evidence.data
        boxes = self._tipped.predict(data.x)
        noise, better = np.sqrt(data.variance), boxes.center - data.values
        either_way = (noise == 0) | (np.arange(noise.shape[1]) >= self._m)
        better = np.where(either_way, np.abs(better), better)
        suspect = better > np.maximum(_SUSPECT * noise, boxes.error)
        error = np.where(suspect, better + DEVIATIONS * noise, boxes.error)
        return self._candidates(data.x, Box(boxes.center, error))

    def candidates_of(self, sites: Indices) -> Indices:
        """The measured designs come first among the candidates, in the order of their sites."""
        return np.searchsorted(self.evidence.sites, sites)

    def _candidates(self, u: Array, boxes: Box) -> Candidates:
        if self._bad is None or self._good is None:
            return Candidates(u, boxes, np.ones(len(u), dtype=bool), np.ones(len(u), dtype=bool))
        bad, good = self._bad.query(u)[0], self._good.query(u)[0]
        return Candidates(u, boxes, good < _NEARER * bad, bad > _NEARER * good)
