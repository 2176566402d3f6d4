"""The front of an exact problem as a function of weights: x(w), and its sensitivity."""

from __future__ import annotations

from itertools import permutations

import numpy as np

from fidelity.box import Array
from fidelity.provider import SimulationError
from fronts.rays import TIE_BREAK, Effort, Ray, Sample
from fronts.sensitivity import maximal_change
from fronts.simplex import finest, lattice
from sabba.checks import switch
from sabba.exact.autograd import with_torch
from sabba.exact.derivatives import Derivatives
from sabba.exact.model import Model
from sabba.exact.solver import MOST_FOCUSES, Solver
from sabba.exact.survey import scatter
from sabba.problem import Problem

MAX_OBJECTIVES = 20
# Designs at which a function is tried, to see whether it is written in torch.
_PROBES = 8
# The anchors are solved again in the extent that they gave, until that is within this factor.
_PASSES, _SETTLED = 3, 10
# Shares of the spread in which an anchor is polished, while the front seems smaller than that.
_ZOOMS = (1e-4, 1e-7, 1e-10, 1e-13)
# Weights solved for a first picture of a front with three or more objectives.
_COARSE = 30
# The steps in the weights with which an objective's worst value is then followed.
_CLIMB = (1 / 8, 1 / 32, 1 / 128)
# An extent under this share of the objective's size or spread is rounding.
_ROUNDING = 1e-13
# Anchors that are nearer than this to each other, in `u`, are one design.
_SAME_DESIGN = 1e-7
# A design that is nearer than this share of the scale to another's objectives is no better.
_NO_GAIN = 1e-6
# An objective without weight may stay this share of the scale above its best.
_SLACK = 10 * _NO_GAIN
# A design that is better by this share of the scale, and no worse, clearly beats another.
_CLEAR = 0.01
# With an infinite bound, a design this large has run away from a minimum that does not exist.
_RUNAWAY = 1e12


