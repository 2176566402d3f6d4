"""ROBBO: a front of two objectives to a given tolerance, from few samples.

Boffadossi, Leonesio and Fagiano, "ROBBO: An efficient method for Pareto front estimation with
guaranteed accuracy", IEEE Transactions on Systems, Man, and Cybernetics: Systems, 2026.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fidelity.box import Array
from fronts.anchors import Anchors
from fronts.curve import LEAST_GAP, SAME, Curve, feet_at, positions
from fronts.rays import LEVEL, Effort, Ray, RaySolver, Sample, Shot, on_ray, shoot

# Widths and distances that differ by less, in tolerances, are tied. Without it the solver's last
# digits would choose the next ray.
TIE = 1e-5
# The far edge of a gap must be better than the near one by this many tolerances.
_BEYOND = 1e-3
# A path between two samples is looked at every this many positions: once a tolerance.
_STRIDE = 0.5
_MOST_STRIDES = 200
# How often one ray is solved again because a later design proved better.
_MOST_REPEATS = 3
# Multiples of the golden ratio spread the rays tried beside a failed one, and never repeat.
_GOLDEN = 0.618
# Going around failures ends after this many more of them than the worst case has samples.
_SPARE_FAILURES = 4


def worst_case_samples(extent: Array, tolerance: Array) -> int:
    """Equation (23): the samples, anchors included, that are enough for any front.

    >>> worst_case_samples(np.array([10.0, 10.0]), np.array([0.15, 0.15]))
    35
    """
    return max(math.ceil((extent / tolerance).sum() / 4 - 1e-9), 1) + 1


def tolerance_for_budget(extent: Array, budget: int, ratio: float) -> Array:
    """Equation (28): the tolerances that `budget` samples give. `ratio` is first over second."""
    first = (extent[0] + ratio * extent[1]) / (4 * (budget - 1))
    return np.array([first, first / ratio])


def most_uncertain(curve: Curve, places: Array) -> int:
    """Step f2: the widest of `places`, then the furthest from a sample, then the first."""
    low, high = curve.bounds(places)
    widest = np.flatnonzero(high - low >= (high - low).max() - TIE)
    knots = positions(curve.knots)
    after = np.clip(np.searchsorted(knots, places[widest]), 1, len(knots) - 1)
    apart = np.minimum(places[widest] - knots[after - 1], knots[after] - places[widest])
    return int(widest[np.argmax(apart >= apart.max() - TIE)])


class Robbo:
    """Algorithm 1, from step d, and the search for gaps. `run` yields after each ray.

    With a `budget`, that many evenly spaced samples are taken, and no ray goes to looking for gaps.

    Attributes:
        worst_case: The paper's M_c.
        shots: The rays of the algorithm, and those that found a gap or its edges.
        checks: Rays that looked for a gap and found none. They are not among the samples.
    """

    def __init__(
        self, solver: RaySolver, anchors: Anchors, tolerance: Array, budget: int | None = None
    ) -> None:
        self.solver, self.anchors, self.tolerance, self.budget = solver, anchors, tolerance, budget
        self.worst_case = budget or worst_case_samples(anchors.scale, tolerance)
        self.shots: list[Shot] = []
        self.checks: list[Shot] = []
        self.curve = self._curve([])
        ends = positions(anchors.values / tolerance)
        self._grid = np.linspace(ends[0], ends[1], self.worst_case)[1:-1]
        self._looked: set[tuple[int, int]] = set()
        self._edges: list[tuple[int, Array]] = []

    def run(self) -> Iterator[None]:
        yield from self._sample()
        while True:
            before = len(self.shots), len(self.checks), self.curve
            yield from self._repeat_beaten()
            if self.budget is None:
                yield from self._find_edges()
                yield from self._look_for_gaps()
                yield from self._sample()
                yield from self._go_around_failures()
            if before == (len(self.shots), len(self.checks), self.curve):
                return

    def shoot_at(self, place: float) -> Shot:
        """Problem (25), as an inequality: in a gap it gives one of the gap's edges."""
        origin = feet_at(np.array(place)) + self.curve.bounds(np.array([place]))[1]
        ray = Ray.through(origin * self.tolerance, self.tolerance, self.anchors.scale)
        full = self.solver.rugged or not self.shots
        shot = shoot(self.solver, ray, Effort.GLOBAL if full else Effort.CHECKED)
        if not shot.hit:
            # Before a gap is believed, the front is followed from the samples on either side.
            after = int(np.searchsorted(self.curve.places, place))
            for start in self.curve.samples[max(after - 1, 0) : after + 1]:
                other = self.solver.solve(ray, Effort.POLISH, start) or start
                if shot.sample is None or shot.beaten_by(other.values[None]):
                    shot = shoot(self.solver, ray)
        if shot.sample is not None and not shot.hit and (level := on_ray(self.solver, shot)):
            # A stretch that falls at all is part of the front; a truly level one is a gap.
            fall = ray.height(shot.sample.values) - ray.height(level.values)
            if 1e-13 < fall < LEVEL:
                return Shot(ray, level)
        return shot

    def add(self, *shots: Shot) -> None:
        self.shots += shots
        self.curve = self._curve(self.shots)

    def _curve(self, shots: list[Shot]) -> Curve:
        return Curve(list(self.anchors.samples.values()), shots, self.tolerance)

    def _sample(self) -> Iterator[None]:
        """Step f."""
        while len(self._grid) and (self.budget or self.curve.error > 1 + TIE):
            i = most_uncertain(self.curve, self._grid)
            place, self._grid = self._grid[i], np.delete(self._grid, i)
            self.add(self.shoot_at(place))
            yield

    def _go_around_failures(self) -> Iterator[None]:
        """Where a ray of the grid failed or was proved wrong, try those beside it."""
        failed = sum(shot.sample is None for shot in self.shots)
        spent = failed > self.worst_case + _SPARE_FAILURES or len(self.shots) >= 4 * self.worst_case
        if self.curve.error > 1 + TIE and not spent:
            i = int(self.curve.widths().argmax())
            low, high = positions(self.curve.knots[i : i + 2])
            share = _GOLDEN * len(self.shots) % 1
            self.add(self.shoot_at(low + (0.15 + 0.7 * share) * (high - low)))
            yield

    def _repeat_beaten(self) -> Iterator[None]:
        """Solve again each ray that a design met since then does better on."""
        for _ in range(_MOST_REPEATS):
            known, changed = self.solver.known, False
            for i, shot in enumerate(self.shots):
                if shot.beaten_by(known):
                    again = shoot(self.solver, shot.ray, Effort.WARM)
                    if again.sample is not None and shot.beaten_by(again.sample.values[None]):
                        self.shots[i], changed = again, True
                        self.add()
                    yield
            if not changed:
                return

    def _find_edges(self) -> Iterator[None]:
        """A ray in a gap gives its near edge. The far one is the first design that beats that."""
        for i, shot in enumerate(self.shots):
            if shot.sample is None or not shot.ray.direction.all():
                continue
            near, corner = shot.sample.values / self.tolerance, shot.corner / self.tolerance
            level = int((corner - near).argmin())
            if (corner - near).max() <= SAME or any(
                j == level and np.abs(near - other).max() <= LEAST_GAP for j, other in self._edges
            ):
                continue
            self._edges.append((level, near))
            origin = corner - _BEYOND * np.eye(2)[level]
            beyond = np.flatnonzero(self.curve.points[:, level] <= origin[level])
            if len(beyond) == 0:
                continue
            start = self.curve.samples[beyond[self.curve.points[beyond, level].argmax()]]
            ray = Ray.through(origin * self.tolerance, np.eye(2)[1 - level], self.anchors.scale)
            edge = Shot(ray, self.solver.solve(ray.with_tie_break(), Effort.GLOBAL, start))
            yield
            if edge.sample is None:
                continue
            if np.abs(edge.sample.values / self.tolerance - near).max() <= LEAST_GAP:
                # The front goes on: the solver had only stopped short of its ray.
                self.shots[i] = Shot(replace(shot.ray, origin=shot.sample.values), shot.sample)
                self.add()
                continue
            self._edges.append((1 - level, edge.sample.values / self.tolerance))
            self.add(edge)
            # Any piece of the front that the search stepped over beats the stair's corner.
            self.add(self.shoot_at(float(positions(edge.corner / self.tolerance))))
            yield

    def _look_for_gaps(self) -> Iterator[None]:
        """The bounds never sample a long level stretch, so they would draw a line across a gap.

        If the designs between two samples trace an unbroken trade-off, there is none. That takes
        one evaluation for each tolerance; a ray is solved only where the trace breaks.
        """
        if len(self.shots) + len(self.checks) > 8 * self.worst_case:
            return
        curve = self._curve(self.shots + self.checks)
        for i, (first, last) in enumerate(zip(curve.samples, curve.samples[1:], strict=False)):
            length = curve.places[i + 1] - curve.places[i]
            if i in curve.gaps or length <= 2 * _STRIDE or (id(first), id(last)) in self._looked:
                continue
            self._looked.add((id(first), id(last)))
            if (place := self._break_between(first, last, length)) is None:
                continue
            shot = self.shoot_at(place)
            if shot.sample is not None:
                found = shot.sample.values / self.tolerance
                low = self.curve.bounds(np.array([place]))[0][0]
                if abs(positions(found) - place) > SAME or found.mean() < low - SAME:
                    self.add(shot, *self.checks)
                    self.checks = []
                else:
                    self.checks.append(shot)
            yield

    def _break_between(self, first: Sample, last: Sample, length: float) -> float | None:
        """The middle of the longest stretch that the path between two designs does not cover."""
        steps = min(math.ceil(length / _STRIDE), _MOST_STRIDES)
        ends = np.array([first.values, last.values]) / self.tolerance
        path = np.vstack([ends, self.solver.walk(first, last, steps) / self.tolerance])
        path = path[np.isfinite(path).all(axis=1)]
        rounding = LEVEL * self.anchors.scale / self.tolerance + self.solver.noise / self.tolerance
        behind = path[:, None] - path[None, :]
        dominated = (behind > 3 * rounding).all(axis=2).any(axis=1)
        dominated[:2] = False
        places = np.sort(np.clip(positions(path[~dominated]), *positions(ends)))
        i = int(np.diff(places).argmax())
        stretch = places[i + 1] - places[i]
        enough = max(2 * _STRIDE, 2 * length / steps)
        return float(places[i] + stretch / 2) if stretch > enough else None
