"""Where designs may lie: the unit cube, its integers, and the constraints on x."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from fidelity.box import Array, Mask
from sabba.problem.definition import Problem

# Samples drawn, and then local searches started, before the constraints count as too tight.
_DRAWS = 16
# Moving onto an equality: the most steps, and the finite difference in the unit cube.
_NEWTON_STEPS, _STEP = 12, 1e-7
_BISECTIONS = 4
_WALK_STEPS = 20
_NO_DESIGN = (
    "no design was found that meets the constraints within the variables' bounds; check "
    "constraints, or narrow the bounds to where they can hold"
)


class Region:
    """Draws and moves designs in the unit cube so that each meets the problem's constraints."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._variables = problem, problem.variables
        self.dimension, self.count = problem.variables.dimension, problem.variables.count
        self.least_step = problem.variables.least_step
        self._has_equalities = any(np.any(np.equal(c.lb, c.ub)) for c in problem.constraints)

    def allows(self, u: Array) -> Mask:
        if not self._problem.constraints:
            return np.ones(len(u), dtype=bool)
        return self._problem.violations(self._variables.to_user(u)).max(axis=1) <= 0

    def spread(self, count: int, rng: np.random.Generator) -> Array:
        """Up to `count` distinct designs, spread evenly. Fewer come only if no more exist."""
        if self._variables.count <= 4 * count:
            grid = self._variables.grid()
            if not (allowed := self.allows(grid)).any():
                raise ValueError(_NO_DESIGN)
            return rng.permutation(grid[allowed])[:count]
        from scipy.stats import qmc  # Slow to import, and no worker needs it.

        sobol = qmc.Sobol(self.dimension, rng=rng)
        found = np.empty((0, self.dimension))
        for _ in range(_DRAWS):
            found = distinct(np.vstack([found, self.admit(sobol.random(2 ** count.bit_length()))]))
            if len(found) >= count:
                return found[:count]
        return self._walk(found if len(found) else self._solve(rng), count, rng)

    def admit(self, u: Array) -> Array:
        """Those of `u` that meet the constraints, once snapped and moved onto any equalities."""
        u = self.settle(u)
        return u[self.allows(u)]

    def move(self, parents: Array, children: Array) -> Array:
        """Children that meet the constraints; any other is drawn back towards its parent."""
        children = self.settle(children)
        outside = ~self.allows(children)
        if outside.any():
            inner, outer = parents[outside], children[outside]
            for _ in range(_BISECTIONS):
                middle = self.settle(0.5 * (inner + outer))
                allowed = self.allows(middle)[:, None]
                inner, outer = np.where(allowed, middle, inner), np.where(allowed, outer, middle)
            children[outside] = inner
        return children

    def settle(self, u: Array) -> Array:
        """Snap designs into the cube and onto its integers, and move them onto any equalities."""
        u = self._variables.snap(u)
        if not self._has_equalities or len(u) == 0:
            return u
        # Gauss-Newton steps of least length, in the continuous variables that have room to move.
        todo = np.arange(len(u))
        for _ in range(_NEWTON_STEPS):
            residual = self._residuals(u[todo])
            unsolved = np.abs(residual).max(axis=1) > 1e-12
            todo, residual = todo[unsolved], residual[unsolved]
            if len(todo) == 0:
                break
            at = u[todo]
            jacobian = np.zeros((*residual.shape, self.dimension))
            for i in np.flatnonzero(~self._variables.integer):
                nudge = np.where(at[:, [i]] > 0.5, -_STEP, _STEP)
                moved = at + nudge * np.eye(self.dimension)[i]
                jacobian[:, :, i] = (self._residuals(moved) - residual) / nudge
            for _ in range(2):
                step = -np.einsum("nij,nj->ni", np.linalg.pinv(jacobian), residual)
                jacobian *= ~((at <= 0) & (step < 0) | (at >= 1) & (step > 0))[:, None]
            u[todo] = np.clip(at + step, 0, 1)
        return u

    def _residuals(self, u: Array) -> Array:
        return np.nan_to_num(self._problem.equality_residuals(self._variables.to_user(u)))

    def _solve(self, rng: np.random.Generator) -> Array:
        """Designs in a region too small to hit by chance, by minimising the violation."""

        def violation(u: Array) -> float:
            return float(self._problem.violations(self._variables.to_user(u[None])).max())

        box = [(0.0, 1.0)] * self.dimension
        starts = rng.random((_DRAWS, self.dimension))
        found = self.admit(
            np.array([minimize(violation, s, method="Nelder-Mead", bounds=box).x for s in starts])
        )
        if len(found) == 0:
            raise ValueError(_NO_DESIGN)
        return found

    def _walk(self, seeds: Array, count: int, rng: np.random.Generator) -> Array:
        """Spread from `seeds` by random walks that stay within the constraints."""
        u = seeds[np.arange(count) % len(seeds)]
        for _ in range(_WALK_STEPS):
            steps = rng.normal(size=u.shape) * 10 ** rng.uniform(-3, 0, (count, 1))
            u = self.move(u, u + steps + 0.5 * (rng.permutation(u) - rng.permutation(u)))
        return distinct(u)


def distinct(u: Array) -> Array:
    """The rows of `u` without repeats, in their order."""
    rows = np.ascontiguousarray(u + 0.0).view(f"V{u.shape[1] * u.itemsize}")
    return u[np.sort(np.unique(rows.ravel(), return_index=True)[1])]
