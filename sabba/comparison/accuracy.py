"""How far a run's front lies from a reference front, in shares of that front's extent."""

from __future__ import annotations

from typing import Any

import numpy as np

from fidelity.box import Array
from fidelity.dominance import pareto_mask
from fronts.indicators import epsilon, hypervolume, staircase_hausdorff
from sabba.problem.outputs import Outputs
from sabba.result import Result

INDICATORS = ("hausdorff", "epsilon", "hypervolume")
# The usual corner of a hypervolume, a tenth beyond the nadir, lets the front's ends count.
_CORNER = 1.1


class Reference:
    """A front (n, objectives) in the user's units and signs, or the `Result` of a finer run."""

    def __init__(self, front: Any, outputs: Outputs) -> None:
        try:
            points = np.array(front.values if isinstance(front, Result) else front, dtype=float)
        except (TypeError, ValueError):
            points = np.empty(0)
        if points.ndim != 2 or points.shape[1] != outputs.m or len(points) == 0:
            came = f"shape {points.shape}" if points.size else repr(front)[:100]
            raise ValueError(
                f"reference must hold points of the front, one in each row, with {outputs.m} "
                f"columns for {', '.join(outputs.objectives)}; got {came}"
            )
        if not np.isfinite(points).all():
            raise ValueError("reference holds a number that is not finite; leave that row out")
        points = outputs.flip(points)
        points = points[pareto_mask(points) & outputs.of_interest(points, points)]
        if len(points) == 0:
            raise ValueError("reference has no point of the front in the region of interest")
        self._ideal, extent = points.min(axis=0), np.ptp(points, axis=0)
        self._unit = np.where(extent > 0, extent, 1.0)
        self._front, self._corner = self._scaled(points), np.full(outputs.m, _CORNER)
        self._volume = hypervolume(self._front, self._corner)

    def indicators(self, centers: Array, corners: Array) -> tuple[float, float, float]:
        """Of minimised centres and worst corners. A lucky centre cannot flatter the last two."""
        centers, corners = self._scaled(centers), self._scaled(corners)
        return (
            staircase_hausdorff(centers, self._front),
            epsilon(corners, self._front),
            hypervolume(corners, self._corner) / self._volume,
        )

    def _scaled(self, points: Array) -> Array:
        return (points - self._ideal) / self._unit
