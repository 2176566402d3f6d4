"""Local solves on the surrogate, which follow a narrow valley or a binding limit to its end.

Each is ROBBO's subproblem: go as far down a ray as the objectives and the limits allow.
"""

from __future__ import annotations

import warnings
from contextlib import suppress
from functools import lru_cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from fidelity.box import Array, Indices, Mask
from sabba.search.front_bounds import FrontBounds

_EVALUATIONS = 40
# The step of central differences in the unit cube. A smaller one would drown in the rounding of a
# process that is fitted to exact data.
_STEP = 1e-3
# The weight of the other objectives at an end of the front, which breaks ties.
_TIE_BREAK = 1e-4
# A solve ends this share of a limited output's usual size inside the limit, so that it is met.
_INSIDE = 1e-4

# A start, the point that the ray passes through, and the objectives that count, all in tolerances.
Ray = tuple[Array, Array, Mask]


class Side(NamedTuple):
    """Limits are held to the `far` side of their boxes or the near one, with margins of `room`."""

    far: bool
    room: float = 0.0


def sides(bounds: FrontBounds) -> list[Side]:
    """Those of the pessimistic front, the optimistic one, and the one to be covered."""
    every = [Side(far=True), Side(far=False), Side(far=False, room=1.0)]
    return every[: 1 + bool(bounds.outputs.limited) + bounds.noisy_limits]


def ends(bounds: FrontBounds) -> list[Ray]:
    """The rays along which each objective is least. With none feasible, from the nearest miss."""
    rows = bounds.expected if len(bounds.expected) else np.array([bounds.feasibility.argmax()])
    best = rows[bounds.center[rows].argmin(axis=0)]
    alone = np.eye(bounds.m, dtype=bool)
    return [(bounds.candidates.u[i], bounds.center[i], alone[j]) for j, i in enumerate(best)]


def holes(bounds: FrontBounds, front: Indices) -> list[tuple[float, Ray]]:
    """The rays between neighbours on a `front`, with their distance; the widest first.

    Each comes twice, to start from either neighbour, since the two may lie in different basins.
    """
    rows = bounds.spread_out(bounds.center, front, 200)
    u, center = bounds.candidates.u[rows], bounds.center[rows]
    tree = minimum_spanning_tree(cdist(center, center, "chebyshev")).tocoo()
    every = np.ones(bounds.m, dtype=bool)
    return [
        (float(tree.data[k]), (u[i], (center[i] + center[j]) / 2, every))
        for k in np.argsort(-tree.data, kind="stable")
        for i, j in permutations((tree.row[k], tree.col[k]))
    ]


def descend(bounds: FrontBounds, ray: Ray, free: Mask, side: Side) -> Array:
    """The designs on the way down a ray, in the variables that are `free`."""
    start, rows, path = ray[0], _Rows(bounds, ray, side), []
    d, steps = int(free.sum()), _STEP * np.eye(len(start))[free]

    @lru_cache(maxsize=1)
    def evaluate(key: bytes) -> tuple[Array, Array, Array]:
        """The room in each row, with its slopes and its curvatures along the variables."""
        u = start.copy()
        u[free] = np.nan_to_num(np.frombuffer(key)).clip(0, 1)
        path.append(u)
        # At a bound, the differences are taken just inside it, and carried out along a parabola.
        inside = u[free].clip(_STEP, 1 - _STEP) - u[free]
        middles = u + steps * (inside / _STEP)[:, None]
        moved = np.flatnonzero(inside)
        room = rows(np.vstack([u, middles + steps, middles - steps, middles[moved]]).clip(0, 1))
        up, down, middle = room[1 : d + 1], room[d + 1 : 2 * d + 1], np.tile(room[0], (d, 1))
        middle[moved] = room[2 * d + 1 :]
        curvature = (up + down - 2 * middle).T / _STEP**2
        return room[0], (up - down).T / (2 * _STEP) - curvature * inside, curvature

    room, _, curvature = evaluate(start[free].tobytes())
    on_ray = np.arange(len(room)) < ray[2].sum()
    # SLSQP starts from a curvature of 1, so the variables are scaled to have it.
    scale = np.sqrt(np.abs(curvature[on_ray]).max(axis=0).clip(1))

    def at(z: Array) -> tuple[Array, Array, Array]:
        return evaluate((start[free] + z[:-1] / scale).tobytes())

    with warnings.catch_warnings(), suppress(StopIteration):
        warnings.simplefilter("ignore", RuntimeWarning)  # SLSQP reports steps that it clips.
        minimize(
            lambda z: (z[-1], np.eye(d + 1)[-1]),
            np.r_[np.zeros(d), -room[on_ray].min()],
            jac=True,
            method="SLSQP",
            bounds=[*(scale[:, None] * ([0, 1] - start[free, None])), (None, None)],
            constraints={
                "type": "ineq",
                "fun": lambda z: at(z)[0] + z[-1] * on_ray,
                "jac": lambda z: np.c_[at(z)[1] / scale, on_ray],
            },
            callback=lambda _: _stop_if(len(path) > _EVALUATIONS),
            options={"maxiter": _EVALUATIONS, "ftol": 1e-3 / rows.size},
        )
    return np.array(path)


class _Rows:
    """The room that designs have under the ray's point in each objective, and under each limit."""

    def __init__(self, bounds: FrontBounds, ray: Ray, side: Side) -> None:
        self._bounds, self._ray, self._side = bounds, ray, side
        front = bounds.center[bounds.expected if len(bounds.expected) else slice(None)]
        self.size = max(float(np.ptp(front, axis=0).max()), 1.0)
        typical = np.maximum(np.median(np.abs(bounds.excess), axis=0), 1.0) * bounds.scale.margins
        room = side.room * bounds.scale.margins * ~bounds.predictor.exact[bounds.m :]
        self._limits = np.r_[bounds.outputs.high - room, -bounds.outputs.low - room]
        self._units = np.tile(typical, 2)

    def __call__(self, u: Array) -> Array:
        bounds, (_, through, counted), m = self._bounds, self._ray, self._bounds.m
        found = bounds.predictor(u)
        behind = (found.center[:, :m] / bounds.scale.tolerance - through) / self.size
        behind += _TIE_BREAK * behind.sum(axis=1, keepdims=True)
        center, below, above = found.center[:, m:], found.below[:, m:], found.above[:, m:]
        if self._side.far:
            values = np.c_[center + above, below - center]
        else:
            values = np.c_[center - below, -center - above]
        room = (self._limits - values) / self._units - _INSIDE
        return np.hstack([-behind[:, counted], room[:, np.isfinite(self._limits)]])


def _stop_if(enough: bool) -> None:
    if enough:
        raise StopIteration
