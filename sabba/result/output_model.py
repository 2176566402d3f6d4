"""A model of one output that is to hold over the whole bounds, and not only near the front.

The search's own surrogate is calibrated on its latest designs, which crowd the front. This one is
tested on the designs that lie furthest apart, left out in turn, and widened until it holds them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fidelity.box import Array, Box, Indices, Mask
from surrogates.calibration import Calibrated, Tests
from surrogates.gaussian_process import GaussianProcess
from surrogates.protocol import DEVIATIONS, Observations
from surrogates.selection import UNEXPLAINED, Selection, subsample

# At most this many designs are tested, in this many groups that are left out together.
_TESTED, _FOLDS = 100, 5
# Up to this many designs, a group may sway the choice of kernel, so that is made afresh without
# each. These rivals share most of their data, and so differ by less than they err: their largest
# difference from a prediction is a further error, the second number of times over.
_AFRESH, _RIVALRY = 100, 2.5
# No more designs than this are learnt from, since the fit would take minutes.
_MOST_DESIGNS = 1200
# The share of the tests that must hold. It is above 95% because designs seldom lie in the corners.
_HELD = 0.97
# No box is narrower than this share of the output's deviation. On exact data a process may claim
# a millionth, which tests among the designs cannot confirm for the space between them.
_LEAST = 2e-3
# Nothing is claimed this many times further from the designs' middle than the furthest of them,
# with each direction measured by their spread along it.
_REACH = 3.0
# Directions in which the designs spread by less than this, in the unit cube, were never varied.
_UNVARIED = 1e-7


class OutputModel:
    """Fitted to `data` of one output, of which there is at least one box."""

    def __init__(self, data: Observations) -> None:
        data = replace(_thinned(data), cheaper=tuple(map(_thinned, data.cheaper)))
        self._least, self._middle = _LEAST * data.values.std(), data.x.mean(axis=0)
        variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(data.x.T, bias=True)))
        self._whitening = directions / np.sqrt(np.maximum(variances, _UNVARIED**2))
        self._reach = _REACH * self._distance(data.x).max()
        untested = Tests(*np.empty((3, 0, 1)))
        self._process, self._rivals = GaussianProcess(), list[Callable[[Array], Array]]()
        self._belief = Calibrated(self._process, data, untested, DEVIATIONS)
        # With no design to spare for a test, any values would fit.
        self._testable = len(data) > max((variances > _UNVARIED**2).sum() + 1, _FOLDS - 1)
        if self._testable:
            self._belief.deviations *= self._widening(data)
        if self._testable and data.variance.any() and not data.cheaper:
            self._rivals += _cautious(data)

    def center(self, x: Array) -> Array:
        return _center(self._process, x)

    def predict(self, x: Array) -> Box:
        """Boxes (n,). They hold both sides of a warped process, which may differ greatly."""
        boxes = self._belief.enclosing(self._belief.predict(x))[:, 0]
        apart = [np.abs(rival(x) - boxes.center) for rival in self._rivals]
        error = np.hypot(boxes.error, _RIVALRY * np.max(apart, axis=0, initial=0.0)) + self._least
        return Box(boxes.center, np.where(self.covers(x), error, np.inf))

    def covers(self, x: Array) -> Mask:
        """Where the designs tell enough for a bound."""
        return (self._distance(x) <= self._reach) & self._testable

    def _distance(self, x: Array) -> Array:
        return np.linalg.norm((x - self._middle) @ self._whitening, axis=1)

    def _widening(self, data: Observations) -> float:
        """The least factor on the deviation, from 1 up, at which the designs left out hold."""
        tested, needed = _far_apart(data.x, _TESTED), []
        for rows in (tested[k::_FOLDS] for k in range(_FOLDS)):
            process, left = GaussianProcess(), data[rows]
            if len(data) > _AFRESH:
                process.restore(self._process.memory())
            else:
                self._rivals.append(partial(_center, process))
            process.fit(replace(data[np.delete(np.arange(len(data)), rows)], cheaper=data.cheaper))
            boxes = process.predict(left.x)
            miss = left.values - boxes.center
            miss -= miss.clip(-self._least, self._least)
            tests = Tests(miss, boxes.error / DEVIATIONS, np.sqrt(left.variance), boxes.center)
            tests = tests.on_scale_of(process)
            unexplained = np.sqrt(np.maximum((tests.miss / DEVIATIONS) ** 2 - tests.noise**2, 0))
            # A process that saw only equal values claims no error, which no factor could mend.
            needed += list(unexplained[tests.std > 0] / tests.std[tests.std > 0])
        return max(float(np.quantile(needed, _HELD, method="higher")), 1.0) if needed else 1.0


def _center(process: GaussianProcess, x: Array) -> Array:
    return process.predict(x).center[:, 0]


def _cautious(data: Observations) -> list[Callable[[Array], Array]]:
    """A rival without a trend or a warp, unless the designs show that it cannot follow them.

    Noise hides the misfit of a bold model, such as a quadratic, from the tests. Yet that misfit can
    exceed its boxes, which are far narrower than the noise.
    """
    plain = Selection(warps=False, among=("matern52",))
    process = plain.update(data, np.arange(len(data)), None)
    noise = data.variance.mean() / (data.values.var() or np.inf)
    refuted = process.unexplained() > max(UNEXPLAINED, noise)
    return [] if refuted else [lambda x: process.predict(x)[0]]


def _thinned(data: Observations) -> Observations:
    """Of too many designs, a spread over the bounds, and the most precise and the latest."""
    if len(data) <= _MOST_DESIGNS:
        return data
    third = _MOST_DESIGNS // 3
    return data[np.union1d(_far_apart(data.x, 2 * third), subsample(data, third))]


def _far_apart(x: Array, count: int) -> Indices:
    """Up to `count` rows, each the furthest from those before it."""
    rows, distance = [0], np.full(len(x), np.inf)
    while len(rows) < min(count, len(x)):
        distance = np.minimum(distance, np.linalg.norm(x - x[rows[-1]], axis=1))
        rows.append(int(distance.argmax()))
    return np.array(rows)
