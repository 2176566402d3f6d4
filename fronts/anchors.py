"""The ends of a front: the lexicographic minima of the objectives, in every order."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise, permutations

import numpy as np

from fidelity.box import Array, Mask
from fronts.rays import Effort, Ray, RaySolver, Sample

# How far an objective that is already minimised may rise, as a share of the scale, while the next
# is minimised. With no room at all, the constraint has no multiplier at a smooth minimum.
ROOM = 1e-6
# Returning from that room to the true minimum may cost this share of the scale in the next
# objective. If it costs more, the return has gone astray among tied minima.
_RETURN = 0.1
# An extent below these shares of the spread, or of the values, is rounding.
_NO_EXTENT = 1e-12
_PASSES = 5
# A design that gains this share of the scale on an anchor has beaten it.
_BEATEN = 1e-4
# At a unique smooth minimum, the room lets the other objectives differ by this share of the scale.
_BLUR = 5 * ROOM**0.5


class NoAnchorError(RuntimeError):
    """The least value of one `objective` could not be found."""

    def __init__(self, objective: int) -> None:
        super().__init__(f"objective {objective} could not be minimised")
        self.objective = objective


@dataclass(frozen=True, eq=False)
class Anchors:
    """The minimum for each order of the objectives, such as ``samples[0, 1]``.

    `scale` is their extent, or the spread of all designs in the objectives where they are `flat`.
    Only the part of the front under `caps` counts.
    """

    samples: dict[tuple[int, ...], Sample]
    scale: Array
    flat: Mask
    caps: Array

    @property
    def values(self) -> Array:
        return np.array([sample.values for sample in self.samples.values()])

    def best(self) -> Sample:
        """The anchor nearest to the ideal point: the whole front, if that is a single point."""
        return min(self.samples.values(), key=lambda sample: (sample.values / self.scale).sum())

    def beaten_by(self, points: Array) -> bool:
        """Whether one of `points` is better than all anchors in an objective, or dominates one."""
        gains = (self.values[:, None] - points[(points <= self.caps).all(axis=1)]) / self.scale
        dominates = (gains >= 0).all(axis=2) & (gains > _BEATEN**0.5).any(axis=2)
        return bool((gains > _BEATEN).all(axis=0).any() or dominates.any())


def find_anchors(solver: RaySolver, caps: Array | None = None) -> Anchors:
    """The anchors of the part of the front under `caps`.

    The front may be tiny beside the spread of all designs, so the search is repeated at the scale
    that it finds, until that scale stands.
    """
    m, scale, effort = len(solver.spread), solver.spread, Effort.GLOBAL
    caps = np.full(m, np.inf) if caps is None else caps
    for _ in range(_PASSES):
        # These searches come first: any of them may show that ties need a full search too.
        minima = [_least(solver, i, scale, caps, effort) for i in range(m)]
        samples: dict[tuple[int, ...], Sample] = {}
        for i, least in enumerate(minima):
            samples |= _lexicographic(solver, least, i, scale, caps, effort)
        values = np.array([sample.values for sample in samples.values()])
        extent = np.ptp(values, axis=0)
        floor = _NO_EXTENT * (solver.spread + np.abs(values).max(axis=0)) + 10 * solver.noise
        flat = extent <= floor
        if (values - values.min(axis=0) <= floor).all(axis=1).any():
            flat[:] = True
        before, scale = scale, np.where(flat, solver.spread, extent)
        anchors = Anchors(samples, scale, flat, caps)
        steady = (np.abs(np.log10(scale / before)) <= 1)[~flat].all()
        if steady and not anchors.beaten_by(solver.known):
            break
        effort = Effort.GLOBAL if solver.rugged else Effort.WARM
    return anchors


def _least(solver: RaySolver, i: int, scale: Array, caps: Array, effort: Effort) -> Sample:
    if (least := solver.solve(Ray.weighted(np.eye(len(scale))[i], scale, caps), effort)) is None:
        raise NoAnchorError(i)
    return least


def _lexicographic(
    solver: RaySolver, least: Sample, first: int, scale: Array, caps: Array, effort: Effort
) -> dict[tuple[int, ...], Sample]:
    """From the minimum of objective `first`, minimise the others in turn, in every order."""
    m, room = len(scale), ROOM * scale + 3 * solver.noise
    axes, others = np.eye(m), [j for j in range(m) if j != first]

    def hold(held: Array, sample: Sample, j: int, room: Array) -> Array:
        return np.where(axes[j], np.minimum(held, sample.values + room), held)

    def lower(sample: Sample, j: int, held: Array, effort: Effort) -> Sample:
        effort = effort if solver.rugged else min(effort, Effort.CHECKED)
        return solver.solve(Ray.weighted(axes[j], scale, held), effort, sample) or sample

    def tighten(relaxed: Sample, order: tuple[int, ...]) -> Sample:
        back, held = lower(relaxed, first, caps, Effort.POLISH), caps
        # At a unique smooth minimum the room gains about its square root, which the return loses.
        if ((back.values - relaxed.values) / scale).max() > 10 * ROOM**0.5:
            for before, j in pairwise(order):
                held = hold(held, back, before, np.zeros(m))
                back = lower(back, j, held, Effort.POLISH)
        return back if ((back.values - relaxed.values) / scale).max() <= _RETURN else relaxed

    face = hold(caps, least, first, room)
    seconds = {j: lower(least, j, face, effort) for j in others}
    samples = {}
    for rest in permutations(others):
        sample, held = seconds[rest[0]], face
        for before, j in pairwise(rest):
            held = hold(held, sample, before, room)
            # No search can take an objective below its least value on the whole face.
            at_least = sample.values[j] - seconds[j].values[j] <= _BLUR * scale[j]
            sample = lower(sample, j, held, Effort.WARM if at_least else effort)
        samples[first, *rest] = tighten(sample, (first, *rest))
    return samples
