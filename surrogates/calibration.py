"""A surrogate that earns its trust: its boxes widen when they miss later measurements."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from fidelity.box import Array, Box, Mask
from surrogates.neighbours import nearest
from surrogates.protocol import (
    DEVIATIONS,
    Correlated,
    Creased,
    Observations,
    Pointed,
    Sharing,
    Skewed,
    Surrogate,
)

# The optimizer goes where the front is, so the latest tests are those that speak of the front.
_WINDOW = 64
# The least widening whose log likelihood is within this of the best is taken, so that chance
# alone seldom widens a well-calibrated surrogate.
_CHANCE = 0.5
_WIDENINGS = np.geomspace(1, 1000, 160)
# One wild miss widens everything, but only so far: tests are scored as Student's t.
_FREEDOM = 12.0
# A surrogate that claims no error could never be widened, so it gets this share of the spread.
# One that gives its covariance may claim less, as a process on exact data does, but not zero.
_LEAST = 3e-4
# A prediction inherits the least bias among this many nearest boxes.
_BIAS_NEIGHBOURS = 8
# The correlation between outputs is read off this many of the latest designs.
_RESIDUALS = 400


@dataclass(frozen=True, eq=False)
class Tests:
    """Predictions made before their data, oldest first; all of shape (tests, outputs).

    `miss` is the measured value less the predicted one, `std` the surrogate's own deviation before
    any widening, and `noise` the deviation of the measurement. The first `stale` tests were of a
    surrogate that had under half of today's data, and no longer count.
    """

    miss: Array
    std: Array
    noise: Array
    predicted: Array | None = None
    stale: int = 0

    __test__ = False

    def on_scale_of(self, surrogate: Surrogate) -> Tests:
        """The same tests along the tangents of a surrogate's warp."""
        if self.predicted is None or not isinstance(surrogate, Skewed):
            return self
        miss, low, high = (
            surrogate.offsets(self.predicted, self.predicted + self.miss + side * self.noise)
            for side in (0, -1, 1)
        )
        return replace(self, miss=miss, noise=(high - low) / 2)

    def widening(self) -> Array:
        """Per output, the factor on the surrogate's deviation that the latest tests call for."""
        miss, std, noise = (a[self.stale :][-_WINDOW:] for a in (self.miss, self.std, self.noise))
        informative = std > 0
        variance = np.where(informative, (_WIDENINGS[:, None, None] * std) ** 2 + noise**2, 1.0)
        surprise = np.log1p(np.where(informative, miss, 0.0) ** 2 / variance / _FREEDOM)
        score = -0.5 * (np.log(variance) + (_FREEDOM + 1) * surprise).sum(axis=1)
        return _WIDENINGS[np.argmax(score >= score.max(axis=0) - _CHANCE, axis=0)]


class Calibrated:
    """A fitted surrogate whose boxes are `deviations` wide, times the widening that tests demand.

    Its boxes never go below the bias of the boxes around them, which does not average out.
    """

    def __init__(
        self, surrogate: Surrogate, data: Observations, tests: Tests, deviations: float
    ) -> None:
        data = data if isinstance(surrogate, Sharing) else data.unshared()
        surrogate.fit(data)
        self.surrogate, self.data, self.deviations = surrogate, data, deviations
        self.widening = tests.on_scale_of(surrogate).widening()
        self._least = _LEAST * data.values.std(axis=0)
        self._tree = KDTree(data.x) if data.bias.any() else None

    @cached_property
    def correlation(self) -> Array:
        """(outputs, outputs): how far errors may go together, from 0 to 1, judged by residuals.

        Only sampling errors that designs do not share can be shown to be independent.
        """
        count = self.data.values.shape[1]
        data = self.data[np.arange(len(self.data))[-_RESIDUALS:]]
        sampled = np.flatnonzero((data.std > 0).all(axis=0))
        correlation = np.ones((count, count))
        if len(sampled) > 1 and len(data) > 2 and data.shared is None:
            residuals = (data.values - self.raw(data.x)[0])[:, sampled] / data.std[:, sampled]
            with np.errstate(divide="ignore", invalid="ignore"):
                seen = np.abs(np.corrcoef(residuals.T)) + len(data) ** -0.5
            # Residuals that never vary give NaN, and show nothing.
            correlation[np.ix_(sampled, sampled)] = np.fmin(seen, 1.0)
        return correlation

    @property
    def rough(self) -> Mask:
        """The outputs that the surrogate knows to have creases."""
        if isinstance(self.surrogate, Creased):
            return self.surrogate.roughness()
        return np.zeros(self.data.values.shape[1], dtype=bool)

    @property
    def pointed(self) -> Mask:
        """The outputs that may come to a point."""
        return self.surrogate.pointedness() if isinstance(self.surrogate, Pointed) else self.rough

    def raw(self, x: Array) -> tuple[Array, Array]:
        """The surrogate's own mean and deviation (n, outputs), as a later test needs them."""
        boxes = self.surrogate.predict(x)
        shape = (len(x), self.data.values.shape[1])
        if not isinstance(boxes, Box) or boxes.center.shape != shape:
            came = boxes.center.shape if isinstance(boxes, Box) else type(boxes).__name__
            raise ValueError(
                f"the surrogate's predict must return a Box of shape {shape}; got {came}"
            )
        std = boxes.error / DEVIATIONS
        believed = (std > 0) & isinstance(self.surrogate, Correlated)
        return boxes.center, np.where(believed, std, np.maximum(std, self._least))

    def predict(self, x: Array) -> Box:
        return self.widen(x, *self.raw(x))

    def widen(self, x: Array, mean: Array, std: Array) -> Box:
        error = self.deviations * self.widening * std
        if self._tree is not None:
            near = nearest(self._tree, x, _BIAS_NEIGHBOURS)[1]
            error = np.maximum(error, self.data.bias[near].min(axis=1))
        return Box(mean, error)

    def sides(self, boxes: Box) -> tuple[Array, Array]:
        """How far `boxes` from `predict` really reach below and above their centres."""
        if not isinstance(self.surrogate, Skewed):
            return boxes.error, boxes.error
        below, above = (self.surrogate.shifted(boxes.center, s * boxes.error) for s in (-1, 1))
        return np.abs(boxes.center - below), np.abs(above - boxes.center)

    def enclosing(self, boxes: Box) -> Box:
        """`boxes` from `predict`, made wide enough to hold both of their `sides`."""
        return Box(boxes.center, np.maximum(*self.sides(boxes)))

    def covariance(self, a: Array, b: Array) -> Array:
        """The covariance (outputs, len(a), len(b)) of the errors, in squared half-widths.

        Of a surrogate that gives none, errors are taken to go together only at equal designs.
        """
        factor = self.deviations * self.widening
        if isinstance(self.surrogate, Correlated):
            return factor[:, None, None] ** 2 * self.surrogate.covariance(a, b)
        equal = (a[:, None] == b[None]).all(axis=2)
        return ((factor * self.raw(a)[1]) ** 2).T[:, :, None] * equal
