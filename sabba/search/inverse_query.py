"""The designs that the surrogate expects on the front, for realizing a point or a knee."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Box
from sabba.problem.region import Region
from sabba.search.front_bounds import FrontBounds

_PARENTS, _CHILDREN, _GENERATIONS = 8, 200, 4


def inverse_query(bounds: FrontBounds, region: Region, point: Array | None) -> tuple[Array, Box]:
    """The expected front; or, for a minimised `point`, sure designs bred towards its ray."""
    rng = np.random.default_rng(0)
    if point is None:
        found = bounds.candidates[bounds.core if len(bounds.expected) else bounds.optimistic]
        return found.u, found.boxes
    for generation in range(_GENERATIONS + 1):
        # Only a design that the surrogate knows well can be trusted to land near the point.
        error = bounds.error.max(axis=1)
        usual = np.median(error[bounds.pessimistic]) if len(bounds.pessimistic) else np.inf
        fit = bounds.sure if bounds.sure.any() else bounds.candidates.works
        fit = fit & (error <= max(1.0, 1.5 * usual))
        found = bounds.candidates[fit] if fit.any() else bounds.candidates
        if generation < _GENERATIONS:
            behind = ((found.center[:, : bounds.m] - point) / bounds.scale.tolerance).max(axis=1)
            parents = rng.choice(found.u[np.argsort(behind)[:_PARENTS]], _CHILDREN)
            steps = rng.normal(size=parents.shape) * 10 ** rng.uniform(-3.5, -1.5, (_CHILDREN, 1))
            mixed = parents + rng.random((_CHILDREN, 1)) * (rng.permutation(parents) - parents)
            bounds = bounds.of(found + bounds.predictor(region.move(parents, mixed + steps)))
    return found.u, found.boxes
