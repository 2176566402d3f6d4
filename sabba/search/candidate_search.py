"""Optimizing the acquisition: evolution and local solves on the surrogate, at no simulator time."""

from __future__ import annotations

from collections.abc import Callable
from operator import attrgetter

import numpy as np
from scipy.spatial import KDTree

from fidelity.box import Array, Indices
from fronts.band import epsilon_matrix, epsilons
from sabba.problem.region import Region, distinct
from sabba.search import local_search, slack
from sabba.search.candidates import Candidates, Predictor
from sabba.search.front_bounds import SPACING, FrontBounds
from sabba.search.uncovered import deepest_holes
from surrogates.neighbours import nearest

# Fresh designs and generations: in an ordinary iteration, and before a promise is made.
_QUICK, _THOROUGH = (384, 2), (4096, 40)
# The best candidate of each of this many random regions also breeds, to reach far pieces of front.
_NICHES = 48
# The most candidates kept of each front, for each objective past the first, while the band is more
# than a few times too high; and later.
_ELITES = 100, 1000
_CHILDREN = 300
# An end of the front is solved for as readily as a hole of this many tolerances. A thorough search
# solves in holes until this many have proved real.
_END, _IN_VAIN = 3.0, 8
# An integer grid of up to this many designs is predicted whole.
_WHOLE_GRID = 5000


