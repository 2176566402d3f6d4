"""A true front, held as the designs that attain it, and the searches that make it more exact.

Every point is the true value of a feasible design. So a reference can trail the true front, and
never leads it: a point that a result misses is a proof, and a point that the reference lacks is
searched for before it counts against a result.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.stats import qmc

from fidelity.box import Array, Indices, Mask
from fidelity.dominance import pareto_mask
from fronts.band import epsilons

# A gain under this share of the extent is rounding. Keeping it would let a design that is far
# worse in one objective stay on the front, and stretch its extent.
RESOLUTION = 1e-5
# Limits are met up to this, since a batch and a single design may round differently.
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Space:
    """A `function` of designs within `bounds` (d, 2): `m` objectives, then the limited outputs.

    No output may exceed its entry of `caps`. `smooth` says that gradients help, and `listed` that
    the designs of a reference are all that can be optimal, so that nothing is searched for.
    """

    function: Callable[[Array], Array]
    bounds: Array
    m: int
    caps: Array
    integers: tuple[int, ...] = ()
    smooth: bool = True
    listed: bool = False

    def meets(self, outputs: Array) -> Mask:
        room = ROUNDING * np.maximum(1, np.abs(self.caps))
        return (np.isfinite(outputs) & (outputs <= self.caps + room)).all(axis=-1)

    def inside(self, x: Array) -> Array:
        x = np.clip(x, *self.bounds.T)
        x[..., self.integers] = x[..., self.integers].round()
        return x

    def spread(self, power: int, rng: np.random.Generator) -> Array:
        unit = qmc.Sobol(len(self.bounds), rng=rng).random_base2(power)
        return self.inside(qmc.scale(unit, *self.bounds.T))

    def mutated(self, x: Array, rng: np.random.Generator) -> Array:
        """Steps of every size from 1e-5 to a third of the range, in some of the variables."""
        size = 10 ** rng.uniform(-5, -0.5, (*x.shape[:-1], 1))
        moved = rng.random(x.shape) < rng.uniform(0.2, 1.2, size.shape)
        steps = moved * size * rng.standard_normal(x.shape)
        return self.inside(x + steps * np.ptp(self.bounds, axis=1))

    def solve(self, start: Array, point: Array, unit: Array) -> Array:
        """The design lowest on the ray from `point` along `unit`, by SLSQP from `start`."""
        low, width = self.bounds[:, 0], np.ptp(self.bounds, axis=1)
        free = np.setdiff1d(np.arange(len(low)), self.integers)
        capped = np.flatnonzero(np.isfinite(self.caps))

        def design(u: Array) -> Array:
            x = np.broadcast_to(start, (*u.shape[:-1], len(start))).copy()
            x[..., free] = low[free] + u * width[free]
            return x

        @lru_cache(1)
        def linearised(*u: float) -> tuple[Array, Array]:
            steps = np.where(np.array(u) < 0.5, 1e-8, -1e-8)
            y = self.function(design(u + np.vstack([0 * steps, np.diag(steps)])))
            y = np.c_[(y[:, : self.m] - point) / unit, y[:, capped] - self.caps[capped]]
            y = np.nan_to_num(y, nan=1e9, posinf=1e9)
            return y[0], (y[1:] - y[0]).T / steps

        first = ((start - low) / width)[free]
        y, slopes = linearised(*first)
        objective = np.arange(len(y)) < self.m
        scale = np.where(objective, 1, np.linalg.norm(slopes, axis=1) + 1e-9)

        def height(z: Array) -> tuple[float, Array]:
            y, slopes = linearised(*z[:-1])
            tilt = RESOLUTION * objective
            return z[-1] + tilt @ y, np.r_[tilt @ slopes, 1]

        below = {
            "type": "ineq",
            "fun": lambda z: objective * z[-1] - linearised(*z[:-1])[0] / scale - 1e-9,
            "jac": lambda z: np.c_[-linearised(*z[:-1])[1] / scale[:, None], objective],
        }
        found = minimize(
            height,
            np.r_[first, y[: self.m].max()],
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(free) + [(None, None)],
            constraints=below,
            options={"ftol": 1e-11, "maxiter": 40},
        )
        return self.inside(design(found.x[:-1]))

    def climb(self, starts: Array, loss: Callable[[Array], Array]) -> Array:
        """Lower the `loss` of objectives (starts, trials, m) from each start, without gradients."""
        rng, best, rows = np.random.default_rng(0), starts, np.arange(len(starts))
        for _ in range(25):
            trials = self.mutated(np.repeat(best[:, None], 24, axis=1), rng)
            trials[:, 0] = best
            outputs = self.function(trials.reshape(-1, best.shape[1])).reshape(len(best), 24, -1)
            met = self.meets(outputs)
            losses = loss(np.where(met[..., None], outputs, 0)[..., : self.m])
            best = trials[rows, np.where(met, losses, np.inf).argmin(axis=1)]
        return best


@dataclass(frozen=True, eq=False)
class Reference:
    """Feasible `designs` that do not dominate each other, and their objectives, `values`."""

    space: Space
    designs: Array
    values: Array

    @classmethod
    def of(cls, space: Space, designs: Array) -> Reference:
        outputs = space.function(designs)
        kept = np.flatnonzero(space.meets(outputs))
        kept = kept[pareto_mask(outputs[kept, : space.m])]
        values, first = np.unique(outputs[kept, : space.m], axis=0, return_index=True)
        return cls(space, designs[kept[first]], values)

    @property
    def extent(self) -> Array:
        """Of a front with no extent in an objective, 1."""
        extent = np.ptp(self.values, axis=0)
        return np.where(extent > 0, extent, 1.0)

    def including(self, designs: Array, gain: float = RESOLUTION) -> Reference:
        """With those of `designs` that lead the front by over `gain`, a share of its extent."""
        if len(designs) == 0 or len((new := Reference.of(self.space, designs)).values) == 0:
            return self
        if len(self.values) == 0:
            return new
        leads = epsilons(new.values / self.extent, self.values / self.extent)[0] > gain
        return self._joined(new._at(leads))

    def towards(self, points: Array, unit: Array, starts: Array | None = None) -> Reference:
        """With the best designs found on the rays through `points` (k, m), along `unit`.

        Each search begins at its row of `starts`, or else at the best design known on its ray.
        """
        if self.space.listed or len(points) == 0:
            return self
        unit = unit * (self.extent / unit).mean()
        if starts is None:
            starts = self.designs[epsilons(points / unit, self.values / unit)[1]]

        def height(values: Array) -> Array:
            above = (values - points[:, None]) / unit
            return above.max(axis=2) + RESOLUTION * above.sum(axis=2)

        found = self.space.climb(starts, height)
        if self.space.smooth:
            solved = [self.space.solve(x, p, unit) for x, p in zip(found, points, strict=True)]
            found = np.vstack([found, solved])
        return self.including(found)

    def insisting(self, point: Array, unit: Array) -> Reference:
        """As `towards` one point, from designs near it and far from it."""
        order = np.argsort(((self.values - point) / unit).max(axis=1))
        starts = self.designs[order[np.geomspace(1, len(order), 16).astype(int) - 1]]
        return self.towards(np.tile(point, (len(starts), 1)), unit, starts)

    def seeking(self, gain: Callable[[Array], Array]) -> Reference:
        """With the designs found where `gain`, a function of objectives (n, m), is greatest."""
        if self.space.listed or len(self.values) == 0:
            return self
        starts = self.designs[np.argsort(-gain(self.values))[:16]]
        m = self.space.m
        found = self.space.climb(starts, lambda y: -gain(y.reshape(-1, m)).reshape(y.shape[:2]))
        return self.including(found)

    def evolved(self, generations: int, points: int, rng: np.random.Generator) -> Reference:
        """Breed from neighbours, most where the front is sparse, and keep about `points`."""
        if len(self.values) == 0:
            return self
        found = self
        for _ in range(generations):
            x, y = found.designs, found.values / found.extent
            apart, near = KDTree(y).query(y, k=range(1, min(len(y), 7) + 1))
            chances = apart[:, -1].clip(1e-9, 0.05)
            parents = rng.choice(len(y), points, p=chances / chances.sum())
            parents[: points // 10] = rng.choice(y.argmin(axis=0), points // 10)
            mates = near[parents, rng.integers(near.shape[1], size=points)]
            mates = np.where(rng.random(points) < 0.2, rng.integers(len(y), size=points), mates)
            crossed = x[parents] + rng.uniform(-1, 1, (points, 1)) * (x[mates] - x[parents])
            mutants = self.space.mutated(x[parents], rng)
            brood = np.where(rng.random((points, 1)) < 0.4, self.space.inside(crossed), mutants)
            found = found._joined(Reference.of(self.space, brood)).thinned(points)
        return found

    def thinned(self, points: int) -> Reference:
        """The best in each cell of a grid that holds about `points`, and each objective's best."""
        y = (self.values - self.values.min(axis=0)) / self.extent
        y = y + RESOLUTION * y.sum(axis=1, keepdims=True)
        order = np.flatnonzero(pareto_mask(y))
        order = order[np.argsort(y[order].sum(axis=1))]
        m = self.space.m
        side = (points / 2) ** (1 / (m - 1))
        cells = np.floor(y[order] * side) @ (int(side) + 2.0) ** np.arange(m)
        kept = order[np.unique(cells, return_index=True)[1]]
        return self._at(np.union1d(kept, y.argmin(axis=0)))

    def solved_in(self, space: Space, rays: int) -> Array:
        """Designs of `space`, solved for on about `rays` through this front and past its ends."""
        some, extent = self.thinned(rays), self.extent
        ends = some.values.argmin(axis=0)
        starts = np.vstack([some.designs, some.designs[ends]])
        points = np.vstack([some.values, some.values[ends] - np.diag(extent)])
        return np.array([space.solve(x, p, extent) for x, p in zip(starts, points, strict=True)])

    def within(self, caps: Array) -> Reference:
        """The front under tighter `caps`, searched for from this one."""
        space, m = replace(self.space, caps=caps), self.space.m
        if space.listed or (caps[m:] == self.space.caps[m:]).all():
            return Reference.of(space, self.designs)
        rays = 60 if m == 2 else 200
        solved = [self.solved_in(space, rays)] if space.smooth else []
        found = trace(space, np.vstack([self.designs, *solved]), rays=rays, generations=8)
        # Thinned to the usual 2,000 points, a curve can trail by a thousandth of its extent.
        return found.evolved(4, 8000, np.random.default_rng(0))

    def _at(self, rows: Indices | Mask) -> Reference:
        return Reference(self.space, self.designs[rows], self.values[rows])

    def _joined(self, other: Reference) -> Reference:
        values = np.vstack([self.values, other.values])
        both = Reference(self.space, np.vstack([self.designs, other.designs]), values)
        kept = np.flatnonzero(pareto_mask(values))
        return both._at(kept[np.argsort(values[kept, 0], kind="stable")])


