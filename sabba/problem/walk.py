"""Random designs in a region that is too thin or too small to hit by chance."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from fidelity.box import Array, Mask
from sabba.problem.constraints import Rows
from sabba.problem.lattice import Lattice
from sabba.problem.polytope import Polytope
from sabba.problem.projection import DIFFERENCE, project

# The walkers, the sweeps that part them from their seeds, and the draws that look for seeds.
_WALKERS, _SWEEPS, _DRAWS = 256, 24, 16_384
# Seeds from a solver. With fewer than half as many seeds, whole pieces of a region may be unseen.
_SOLVES = 16
# A row is flat if it varies over the region by this share of what its terms do.
_FLAT = 1e-3
# Designs that agree to this many places in the unit cube are one.
PLACES = 12


class Walk:
    """An ensemble of random walkers in the region. It depends on the constraints alone.

    Attributes:
        pool: Where the walkers stand. Empty if no design was found.
        flat: The rows that are equalities in effect. A step that breaks one is moved back onto it.
        stuck: Whether the pool may have missed much of the region.
    """

    def __init__(self, rows: Rows) -> None:
        self._rows, self._variables = rows, rows.variables
        self._polytope, self._lattice = Polytope(rows), Lattice(rows)
        self._all_linear = bool(rows.linear.all())
        self._bound = (self._polytope.involves | (not self._all_linear))[rows.variables.free]
        rng = np.random.default_rng(0)
        seeds = self._linear_seeds(rng) if self._all_linear else self._nonlinear_seeds(rng)
        self.pool, self.flat, self.stuck = seeds, rows.equality, False
        if len(seeds) == 0:
            return
        start = seeds[np.arange(_WALKERS) % len(seeds)]
        for _ in range(4):  # A solver's seeds lie at the edge, and what is between them inside.
            between = start + rng.random((_WALKERS, 1)) * (rng.permutation(start) - start)
            start = self._accepted(start, self._variables.snap(between))
        self.flat = flat_rows(rows, np.vstack([seeds, start]))
        self.pool = self._swept(start, _SWEEPS, rng)
        # A polytope has no pieces for a walk to miss.
        if not self._all_linear or self._variables.integer[self._bound].any():
            self.stuck = self._is_stuck(seeds, start)
        # Walkers among few designs look stuck, even if they have seen them all.
        if self.stuck and len(listed := self._listed(rng)):
            self.pool, self.stuck = listed, False

    def _listed(self, rng: np.random.Generator) -> Array:
        """A design for each allowed setting of the constrained variables, if they can be listed."""
        integer = self._variables.integer
        found = self._lattice.listed(self._bound[integer]) if integer[self._bound].all() else None
        if found is None:
            return self.pool[:0]
        u = self._variables.snap(rng.random((len(found), len(integer))))
        u[:, self._bound] = found
        return u[self._rows.allow(u)]

    def _is_stuck(self, seeds: Array, start: Array) -> bool:
        """Walkers that can hardly move have seen it all only if each seed was found again."""
        seeds, start, pool = (u[:, self._bound].round(PLACES) for u in (seeds, start, self.pool))
        roams = (pool != start).any(axis=1).mean() > 1 / 2
        roams &= len(np.unique(pool, axis=0)) > _WALKERS / 4
        once = (np.unique(seeds, axis=0, return_counts=True)[1] == 1).any()
        return bool(len(seeds) < _SOLVES / 2 or (once and not roams))

    def sample(self, count: int, sweeps: int, rng: np.random.Generator) -> Array:
        """`count` designs, some `sweeps` away from the pool."""
        if len(self.pool) == 0 or count == 0:
            return self.pool[:0]
        picked = np.resize(rng.permutation(len(self.pool)), count)
        return self._swept(self.pool[picked], sweeps, rng)

    def _swept(self, u: Array, sweeps: int, rng: np.random.Generator) -> Array:
        integer, log = self._variables.integer[self._bound], self._variables.log[self._bound]
        mixed = integer.any() and not integer.all()
        # A change of the integers moves the continuous variables' polytope, so they must follow.
        follow = self.flat | self._rows.linear
        for _ in range(sweeps):
            if not integer.all():
                u = self._accepted(u, self._polytope.hit_and_run(u, rng), self.flat)
            if integer.any():
                u = self._accepted(u, self._lattice.shuffle(u, rng), follow)
                u = self._accepted(u, self._lattice.slide(u, rng), follow)
            if mixed or log.any() or not self._all_linear:
                u = self._accepted(u, self._jump(u, rng), follow if mixed else self.flat)
        return np.where(self._bound, u, self._variables.snap(rng.random(u.shape)))

    def _jump(self, u: Array, rng: np.random.Generator) -> Array:
        """Differential evolution's step, which takes the region's shape, and noise of any size."""
        along = rng.random((len(u), 1)) * (rng.permutation(u) - rng.permutation(u))
        noise = rng.normal(size=u.shape) * 10 ** rng.uniform(-6, 0, (len(u), 1))
        return self._variables.snap(1 - np.abs(1 - np.abs(u + along + noise)))

    def _accepted(self, u: Array, proposed: Array, onto: Mask | None = None) -> Array:
        proposed = project(self._rows, proposed, self._rows.equality if onto is None else onto)
        return np.where(self._rows.allow(proposed)[:, None], proposed, u)

    def _projected(self, u: Array) -> Array:
        """Those of `u` that can be moved into the region, moved there."""
        every = np.ones_like(self._rows.linear)
        u = project(self._rows, self._lattice.repair(self._variables.snap(u), every), every)
        return u[self._rows.allow(u)]

    def _linear_seeds(self, rng: np.random.Generator) -> Array:
        seeds = self._projected(self._polytope.corners(_SOLVES, rng))
        if (self._variables.log | self._variables.integer)[self._bound].any():
            # Corners in x leave out most decades of a Log variable, and are few among integers.
            return np.vstack([seeds, self._projected(rng.random((_WALKERS, len(self._bound))))])
        return seeds

    def _nonlinear_seeds(self, rng: np.random.Generator) -> Array:
        """Independent finds: by chance, or else by Newton's method, or else without derivatives."""
        rows, variables = self._rows, self._variables
        draws = variables.snap(rng.random((_DRAWS, variables.dimension)))
        if rows.linear_constraints:
            draws = Walk(Rows(rows.linear_constraints, variables)).sample(_DRAWS // 4, 2, rng)
        seeds = draws[self._rows.allow(draws)][:_WALKERS]
        if len(seeds) < _WALKERS / 4:
            seeds = np.vstack([seeds, self._projected(draws[:_WALKERS])])
        if len(seeds) >= _SOLVES or len(draws) == 0:
            return seeds
        sizes = np.nan_to_num(
            np.abs(rows.violations(variables.to_user(draws[:_WALKERS]))), posinf=0
        )
        sizes = np.where(sizes.any(axis=0), sizes.mean(axis=0), 1.0)

        def violation(u: Array) -> float:
            return float((rows.violations(variables.to_user(u[None])) / sizes).max().clip(0, 1e300))

        box = [(0.0, 1.0)] * variables.dimension
        ends = [
            minimize(violation, u, method="Nelder-Mead", bounds=box).x for u in draws[-_SOLVES:]
        ]
        return np.vstack([seeds, self._projected(np.array(ends))])


def flat_rows(rows: Rows, u: Array) -> Mask:
    """The equalities, and the rows that hardly vary over the allowed designs `u`."""
    if len(u) == 0:
        return rows.equality
    values = rows.values(x := rows.variables.to_user(u))
    gradients = rows.gradients(x[:_SOLVES], values[:_SOLVES], DIFFERENCE)
    terms = np.abs(gradients).mean(axis=0) @ np.ptp(x, axis=0)
    with np.errstate(invalid="ignore"):
        return np.asarray(rows.equality | (np.ptp(values, axis=0) <= _FLAT * terms))
