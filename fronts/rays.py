"""Rays, and the solver that finds the Pareto point on one. Everything is minimised.

A ray stands for the scalar problem of Pascoletti and Serafini, with a weighted sum added:

    minimise  height + weights . f(x)   such that  f(x) <= origin + height * direction.

An objective with a direction of zero is only capped at its origin, and one with an infinite origin
is left free. So one form holds the rays of ROBBO and BRS, weighted sums and epsilon-constraints.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Protocol

import numpy as np

from fidelity.box import Array

# A solution further from its ray than this share of the scale is off it (the BRS paper's bound).
OFF_RAY = 1e-5
# The weight on all objectives that moves a weakly optimal point onto the front. It is large enough
# for a solver to notice, and trims only trade-offs steeper than a thousand to one.
TIE_BREAK = 1e-3
# A merit lower by this much is a better minimum, and not the same one solved more precisely.
_BEATEN = 2e-4
# Heights that differ by less than this are equal, as far as a solver can tell.
LEVEL = 1e-7


class Effort(IntEnum):
    """How hard a solver looks for the best of a ray's local minima."""

    POLISH = 0  # Only improve on the given start, if that is possible.
    WARM = 1  # Start from the best designs known, and elsewhere only if that fails.
    CHECKED = 2  # Also start elsewhere, and search in full if that finds a better minimum.
    GLOBAL = 3  # Search in full.


@dataclass(frozen=True, eq=False)
class Ray:
    """A scalar problem; all arrays are (m,), in the objectives' units.

    `scale` is about the front's extent. A height or a weighted sum of 1 should be of that size.
    With `strict`, the solution must lie on the ray itself.
    """

    origin: Array
    direction: Array
    scale: Array
    weights: Array
    strict: bool = False

    @classmethod
    def through(cls, point: Array, direction: Array, scale: Array) -> Ray:
        return cls(point, direction / (direction / scale).max(), scale, np.zeros(len(scale)))

    @classmethod
    def weighted(cls, weights: Array, scale: Array, caps: Array | None = None) -> Ray:
        """The least ``weights . f``, with each objective at most its cap."""
        origin = np.full(len(scale), np.inf) if caps is None else caps
        return cls(origin, np.zeros(len(scale)), scale, weights / (weights @ scale))

    def with_tie_break(self) -> Ray:
        return replace(self, weights=self.weights + TIE_BREAK / self.scale)

    def height(self, values: Array) -> Array:
        """How far along the ray one must go until `values` (..., m) are no worse than it."""
        along = self.direction > 0
        if not along.any():
            return np.zeros(values.shape[:-1])
        return ((values[..., along] - self.origin[along]) / self.direction[along]).max(axis=-1)

    def merit(self, values: Array) -> Array:
        """What the scalar problem minimises."""
        return self.height(values) + values @ self.weights

    def slack(self, values: Array) -> Array:
        """(m,): by what share of the scale `values` beat the ray at their height."""
        reached = self.origin + self.height(values) * self.direction
        return np.where(self.direction > 0, (reached - values) / self.scale, 0.0)

    def hits(self, values: Array) -> bool:
        return bool(self.slack(values).max() <= OFF_RAY)


@dataclass(frozen=True, eq=False)
class Sample:
    """A feasible design: its objectives, and what the solver needs to know it again."""

    values: Array
    design: Array
    rows: Array


class RaySolver(Protocol):
    """Whatever answers rays."""

    @property
    def spread(self) -> Array:
        """(m,): how much each objective varies over all designs."""

    @property
    def noise(self) -> Array:
        """(m,): the rounding error of each objective."""

    @property
    def known(self) -> Array:
        """(n, m): the objectives of the feasible designs met so far."""

    @property
    def rugged(self) -> bool:
        """Whether some ray has had more than one local minimum."""

    def solve(
        self, ray: Ray, effort: Effort = Effort.WARM, start: Sample | None = None
    ) -> Sample | None:
        """The best design for `ray`, or `None` if every attempt failed."""

    def walk(self, first: Sample, last: Sample, steps: int) -> Array:
        """(steps, m): objectives along a path between two designs; NaN where it is blocked."""


@dataclass(frozen=True, eq=False)
class Shot:
    """A ray, and the Pareto point that it gave: `None` if the solver failed."""

    ray: Ray
    sample: Sample | None

    @property
    def hit(self) -> bool:
        return self.sample is not None and self.ray.hits(self.sample.values)

    def beaten_by(self, points: Array) -> bool:
        """Whether one of `points` (n, m) shows that the solver stopped at a local minimum."""
        ray = self.ray
        allowed = points[(points <= ray.origin)[:, ray.direction == 0].all(axis=1)]
        if self.sample is None or len(allowed) == 0:
            return False
        return bool(ray.merit(allowed).min() < ray.merit(self.sample.values) - _BEATEN)

    @property
    def corner(self) -> Array:
        """Where the ray enters the dominated region: the sample itself, if the ray hit."""
        assert self.sample is not None
        return self.ray.origin + self.ray.height(self.sample.values) * self.ray.direction


def samples_of(shots: Iterable[Shot]) -> list[Sample]:
    """The samples of those `shots` that were solved."""
    return [shot.sample for shot in shots if shot.sample is not None]


def shoot(solver: RaySolver, ray: Ray, effort: Effort = Effort.WARM) -> Shot:
    """Solve `ray`. A solution beside it may be only weakly optimal, so it is moved to the front."""
    sample = solver.solve(ray, effort)
    if sample is not None and not ray.hits(sample.values) and not ray.weights.any():
        sample = solver.solve(ray.with_tie_break(), Effort.POLISH, sample)
    return Shot(ray, sample)


def on_ray(solver: RaySolver, shot: Shot) -> Sample | None:
    """For a shot that missed: a design on the ray itself at the same height, if there is one.

    There is one where the front is so flat that the solver could not feel its slope.
    """
    assert shot.sample is not None
    ray = shot.ray
    sample = solver.solve(replace(ray, strict=True), Effort.POLISH, shot.sample)
    if sample is None or not ray.hits(sample.values):
        return None
    return sample if ray.height(sample.values) <= ray.height(shot.sample.values) + LEVEL else None
