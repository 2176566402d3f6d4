"""The designs that the surrogate expects on the front, for realizing a point or a knee."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Box
from sabba.problem.region import Region
from sabba.search.candidates import Predictor
from sabba.search.outlook import Outlook

_PARENTS, _CHILDREN, _GENERATIONS = 8, 200, 4


def offers(
    outlook: Outlook, predictor: Predictor, region: Region, point: Array | None
) -> tuple[Array, Box]:
    """The expected front; or, for a minimised `point`, sure designs bred towards its ray."""
    outputs, scale, rng = outlook.outputs, outlook.scale, np.random.default_rng(0)
    if point is None:
        found = outlook.candidates[outlook.core if len(outlook.expected) else outlook.optimistic]
        return found.u, found.boxes
    for generation in range(_GENERATIONS + 1):
        # Only a design that the surrogate knows well can be trusted to land near the point.
        error = outlook.boxes.error.max(axis=1)
        fit = outlook.sure if outlook.sure.any() else outlook.candidates.works
        fit = fit & (
            error
            <= max(
                1.0,
                1.5 * np.median(error[outlook.pessimistic]) if len(outlook.pessimistic) else np.inf,
            )
        )
        found = outlook.candidates[fit] if fit.any() else outlook.candidates
        if generation < _GENERATIONS:
            behind = ((found.boxes.center[:, : outputs.m] - point) / scale.tolerance).max(axis=1)
            parents = rng.choice(found.u[np.argsort(behind)[:_PARENTS]], _CHILDREN)
            steps = rng.normal(size=parents.shape) * 10 ** rng.uniform(-3.5, -1.5, (_CHILDREN, 1))
            mixed = parents + rng.random((_CHILDREN, 1)) * (rng.permutation(parents) - parents)
            outlook = Outlook(
                found + predictor(region.move(parents, mixed + steps)), outputs, scale
            )
    return found.u, found.boxes
