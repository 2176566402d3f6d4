"""What is remembered of a design's replications: enough to merge them and bound a statistic."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np

from fidelity.box import Array, Indices


@dataclass(frozen=True, eq=False)
class Sample:
    """`count` replications of k quantities.

    Attributes:
        mean, low, high: (k,). The mean of equal values is exactly that value.
        at_low, at_high: (k,) How many replications equal `low`, and `high`.
        moments: (order + 1, k) Central moments, in units of `spread` so that none overflows.
        ordered: (k, count) The sorted replications, or (k, 0) where they are not kept.
    """

    count: int
    mean: Array
    low: Array
    high: Array
    at_low: Indices
    at_high: Indices
    moments: Array
    ordered: Array

    @classmethod
    def of(cls, values: Array, order: int = 3, keep: bool = False) -> Sample:
        """Summarise `values` (k, count)."""
        low, high = values.min(axis=1), values.max(axis=1)
        centred = values - low[:, None]
        offset = centred.mean(axis=1)
        centred -= offset[:, None]
        centred /= _unit(high - low)[:, None]
        moments = np.zeros((order + 1, len(values)))
        moments[0], power = 1.0, centred
        for p in range(2, order + 1):
            power = power * centred
            moments[p] = power.mean(axis=1)
        ties = [(values == end[:, None]).sum(axis=1) for end in (low, high)]
        ordered = np.sort(values, axis=1) if keep else np.empty((len(values), 0))
        return cls(values.shape[1], low + offset, low, high, ties[0], ties[1], moments, ordered)

    @classmethod
    def merged(cls, parts: Sequence[Sample]) -> Sample:
        """Pool samples. Only differences of means enter, so a large offset costs no digits."""
        if len(parts) == 1:
            return parts[0]
        counts = np.array([part.count for part in parts])
        means, lows, highs, at_lows, at_highs, moments = (
            np.array([getattr(part, name) for part in parts])
            for name in ("mean", "low", "high", "at_low", "at_high", "moments")
        )
        weights = counts / counts.sum()
        low, high = lows.min(axis=0), highs.max(axis=0)
        unit = _unit(high - low)
        offset = weights @ (means - means[0])
        powers = np.arange(moments.shape[1])[:, None, None]
        shifts = ((means - means[0] - offset) / unit) ** powers
        own = moments.transpose(1, 0, 2) * ((highs - lows) / unit) ** powers
        pooled = np.zeros_like(moments[0])
        pooled[0] = 1.0
        for p in range(2, len(pooled)):
            pooled[p] = weights @ sum(comb(p, i) * own[i] * shifts[p - i] for i in range(p + 1))
        ordered = np.sort(np.hstack([part.ordered for part in parts]), axis=1)
        at_low = (at_lows * (lows == low)).sum(axis=0)
        at_high = (at_highs * (highs == high)).sum(axis=0)
        return cls(
            int(counts.sum()), means[0] + offset, low, high, at_low, at_high, pooled, ordered
        )

    @property
    def spread(self) -> Array:
        return self.high - self.low

    @property
    def deviation(self) -> Array:
        """The standard deviation, with Bessel's correction."""
        return self.spread * np.sqrt(self.moments[2] * self.count / (self.count - 1))

    @property
    def exceptions(self) -> Indices:
        """How many replications differ from the more common of the two extremes."""
        return self.count - np.maximum(self.at_low, self.at_high)

    def standardized(self, p: int) -> Array:
        """Skewness for p = 3, kurtosis for p = 4, and so on; 0 for equal values."""
        return self.moments[p] / _unit(self.moments[2]) ** (p / 2)

    def to_data(self) -> dict[str, Any]:
        return dict(vars(self))


def _unit(scale: Array) -> Array:
    return np.where(scale > 0, scale, 1.0)
