"""SPO and the corrected MSPO, as the BRS paper's Section 3 gives them.

Both take the three individual minima as normalised points `minima` (3, 3), where the front's
`ideal` point is at 0 and ``ideal + extent`` at 1. They give boundary shots, then interior.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import linprog

from fidelity.box import Array
from fronts.rays import Effort, Ray, RaySolver, Shot, shoot

_PAIRS = ((0, 1), (1, 2), (0, 2))
# MSPO's directions may have a part of zero, which would leave an objective no room at all.
_LEAST_SLANT = 1e-6


class _Space:
    """Rays in normalised coordinates."""

    def __init__(self, solver: RaySolver, ideal: Array, extent: Array) -> None:
        self._solver, self._ideal, self._extent = solver, ideal, extent

    def shoot(self, origin: Array, direction: Array, pair: tuple[int, int] | None = None) -> Shot:
        """With a `pair`, the ray is shot in those two objectives alone."""
        used = np.isin(np.arange(3), pair or (0, 1, 2))
        ray = Ray.through(
            np.where(used, self._ideal + origin * self._extent, np.inf),
            used * np.maximum(direction, _LEAST_SLANT) * self._extent,
            self._extent,
        )
        if pair is None:
            return shoot(self._solver, ray)
        return shoot(self._solver, ray.with_tie_break(), Effort.GLOBAL)

    def point(self, shot: Shot) -> Array:
        if shot.sample is None:
            raise RuntimeError(f"the boundary ray through {shot.ray.origin} could not be solved")
        return (shot.sample.values - self._ideal) / self._extent


def spo(
    solver: RaySolver, minima: Array, ideal: Array, extent: Array, divisions: int
) -> tuple[list[Shot], list[Shot]]:
    """Successive Pareto Optimization, on the weights that are multiples of 1 / `divisions`.

    Each interior ray starts at a blend of boundary points. A linear program picks the blend that
    has the ray's weights and draws on the nearest boundary weights.
    """
    space, ones = _Space(solver, ideal, extent), np.ones(3)
    edge, weights, points = [], list(np.eye(3)), list(minima)
    for i, j in _PAIRS:
        for weight in np.linspace(np.eye(3)[i], np.eye(3)[j], divisions + 1)[1:-1]:
            edge.append(space.shoot(weight @ minima, ones, (i, j)))
            weights.append(weight)
            points.append(space.point(edge[-1]))
    known, interior = np.array(weights), []
    for a in range(1, divisions):
        for b in range(1, divisions - a):
            weight = np.array([a, b, divisions - a - b]) / divisions
            distance = np.linalg.norm(known - weight, axis=1)
            blend = linprog(distance, A_eq=known.T, b_eq=weight).x
            interior.append(space.shoot(blend @ np.array(points), ones))
    return edge, interior


def mspo(
    solver: RaySolver, minima: Array, ideal: Array, extent: Array, count: int
) -> tuple[list[Shot], list[Shot]]:
    """Algorithm 1 with the original beta and the corrected xi, from the ideal point.

    `count` is its N, the number of samples from the first minimum to the second.
    """
    space = _Space(solver, ideal, extent)
    angles = [_angle(minima[i], minima[j]) for i, j in _PAIRS]
    share = round((count - 1) * angles[1] / (angles[1] + angles[2]))
    edge, arcs = [], []
    for (i, j), n in zip(_PAIRS, (count, share + 1, count - share), strict=True):
        shots = [space.shoot(np.zeros(3), d, (i, j)) for d in _fan(minima[i], minima[j], n)]
        edge += shots
        arcs.append([space.point(shot) for shot in shots])
    step, interior = math.pi / 2 / (count - 1), []
    for a, b in zip(arcs[0], [*arcs[1][::-1], minima[2], *arcs[2]], strict=False):
        origin = np.minimum(a, b)
        n = math.ceil(_angle(a - origin, b - origin) / step) + 2
        interior += [space.shoot(origin, d) for d in _fan(a - origin, b - origin, n)]
    return edge, interior


def _fan(first: Array, second: Array, count: int) -> Array:
    """The directions strictly between two, of `count` in all, starting beside the `second`."""
    shares = np.sin(np.linspace(0, math.pi / 2, count)[1:-1, None]) ** 2
    return shares * first + (1 - shares) * second


def _angle(a: Array, b: Array) -> float:
    return float(np.arctan2(np.linalg.norm(np.cross(a, b)), a @ b))
