"""An allowance for a pointed minimum, such as that of a distance, at an end of the front.

A surrogate rounds off the tip of a cone. More data shrink the rounding and the stated error alike,
so the one stays a multiple of the other, and tests at nearby designs do not show it. The boxes
around the best design of an objective that may have a tip therefore reach further down.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from fidelity.box import Array, Box
from surrogates.calibration import Calibrated

# At the tip, a box reaches down by this many times its error. That is about the rounding of a cone
# in three variables.
_DEPTH = 3.5
# This fades out over the distance within which this many designs lie.
_NEIGHBOURS = 24


class Tipped:
    """The boxes and covariance of `belief`, whose first `m` outputs are objectives."""

    def __init__(self, belief: Calibrated, m: int) -> None:
        self._belief, x = belief, belief.data.x
        self._columns = columns = np.flatnonzero(belief.pointed[:m])
        if len(columns):
            means = belief.raw(x)[0][:, columns]
            tips = x[means.argmin(axis=0)]
            # A minimum in a corner of the bounds is only the foot of a slope.
            inner = belief.raw(tips.round())[0][:, columns].diagonal() > means.min(axis=0)
            inner &= (tips != tips.round()).any(axis=1)
            self._columns, self._tips = columns[inner], tips[inner]
            nearest = np.sort(cdist(x, self._tips), axis=0)[: _NEIGHBOURS + 1]
            self._radii = np.maximum(nearest[-1], 1e-12)

    def predict(self, u: Array) -> Box:
        boxes = self._belief.predict(u)
        if len(self._columns) == 0:
            return boxes
        extra = self._growth(u) * boxes.error
        return Box(boxes.center - extra, boxes.error + extra)

    def covariance(self, a: Array, b: Array) -> Array:
        covariance = self._belief.covariance(a, b)
        if len(self._columns):
            covariance *= (1 + self._growth(a)).T[:, :, None] * (1 + self._growth(b)).T[:, None]
        return covariance

    def _growth(self, u: Array) -> Array:
        """(n, outputs): the share by which a box grows, while its worst corner stays."""
        growth = np.zeros((len(u), self._belief.data.values.shape[1]))
        growth[:, self._columns] = np.exp(-((cdist(u, self._tips) / self._radii) ** 2))
        return (_DEPTH - 1) / 2 * growth