def trace(
    space: Space,
    known: Array | None = None,
    *,
    cover: int = 14,
    restarts: int = 0,
    rays: int = 60,
    generations: int = 15,
    points: int = 2000,
) -> Reference:
    """Find the front, from `known` designs and 2 ** `cover` spread ones.

    Evolution, for `generations` at a time, takes turns with SLSQP on `rays`. SLSQP also starts
    `restarts` times from designs far from the front, to find other basins.
    """
    rng = np.random.default_rng(0)
    spread = space.spread(cover, rng)
    found = Reference.of(space, spread if known is None else np.vstack([known, spread]))
    if len(found.values) == 0:
        return found
    found = found.evolved(generations, points, rng)
    if space.smooth:
        solved = [_restart(found, spread, rng) for _ in range(restarts)]
        found = found.including(np.array(solved), gain=0)
        found = found.including(found.solved_in(space, rays), gain=0)
    found = found.evolved(generations, points, rng)
    if space.smooth:
        found = found.including(found.solved_in(space, rays), gain=0)
    return found.evolved(generations, points, rng)


def _restart(found: Reference, spread: Array, rng: np.random.Generator) -> Array:
    """Solve a random ray, which may pass beyond the front's ends, from the best of a few starts."""
    point = rng.choice(found.values) + 0.3 * found.extent * rng.normal(size=found.space.m)
    starts = rng.choice(spread, 32)
    above = (found.space.function(starts)[:, : found.space.m] - point) / found.extent
    return found.space.solve(starts[above.max(axis=1).argmin()], point, found.extent)
