"""Where designs may lie: the unit cube, its integers, and the constraints on x."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from fidelity.box import Array, Indices, Mask
from sabba.problem.definition import Problem
from sabba.problem.lattice import Lattice
from sabba.problem.projection import clip_segments, project
from sabba.problem.walk import PLACES, Walk, flat_rows

# A region with less than this share of a pilot sample is walked in; a larger one is drawn from.
_NARROW, _PILOT = 0.05, 512
# `spread` picks from at least this many designs, and orders at most a quarter as many.
_CANDIDATES = 1024
# Sweeps of the walk behind `spread`, and behind the quicker `sample`.
_SWEEPS, _QUICK_SWEEPS = 8, 2
_DRAWS, _BISECTIONS = 16, 4
_NO_DESIGN = (
    "no design was found that meets the constraints within the variables' bounds; check "
    "constraints, or narrow the bounds to where they can hold"
)


class Region:
    """Draws and moves designs in the unit cube so that each meets the problem's constraints.

    Attributes:
        clustered: Whether the last `spread` may have missed much of the region.
    """

    def __init__(self, problem: Problem) -> None:
        self._variables, self._rows = problem.variables, problem.constraint_rows
        self._constrained, self._lattice = len(self._rows.low) > 0, Lattice(self._rows)
        self.dimension, self.count = problem.variables.dimension, problem.variables.count
        self.least_step = problem.variables.least_step
        self.clustered = False

    def allows(self, u: Array) -> Mask:
        if not self._constrained:
            return np.ones(len(u), dtype=bool)
        return self._rows.allow(u)

    def spread(self, count: int, rng: np.random.Generator) -> Array:
        """Up to `count` distinct designs, spread evenly, as are the first few of them.

        Fewer come only if no more were found. The first have every value of each unordered
        choice that the constraints allow, even if that takes more than `count`.
        """
        found = self._spread(count, rng)
        return self._with_every_value(found, count, rng) if self._variables.unordered else found

    def _spread(self, count: int, rng: np.random.Generator) -> Array:
        self.clustered = False
        listed = self._allowed(self._variables.grid()) if self.count <= 4 * count else self._listed
        if listed is not None:
            found = rng.permutation(listed)
            if count == self.count and len(found):  # The whole grid is asked for, to draw from.
                return found
            found = found[: count + _CANDIDATES]
        elif self._share > 0.5 and not self._rows.equality.any():
            return self._sobol(count, rng)[:count]
        elif self._is_walked:
            found = self._walk.sample(count + _CANDIDATES, _SWEEPS, rng)
            found = found[np.sort(np.unique(found.round(PLACES), axis=0, return_index=True)[1])]
            self.clustered = self._walk.stuck
        else:
            found = self._sobol(count + min(3 * count, _CANDIDATES), rng)
        if len(found) == 0:
            raise ValueError(_NO_DESIGN)
        places = self._variables.one_hot(found)
        return found[_farthest_first(places, min(count, _CANDIDATES // 4))[:count]]

    def grid(self) -> Array:
        """Every design of a small discrete space, allowed or not."""
        return self._variables.grid()

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """About `count` random designs, quickly. There may be fewer, and some may repeat."""
        if (listed := self._listed) is not None:
            return rng.choice(listed, count) if len(listed) else listed
        if self._is_walked:
            return self._walk.sample(count, _QUICK_SWEEPS, rng)
        return self.admit(rng.random((round(count / self._share), self.dimension)))[:count]

    def neighbours(self, u: Array, rng: np.random.Generator, most: int) -> Array:
        """At most `most` designs, none of them in `u`, that are one discrete step from one of `u`.

        A step takes one integer up or down by one, or one up and another down, or an unordered
        choice to any other value. The continuous variables follow where a constraint makes them.
        """
        if not self._variables.integer.any():
            return u[:0]
        kinds = []
        for steps in self._lattice.steps(u, most * (_DRAWS if self._constrained else 2), rng):
            steps = project(self._rows, steps, self._binding)
            kinds.append(distinct(np.vstack([u, self._allowed(steps)]))[len(distinct(u)) :])
        # The swaps are many more, and must not crowd out the single steps.
        singles = kinds[0][: max(most - len(kinds[1]), (most + 1) // 2)]
        return distinct(np.vstack([singles, kinds[1]]))[:most]

    def admit(self, u: Array) -> Array:
        """Those of `u` that meet the constraints, once snapped and moved onto any equalities."""
        return self._allowed(self.settle(u))

    def move(self, parents: Array, children: Array) -> Array:
        """Children that meet the constraints, from `parents` that do.

        One that crosses a linear constraint ends on it, or as near as its integers allow. Any other
        that is outside is drawn back towards its parent.
        """
        children = self._variables.snap(children)
        if not self._constrained:
            return children
        children = self._onto(children, self._binding, parents)
        todo = np.flatnonzero(~self.allows(children))
        if len(todo) and self._rows.linear.any():
            children[todo] = clip_segments(self._rows, parents[todo], children[todo])
            todo = todo[~self.allows(children[todo])]
        if len(todo):
            inner, outer = parents[todo], children[todo]
            for _ in range(_BISECTIONS):
                middle = self.settle(0.5 * (inner + outer))
                allowed = self.allows(middle)[:, None]
                inner, outer = np.where(allowed, middle, inner), np.where(allowed, outer, middle)
            children[todo] = inner
        return children

    def settle(self, u: Array) -> Array:
        """Snap designs into the cube and onto its integers, and move them onto any equalities.

        Inequalities that leave next to no room between them count as equalities.
        """
        return self._onto(self._variables.snap(u), self._flat)

    def _with_every_value(self, u: Array, count: int, rng: np.random.Generator) -> Array:
        """`u`, filled up with the unordered values that it lacks, and led by few that have all."""
        numbers, sizes = self._variables.value_numbers, self._variables.unordered
        for i, size in sizes.items():
            for value in np.setdiff1d(np.arange(size), numbers(u, i)):
                u = np.vstack([u, self._one_with(i, value, rng)])
        has = np.hstack([np.eye(size, dtype=bool)[numbers(u, i)] for i, size in sizes.items()])
        leading: list[int] = []
        while has.any():
            leading.append(int(has.sum(axis=1).argmax()))
            has &= ~has[leading[-1]]
        return np.vstack([u[leading], np.delete(u, leading, axis=0)])[: max(count, len(leading))]

    def _one_with(self, i: int, value: int, rng: np.random.Generator) -> Array:
        """An allowed design that has this value along coordinate `i`, if one is found."""
        if (u := self._listed) is None:
            u = self._variables.snap(rng.random((_PILOT, self.dimension)))
            u[:, i] = (value + 0.5) / self._variables.unordered[i]
            every = np.ones_like(self._rows.linear)
            u = found if len(found := self.admit(u)) else self._allowed(self._onto(u, every))
        return u[self._variables.value_numbers(u, i) == value][:1]

    def _allowed(self, u: Array) -> Array:
        return u[self.allows(u)]

    def _onto(self, u: Array, chosen: Mask, parents: Array | None = None) -> Array:
        return project(self._rows, self._lattice.repair(u, chosen, parents), chosen)

    def _sobol(self, count: int, rng: np.random.Generator) -> Array:
        """At least `count` distinct designs, if they are found."""
        from scipy.stats import qmc  # Slow to import, and no worker needs it.

        sobol = qmc.Sobol(self.dimension, rng=rng)
        found = np.empty((0, self.dimension))
        # Neighbouring shares get points that complement each other, so they are dealt at random.
        dealt = {i: (rng.permutation(n) + 0.5) / n for i, n in self._variables.unordered.items()}
        for _ in range(2 * _DRAWS):
            u = sobol.random(2 ** count.bit_length())
            for i, shares in dealt.items():
                u[:, i] = shares[self._variables.value_numbers(u, i)]
            found = distinct(np.vstack([found, self.admit(u)]))
            if len(found) >= count:
                break
        return found

    @cached_property
    def _share(self) -> float:
        """The share of random designs that are allowed, once moved onto the stated equalities."""
        if not self._constrained:
            return 1.0
        u = self._variables.snap(np.random.default_rng(0).random((_PILOT, self.dimension)))
        return float(self.allows(project(self._rows, u, self._rows.equality)).mean())

    @cached_property
    def _listed(self) -> Array | None:
        """All the allowed designs, if they are a small part of a grid and few enough."""
        if not self._variables.integer.all() or self._share >= _NARROW:
            return None
        found = self._lattice.listed()
        return None if found is None else self._allowed(found)

    @property
    def _is_walked(self) -> bool:
        """Draws that are moved onto a linear equality would crowd at its edges."""
        return self._share < _NARROW or bool((self._rows.equality & self._rows.linear).any())

    @cached_property
    def _walk(self) -> Walk:
        return Walk(self._rows)

    @cached_property
    def _flat(self) -> Mask:
        if self._share >= _NARROW:
            return self._rows.equality
        if (listed := self._listed) is None:
            return self._walk.flat
        return flat_rows(self._rows, listed[:: len(listed) // _PILOT + 1])

    @cached_property
    def _binding(self) -> Mask:
        """The rows to move a child onto. A nonlinear one is worth its gradients only if narrow."""
        return self._rows.linear | self._rows.equality | (self._share < _NARROW)


def _farthest_first(u: Array, count: int) -> Indices:
    """The rows of `u`, led by `count` of which each is the farthest from all those before it."""
    order, distances = [], np.full(len(u), np.inf)
    scaled = u / np.maximum(np.ptp(u, axis=0), 10.0**-PLACES)
    for _ in range(min(count, len(u))):
        order.append(int(distances.argmax()))
        distances = np.minimum(distances, ((scaled - scaled[order[-1]]) ** 2).sum(axis=1))
        distances[order[-1]] = -1.0
    return np.r_[order, np.flatnonzero(distances >= 0)]


def distinct(u: Array) -> Array:
    """The rows of `u` without repeats, in their order."""
    rows = np.ascontiguousarray(u + 0.0).view(f"V{u.shape[1] * u.itemsize}")
    return u[np.sort(np.unique(rows.ravel(), return_index=True)[1])]
