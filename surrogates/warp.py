"""A monotone map of an output, under which one stationary process can describe it.

With t the output scaled to [0, 1] over the values seen, the map is log(t + a) - log(1 - t + b), and
goes on straight beyond them. A small `a` makes it a logarithm, for steep sides and poles; a small
`b` mirrors that, for wells in a plateau; both make a logit, for probabilities; and neither, a line.
The likelihood chooses them (Snelson, Rasmussen and Ghahramani, Warped Gaussian Processes).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from fidelity.box import Array, Mask
from surrogates.protocol import DEVIATIONS, Observations


@dataclass(frozen=True)
class Warp:
    """The values seen run from `low` over `width`. Without `a` and `b` the map only scales them."""

    low: float
    width: float
    a: float | None = None
    b: float | None = None

    def __call__(self, y: Array) -> Array:
        t = (y - self.low) / self.width
        if self.a is None or self.b is None:
            return t
        inside = t.clip(0, 1)
        curve = np.log(inside + self.a) - np.log(1 - inside + self.b)
        return curve + (t - inside) * self.width * self.slope(y)

    @property
    def flattens_low_end(self) -> bool:
        return self.a is not None and self.b is not None and self.b < self.a

    def slope(self, y: Array) -> Array:
        if self.a is None or self.b is None:
            return np.full(np.shape(y), 1 / self.width)
        inside = ((y - self.low) / self.width).clip(0, 1)
        return (1 / (inside + self.a) + 1 / (1 - inside + self.b)) / self.width

    def inverse(self, z: Array) -> Array:
        if self.a is None or self.b is None:
            return self.low + self.width * z
        inside = z.clip(np.log(self.a / (1 + self.b)), np.log((1 + self.a) / self.b))
        y = self.low + self.width * ((1 + self.a + self.b) * expit(inside) - self.a)
        return y + (z - inside) / self.slope(y)

    def by_offsets(self, z: Array) -> Array:
        """(n, 2): the map's derivatives by log a and log b, where it gives `z`."""
        assert self.a is not None and self.b is not None
        t = ((self.inverse(z) - self.low) / self.width).clip(0, 1)
        return np.c_[self.a / (t + self.a), -self.b / (1 - t + self.b)]

    def shifted(self, y: Array, offset: Array) -> Array:
        """Where a step that the tangent at `y` makes `offset` long really ends."""
        return y + offset if self.a is None else self.inverse(self(y) + offset * self.slope(y))

    def latent(self, data: Observations, fitted: Array | None = None) -> Observations:
        """One output's boxes under the map, taken as straight around the `fitted` values.

        Around the measured values, a box's luck would set its weight, and so bias the fit.
        """
        y = about = data.values
        if fitted is not None:
            error = DEVIATIONS * np.sqrt(data.variance)
            about = np.clip(fitted[:, None], y - error, y + error)
        slope = self.slope(about)
        values = self(about) + slope * (y - about)
        return Observations(data.x, values, slope * data.std, slope * data.bias, (), data.shared)


def scaling(data: Observations) -> Warp:
    """The straight map of one output's values to [0, 1]."""
    y = data.values
    return Warp(float(y.min()), float(np.ptp(y) or np.sqrt(data.variance.max())) or 1.0)


def lowest(values: Array) -> Mask:
    """The values that tie with the least of their column, to within rounding."""
    return np.asarray(values - values.min(axis=0) <= 4 * np.spacing(np.abs(values).max(axis=0)))


def least_offsets(data: Observations) -> Array:
    """The least `a` and `b` for one output.

    The map must be nearly straight across the noise at each end, and across the last few distinct
    values: the likelihood grows without bound as a pole nears one of them. Each exact value that
    ties at the low end adds to that pull, so each adds a value to span. Ties at the high end are a
    plateau, whose faintest dents show where the wells are.
    """
    y, noise, least = data.values[:, 0], np.sqrt(data.variance[:, 0]), []
    for values in (y, -y):
        apart, tied = values - values.min(), lowest(values)
        count = tied.sum() if values is y and not noise.any() else 1
        spanned = np.unique(apart[~tied])[: count + 1]
        at_end = noise[values <= np.quantile(values, 0.25)]
        least.append(max(spanned.max(initial=0.0), DEVIATIONS * np.quantile(at_end, 0.25)))
    return np.maximum(np.array(least) / scaling(data).width, 1e-12)