class WeightedFront:
    """Solves and differentiates weighted sums. Call `explore` or `adopt` before anything else.

    With `caps` on the minimised objectives, the front is only the part under them.

    Attributes:
        ideal, extent: (m,) the front's best value and its range in each minimised objective.
        varies: (m,) false for an objective that is constant on the front. Its extent is nominal.
        units: (m,) what each objective is divided by before it is weighted.
        points: The objectives of every solution so far.
    """

    def __init__(
        self,
        problem: Problem,
        method: str,
        *,
        normalize: bool,
        seed: int,
        caps: Array | None = None,
    ) -> None:
        switch("normalize", normalize)
        plain = Model(problem, method)
        if not 2 <= plain.m <= MAX_OBJECTIVES:
            raise ValueError(
                f"{method} needs from 2 to {MAX_OBJECTIVES} objectives; the problem has {plain.m}"
            )
        shares = np.random.default_rng(seed).uniform(0.05, 0.95, (_PROBES, plain.dimension))
        self.model = Model(with_torch(problem, scatter(plain, shares)), method, caps)
        self.solver = Solver(self.model, seed)
        self.m, self._normalize = plain.m, normalize
        self.ideal, self.extent = np.zeros(self.m), self.solver.spread
        self.varies = np.ones(self.m, dtype=bool)
        self.points: list[Array] = []
        self._lengths, self._least = np.ones(plain.dimension), np.zeros(self.m)
        self._corner = np.empty(0)
        self._known: dict[bytes, tuple[Sample | None, Array | None]] = {}

    @property
    def units(self) -> Array:
        return self.extent if self._normalize else np.ones(self.m)

    def explore(self) -> None:
        """Find the front's extent: each objective's minimum, then each one's worst on the front."""
        self._find_corners()
        for _ in range(MOST_FOCUSES):
            if not self.solver.focus(self._corner, ~self.varies):
                break
            self._find_corners()
        if self.m == 2 or not self.varies.any():
            return
        # An objective that is the same at every corner stays constant, whatever error follows.
        self._least[~self.varies] = np.inf
        grid = lattice(self.m, max(2, finest(self.m, _COARSE)))
        found = [(w, s) for w in grid if (s := self._solve(w, Effort.CHECKED)) is not None]
        for j in np.flatnonzero(self.varies).tolist():
            found.append(self._climb(j, *max(found, key=lambda pair: pair[1].values[j])))
        # A solve that gave an objective no weight may have left it needlessly bad.
        points = np.unique(self.points, axis=0)
        gains = ((point - points) / self.extent for point in points)
        beaten = np.array([((g.min(1) >= -_NO_GAIN) & (g.max(1) > _CLEAR)).any() for g in gains])
        self._measure(np.array([sample.design for _, sample in found]), list(points[~beaten]))

    def adopt(self, designs: Array, values: Array) -> None:
        """Take the extent, and good starts, from Pareto `designs` with minimised `values`."""
        self.solver.focus(designs[0], self.solver.is_speck(np.ptp(values, axis=0)))
        self._measure(designs, list(values))
        weights = lattice(self.m, finest(self.m, _COARSE)) / self.extent
        self.solver.remember(designs[np.unique((weights @ values.T).argmin(axis=1))])

    def normalized(self) -> Array:
        """`points` from 0 to 1, in the objectives that vary."""
        return ((np.array(self.points) - self.ideal) / self.extent)[:, self.varies]

    def solve(self, weights: Array, effort: Effort = Effort.WARM) -> Sample | None:
        """x(w), or `None` if every attempt failed."""
        return self._solve(self._in_extents(weights), effort)

    def sensitivity(
        self, weights: Array, effort: Effort = Effort.WARM
    ) -> tuple[Sample | None, Array | None]:
        """x(w), and dF/dw in `units`: `None` where the solution has no derivative."""
        if effort > Effort.WARM or weights.tobytes() not in self._known:
            self._known[weights.tobytes()] = self._differentiate(weights, effort)
        return self._known[weights.tobytes()]

    def change(self, weights: Array) -> float:
        """MCF, over the objectives that vary. It is infinite where it is undefined."""
        matrix = self.sensitivity(weights)[1]
        if matrix is None:
            return np.inf
        return float(maximal_change(matrix[np.ix_(self.varies, self.varies)]))

    def forget(self) -> None:
        """Drop the sensitivities, which a better minimum has put in doubt."""
        self._known.clear()

    def failure(self, what: str) -> SimulationError:
        reason = "check that its limits and constraints can be met, and that a minimum exists"
        if self.model.failures:
            reason += f". The first of {self.model.failed} failed calls: "
            reason += self.model.failures[0].reason
        return SimulationError(f"no feasible minimum of {what} was found; {reason}")

    def _in_extents(self, weights: Array) -> Array:
        """The same weighted sum, as weights on objectives of unit extent."""
        scaled = weights * self.extent / self.units
        return scaled / scaled.sum()

    def _differentiate(self, weights: Array, effort: Effort) -> tuple[Sample | None, Array | None]:
        if (sample := self.solve(weights, effort)) is None:
            return None, None
        size = np.maximum(np.abs(self.ideal), self.extent)
        rounding = np.maximum(self.solver.noise, np.finfo(float).eps * size) / self.extent
        derivatives = Derivatives(self.model, self.extent, self._lengths, float(rounding.max()))
        u, matrix = derivatives.at(sample.design, self._in_extents(weights))
        if matrix is None:
            return sample, None
        rows, factors = self.model.rows(u), self.extent / self.units
        return Sample(rows[: self.m], u, rows), matrix * np.outer(factors, factors) / (
            weights @ factors
        )

    def _solve(self, weights: Array, effort: Effort) -> Sample | None:
        """The solution for weights on objectives of unit extent."""
        ray = Ray.weighted(weights / self.extent, self.extent)
        sample = self.solver.solve(ray, effort)
        if sample is None or np.abs(sample.design).max() > _RUNAWAY:
            return None
        if weights.min() < TIE_BREAK**2:
            # An objective without weight may be needlessly bad. A true trade-off would cost about
            # half of what the tie-break gains, and then the first solution stands.
            other = self.solver.solve(ray.with_tie_break(), Effort.POLISH, sample) or sample
            loss = (other.values - sample.values) / self.extent
            if -loss.sum() > _NO_GAIN and weights @ loss < -0.1 * TIE_BREAK * loss.sum():
                sample = other
        self.points.append(sample.values)
        return sample

    def _find_corners(self) -> None:
        self.extent, self._least = self.solver.spread, np.zeros(self.m)
        self._zoom()
        self._settle(Effort.WARM)
        self._settle(Effort.GLOBAL)

    def _zoom(self) -> None:
        """A first extent. Within wide bounds, the front may be a speck beside the spread."""
        found = [self._anchor(j, Effort.WARM) for j in range(self.m)]
        for zoom in _ZOOMS:
            scale = zoom * self.solver.spread
            for j in np.flatnonzero(np.ptp([each.values for each in found], axis=0) < scale):
                if scale[j] > 100 * self.solver.noise[j]:
                    ray = Ray.weighted(np.eye(self.m)[j], scale)
                    found[j] = self.solver.solve(ray, Effort.POLISH, found[j]) or found[j]
        self._measure(np.array([each.design for each in found]), [each.values for each in found])

    def _settle(self, effort: Effort) -> None:
        """Solve the front's corners in the extent that they last gave, until it stays."""
        collapsed = np.zeros(self.m, dtype=bool)
        # Several objectives may share one minimiser. Each one's worst is where it alone is ignored.
        opposites = (1 - np.eye(self.m)) / (self.m - 1) if self.m > 2 else ()
        for _ in range(_PASSES):
            before, corners = self.extent, [self._anchor(j, effort) for j in range(self.m)]
            corners += filter(None, (self._solve(weights, effort) for weights in opposites))
            self._measure(np.array([c.design for c in corners]), [c.values for c in corners])
            # A true extent stays as it is in a finer scale. The solver's error shrinks with it.
            again, collapsed = collapsed, ~self.varies | (self.extent < _SLACK * before)
            self._least[again & collapsed] = _SLACK * self.solver.spread[again & collapsed]
            self.varies &= ~(again & collapsed)
            self.extent = np.where(self.varies, self.extent, self.solver.spread)
            if (np.abs(np.log(self.extent / before)) < np.log(_SETTLED)).all():
                return

    def _anchor(self, j: int, effort: Effort) -> Sample:
        weights = np.eye(self.m)[j]
        if (sample := self._solve(weights, effort)) is None:
            raise self.failure(repr(self.model.problem.outputs.names[j]))
        # Separate minima may tie, and only a search that sees every objective tells them apart.
        ray = Ray.weighted((weights + TIE_BREAK) / self.extent, self.extent)
        if (rival := self.solver.solve(ray, effort)) is not None:
            rival = self.solver.solve(Ray.weighted(weights, self.extent), Effort.WARM, rival)
        if rival is None:
            return sample
        loss = (rival.values - sample.values) / self.extent
        return rival if loss[j] <= _NO_GAIN**1.5 and -loss.sum() > _CLEAR else sample

    def _climb(self, j: int, weights: Array, sample: Sample) -> tuple[Array, Sample]:
        """Raise objective `j` by moving weight between the others; its worst gives it none."""
        pairs = list(permutations(np.delete(np.arange(self.m), j), 2))
        for step in _CLIMB:
            for giver, taker in pairs:
                while weights[giver] > 0:
                    moved = weights.copy()
                    moved[[giver, taker]] += min(step, weights[giver]) * np.array([-1, 1])
                    other = self._solve(moved, Effort.WARM)
                    gain = -np.inf if other is None else other.values[j] - sample.values[j]
                    if other is None or gain <= _SLACK * self.extent[j]:
                        break
                    weights, sample = moved, other
        return weights, sample

    def _measure(self, designs: Array, points: list[Array]) -> None:
        self.points, values, self._corner = points, np.array(points), designs[0]
        self.ideal, extent, moves = values.min(axis=0), np.ptp(values, axis=0), np.ptp(designs, 0)
        size = np.maximum(10 * np.abs(values).max(axis=0), self.solver.spread / 10)
        least = np.maximum(_ROUNDING * size, 10 * self.solver.noise)
        self.varies = (extent > np.maximum(least, self._least)) & (moves.max() > _SAME_DESIGN)
        self.extent = np.where(self.varies, extent, self.solver.spread)
        if self.varies.any():
            self._lengths = np.maximum(moves, moves.max() / 10)