class CandidateSearch:
    """`read` turns candidates into bounds on the front; its scale may change as that clears."""

    def __init__(
        self,
        region: Region,
        predictor: Predictor,
        read: Callable[[Candidates], FrontBounds],
        rng: np.random.Generator,
    ) -> None:
        self._region, self._predictor, self._read, self._rng = region, predictor, read, rng
        self._whole = region.count <= _WHOLE_GRID

    def quickly(self, elites: Array, solves: int) -> FrontBounds:
        """Start from the measured designs and the last iteration's `elites`."""
        region, (fresh, generations) = self._region, _QUICK
        more = region.admit(region.grid()) if self._whole else self._fresh(fresh)
        bounds = self._read(self._extend(self._predictor.measured, np.vstack([elites, more])))
        for _ in range(solves):
            ends, holes = local_search.ends(bounds), local_search.holes(bounds, bounds.expected)
            weights = np.array([*[_END] * len(ends), *(min(w, 2 * _END) for w, _ in holes)]) ** 4
            rays = [*ends, *(ray for _, ray in holes)]
            ray = rays[self._rng.choice(len(rays), p=weights / weights.sum())]
            bounds = self._solve(
                bounds, self._restart(bounds, bounds.expected) if self._rng.random() < 0.3 else ray
            )
        for _ in range(0 if self._whole else generations):
            bounds = self._breed(bounds, self.elites(bounds))
        return bounds

    def thoroughly(self, bounds: FrontBounds) -> FrontBounds:
        """Go on until generations move the optimistic front by far less than is allowed for."""
        if self._whole:
            return bounds
        (fresh, generations), settled = _THOROUGH, 0
        bounds = self._read(self._extend(bounds.candidates, self._fresh(fresh)))
        bounds = self._fill(bounds)
        for _ in range(generations):
            before, bounds = bounds, self._breed(bounds, self.elites(bounds))
            settled = settled + 1 if _moved(before, bounds) < slack.UNSEEN[bounds.m] else 0
            if settled >= 2:
                break
        sparse = bounds.m > 2 or self._predictor.training.data.cheaper
        return self._seek_holes(bounds) if sparse else bounds

    def towards(self, bounds: FrontBounds, score: Callable[[FrontBounds], Array]) -> FrontBounds:
        """Add candidates around those of the highest `score`."""
        for _ in range(0 if self._whole else _QUICK[1]):
            best = np.argsort(-score(bounds), kind="stable")[: _NICHES // 4]
            bounds = self._breed(bounds, best, _CHILDREN // 2)
        return bounds

    def lowest_on(self, bounds: FrontBounds, feet: Array) -> Array:
        """For each ray, the surely feasible design that is expected to come lowest on it.

        Search leaves holes of up to a tolerance between its candidates, which breeding fills.
        """
        for left in range(0 if self._whole else 4 * _QUICK[1], -1, -1):
            rows = bounds.front(bounds.center, bounds.sure & bounds.touches)
            rows, on_ray = np.unique(
                rows[epsilons(feet, bounds.center[rows])[1]], return_inverse=True
            )
            bounds = bounds.of(bounds.candidates[rows])
            if left:
                bounds = self._breed(bounds, np.arange(len(rows)), 3 * len(rows))
        return bounds.candidates.u[on_ray]

    def elites(self, bounds: FrontBounds) -> Indices:
        """The fronts, thinned, and the most promising candidate of each niche."""
        most = _ELITES[1] if bounds.gap < 3 else _ELITES[0] * max(bounds.m - 1, 1)
        fronts = (
            bounds.spread_out(bounds.lower, bounds.optimistic, most),
            bounds.spread_out(bounds.lower, bounds.to_cover, most),
            bounds.spread_out(bounds.center, bounds.expected, most),
            bounds.spread_out(bounds.upper, bounds.pessimistic, most // 2),
        )
        niches = niche_best(bounds.candidates.u, bounds.rank, self._rng)
        return np.unique(np.concatenate([*fronts, niches]))

    def _seek_holes(self, bounds: FrontBounds) -> FrontBounds:
        """Find the points that are covered worst.

        Candidates lie too thinly to hold them on a surface, or between a ladder's few designs.
        """
        picks, worst = self._predictor.reportable, -np.inf
        if len(picks := picks[bounds.sure[picks]]) == 0:
            return self._read(bounds.candidates)
        bounds = self._solve_holes(bounds, picks)
        # Breeding also moves integers, and follows the boxes' corners rather than their centres.
        for _ in range(_THOROUGH[1]):
            rows, depths, _ = deepest_holes(bounds, picks, _NICHES * max(bounds.m - 2, 1) ** 2)
            if len(rows) == 0 or depths.mean() - worst < slack.UNSEEN[1] / 4:
                break
            children = self._children(bounds, rows, _ELITES[1])
            worst, bounds = depths.mean(), bounds.of(self._extend(bounds.candidates, children))
        return self._read(bounds.candidates)

    def _solve_holes(self, bounds: FrontBounds, picks: Indices) -> FrontBounds:
        """Solve the deepest holes, until twice the best gain would not make the next one matter."""
        holes, side = deepest_holes(bounds, picks, 4 * _NICHES), local_search.sides(bounds)[-1]
        paths, matters, gain = [bounds.candidates.u[:0]], bounds.allowed, 0.0
        for k, depth in enumerate(holes.depths):
            if k >= _IN_VAIN and depth + 2 * gain < matters:
                break
            if len(path := self._descend(bounds, holes.ray(bounds, k), side)) == 0:
                break
            found = bounds.of(self._predictor(path))
            reached = -epsilon_matrix(holes.corners[[k]], found.lower[found.required])
            deepest = reached.max(initial=depth)
            matters, gain = max(matters, deepest), max(gain, deepest - depth)
            paths.append(path)
        return bounds.of(self._extend(bounds.candidates, np.vstack(paths)))

    def _fill(self, bounds: FrontBounds) -> FrontBounds:
        """Solve for the ends; then from random starts and in the widest holes, while it gains."""
        for side in local_search.sides(bounds):
            for j in range(bounds.m):
                bounds = self._solve(bounds, local_search.ends(bounds)[j], side)
            # Under a noisy limit the designs to be covered lie apart from all others.
            if side.room:
                for i in bounds.spread_out(bounds.center, bounds.core, _IN_VAIN):
                    ray = bounds.candidates.u[i], bounds.center[i], np.ones(bounds.m, dtype=bool)
                    bounds = self._solve(bounds, ray, side)
                bounds = self._while_it_gains(bounds, _hole, _IN_VAIN, side)
        bounds = self._while_it_gains(bounds, self._restart, 2 * self._region.dimension)
        return self._while_it_gains(bounds, _hole, _IN_VAIN)

    def _while_it_gains(
        self,
        bounds: FrontBounds,
        choose: Callable[[FrontBounds, Indices, list[local_search.Ray]], local_search.Ray | None],
        patience: int,
        side: local_search.Side | None = None,
    ) -> FrontBounds:
        """Solve rays for the expected front; with a `side`, for the one to be covered."""
        front, in_vain = attrgetter("to_cover" if side else "expected"), list[local_search.Ray]()
        for _ in range(2 * _THOROUGH[1]):
            if len(in_vain) >= patience or (ray := choose(bounds, front(bounds), in_vain)) is None:
                break
            before, bounds = bounds, self._solve(bounds, ray, side)
            old, new = (each.center[front(each)] for each in (before, bounds))
            if epsilons(new, old)[0].max(initial=0.0) < SPACING:
                in_vain.append(ray)
        return bounds

    def _restart(self, bounds: FrontBounds, front: Indices, *_: object) -> local_search.Ray:
        """An end, or a ray through the front, from a start that may lie in another basin."""
        rng, rays = self._rng, local_search.ends(bounds)
        start, through, counted = rays[rng.integers(len(rays))]
        if len(front) and rng.random() < 0.5:
            i = rng.choice(bounds.spread_out(bounds.center, front, _NICHES))
            start, through, counted = bounds.candidates.u[i], bounds.center[i], counted | True
        return (
            np.where(rng.random(len(start)) < 0.7, rng.random(len(start)), start),
            through,
            counted,
        )

    def _solve(
        self, bounds: FrontBounds, ray: local_search.Ray, side: local_search.Side | None = None
    ) -> FrontBounds:
        path = self._descend(bounds, ray, side)
        return bounds.of(self._extend(bounds.candidates, path)) if len(path) else bounds

    def _descend(
        self, bounds: FrontBounds, ray: local_search.Ray, side: local_search.Side | None
    ) -> Array:
        """The designs on the way down a ray; none if no variable is continuous."""
        region = self._region
        if not (free := region.least_step == 0).any():
            return np.empty((0, region.dimension))
        # A random start may lie between two integers, or outside the constraints.
        closest = bounds.candidates.u[[np.abs(bounds.candidates.u - ray[0]).sum(axis=1).argmin()]]
        start = region.move(closest, ray[0][None])
        sides = local_search.sides(bounds)
        side = sides[self._rng.integers(len(sides))] if side is None else side
        path = local_search.descend(bounds, (start[0], *ray[1:]), free, side)
        return region.move(start.repeat(len(path), 0), path)

    def _fresh(self, count: int) -> Array:
        """Random designs. Half lie on faces and corners, where fronts often are and data rarely."""
        rng, u = self._rng, self._region.sample(count, self._rng)
        pushed = rng.random(u.shape) < np.maximum(rng.uniform(-1, 1, (len(u), 1)), 0) ** 0.5
        return self._region.move(u, np.where(pushed, u.round(), u))

    def _breed(self, bounds: FrontBounds, rows: Indices, count: int = _CHILDREN) -> FrontBounds:
        return self._read(self._extend(bounds.candidates, self._children(bounds, rows, count)))

    def _children(self, bounds: FrontBounds, rows: Indices, count: int) -> Array:
        rng, region = self._rng, self._region
        elites, d = bounds.candidates.u[rows], region.dimension
        count = int(np.clip(len(rows), count, _ELITES[1]))
        own = np.resize(rng.permutation(len(rows)), count)
        parents, centers = elites[own], bounds.center[rows]
        near = nearest(KDTree(centers), centers, 8)[1]
        mates, others = (
            elites[near[own, rng.integers(near.shape[1], size=count)]] for _ in range(2)
        )
        mates = np.where(rng.random((count, 1)) < 0.7, mates, rng.permutation(parents))
        some = rng.random((count, d)) < rng.random((count, 1)) ** 2
        some[np.arange(count), rng.integers(d, size=count)] = True
        steps = rng.normal(size=(count, d)) * 10 ** rng.uniform(-4, -0.6, (count, 1))
        steps = np.copysign(np.maximum(np.abs(steps), region.least_step), steps)
        moves = [
            parents + steps * some,
            parents + rng.uniform(-0.7, 1, (count, 1)) * (mates - parents),
            # Differences between neighbours run along a narrow valley, or a limit that binds.
            parents + rng.random((count, 1)) * (mates - others),
            np.where(some, mates, parents),
            np.where(some, parents.round(), parents),
        ]
        kind = rng.choice(len(moves), size=count, p=[0.5, 0.25, 0.1, 0.1, 0.05])
        children = region.move(parents, np.array(moves)[kind, np.arange(count)])
        return np.vstack([children, region.neighbours(elites, rng, 4 * count)])

    def _extend(self, candidates: Candidates, u: Array) -> Candidates:
        new = distinct(np.vstack([candidates.u, u]))[len(candidates) :]
        return candidates + self._predictor(new) if len(new) else candidates


def _hole(
    bounds: FrontBounds, front: Indices, in_vain: list[local_search.Ray]
) -> local_search.Ray | None:
    rays = (ray for width, ray in local_search.holes(bounds, front) if width > 3 * SPACING)
    return next((ray for ray in rays if not any(_same(ray, other) for other in in_vain)), None)


def _same(a: local_search.Ray, b: local_search.Ray) -> bool:
    return bool((a[0] == b[0]).all() and np.abs(a[1] - b[1]).max() < SPACING)


def niche_best(u: Array, score: Array | Indices, rng: np.random.Generator) -> Indices:
    """The highest-scoring design nearest to each of some random centres, half of them designs."""
    centres = np.vstack([rng.random((_NICHES // 2, u.shape[1])), rng.choice(u, _NICHES // 2)])
    niche = np.argmin((centres**2).sum(axis=1) - 2 * u @ centres.T, axis=1)
    order = np.argsort(-score, kind="stable")
    return order[np.unique(niche[order], return_index=True)[1]]


def _moved(before: FrontBounds, after: FrontBounds) -> float:
    """How far the optimistic fronts have moved, in tolerances or in heights of a wider band."""
    if len(before.optimistic) == 0 or len(before.pessimistic) == 0:
        return 0.0 if len(after.optimistic) == len(before.optimistic) else np.inf
    ratio, moves = before.scale.tolerance / after.scale.tolerance, [0.0]
    for was, now in ((before.optimistic, after.optimistic), (before.to_cover, after.to_cover)):
        if len(was) and len(now):
            old, new = before.lower[was] * ratio, after.lower[now]
            # A candidate that is on both fronts has not moved.
            lost, gained = old[~np.isin(was, now)], new[~np.isin(now, was)]
            moves.append(-4 * epsilons(lost, new)[0].sum() / len(old))
            moves.append(epsilons(gained, old)[0].max(initial=0.0) / 4)
    return float(max(moves)) / max(after.gap, 1.0)
