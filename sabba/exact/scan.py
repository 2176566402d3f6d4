"""A search along whole axes, for functions with too many local minima for starts alone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from fidelity.box import Array, Indices

# Points on an axis: three to each of twenty dips. The lowest dips are then followed down.
_POINTS = 64
_DIPS = 24


def scan(
    score: Callable[[Array], float], u: Array, axes: Indices, rng: np.random.Generator
) -> Array:
    """Lower `score` by moving `u` to the best place in [0, 1] on each of `axes` in turn."""
    u, best = u.copy(), score(u)
    for j in rng.permutation(axes):

        def along(t: float, j: int = j) -> float:
            return score(np.r_[u[:j], t, u[j + 1 :]])

        grid = np.r_[0, (np.arange(_POINTS) + rng.uniform(0.1, 0.9)) / _POINTS, 1]
        scores = np.array([along(t) for t in grid])
        found = [(scores.min(), grid[scores.argmin()])]
        dips = 1 + np.flatnonzero((scores[1:-1] < scores[:-2]) & (scores[1:-1] < scores[2:]))
        for i in dips[np.argsort(scores[dips])][:_DIPS]:
            dip = minimize_scalar(
                along,
                bounds=(grid[i - 1], grid[i + 1]),
                method="bounded",
                options={"xatol": 1e-5, "maxiter": 12},
            )
            found.append((dip.fun, dip.x))
        if min(found)[0] < best:
            best, u[j] = min(found)
    return u
