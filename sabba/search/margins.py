"""Narrows the default margin of a noisy limit that would cost the front more than its tolerance.

That margin starts as a share of the output's spread, which says nothing of what it costs.
"""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Mask
from fronts.band import epsilons
from sabba.search.front_bounds import FrontBounds

# No margin is narrowed under this share of one replication's deviation. Showing that a design
# meets its limit then takes a few thousand replications.
_NARROWEST = 0.2


def narrowing(bounds: FrontBounds, default: Mask) -> Array:
    """The factor on each margin, at most 1. Only the `default` ones change."""
    noise, front, same = bounds.predictor.training.noise, bounds.core, np.ones(len(default))
    if noise is None or not default.any() or len(front) == 0:
        return same
    roomy = bounds.front_with_room(1.0)
    price = epsilons(bounds.center[front], bounds.center[roomy])[0]
    if len(lost := front[price > 1]) == 0:
        return same
    deviation = np.sqrt(noise.predict(bounds.candidates.u[lost])[:, bounds.m :])
    least = _NARROWEST * np.median(deviation, axis=0) / bounds.scale.margins
    binds = (bounds.excess[lost] > -1).any(axis=0) & ~bounds.predictor.exact[bounds.m :]
    # The price is about in proportion to the margin, until that cuts off a piece of the front.
    wanted = np.maximum(max(0.5 / price.max(), 0.25), least)
    return np.where(default & binds & (least > 0) & (least < 0.75), wanted, same)
