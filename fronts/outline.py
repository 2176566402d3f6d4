"""The outline of a front of three objectives: BRS's Algorithm 2, with its refinement (Remark 1).

The outline runs through the six lexicographic minima. Between them lie, in turn, the front of two
objectives alone (the paper's rays 3b) and the face on which one objective is least (its rays 3a).
Each is a front of two objectives under a cap on the third, and any of them may be a single point.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from fidelity.box import Array
from fronts.anchors import ROOM, Anchors
from fronts.rays import Effort, Ray, RaySolver, Sample, Shot

_AROUND = [(0, 1, 2), (1, 0, 2), (1, 2, 0), (2, 1, 0), (2, 0, 1), (0, 2, 1), (0, 1, 2)]
# An arc shorter than this share of the extent is a point, blurred by the room that anchors have.
_POINT = 10 * ROOM**0.5
# Rays this many times closer than the spacing that still end far apart lie on each side of a jump.
_JUMP = 16
# Branches may differ only in the third objective, which the merit weighs lightly.
_BETTER = 1e-6
# The cosine of a turn that marks a corner, around which the spacing is this many times finer.
_CORNER = math.cos(math.radians(30))
_FINER = 4


@dataclass(eq=False)
class Arc:
    """Samples, by the share of the way from one anchor to the next at which their rays were shot.

    The objective `third` is not traded here, only held to `cap`.
    """

    third: int
    cap: float
    face: bool
    samples: dict[float, Sample]
    shots: list[Shot] = field(default_factory=list)

    @property
    def ordered(self) -> list[Sample]:
        return [self.samples[share] for share in sorted(self.samples)]

    def ray(self, point: Array, scale: Array, direction: Array | None = None) -> Ray:
        origin, direction = point.copy(), (scale if direction is None else direction).copy()
        origin[self.third], direction[self.third] = self.cap, 0.0
        return Ray.through(origin, direction, scale).with_tie_break()


def arcs_between(anchors: Anchors, noise: Array) -> list[Arc]:
    """The arcs around the front, each with only its two ends so far."""
    arcs = []
    for start, end in pairwise(_AROUND):
        first, last = anchors.samples[start], anchors.samples[end]
        face = start[0] == end[0]
        third = start[0] if face else start[2]
        least = max(first.values[third], last.values[third])
        room = ROOM * anchors.scale[third] + 3 * noise[third]
        cap = least + room if face else anchors.caps[third]
        if np.linalg.norm((first.values - last.values) / anchors.scale) > _POINT:
            arcs.append(Arc(third, cap, face, {0.0: first, 1.0: last}))
    return arcs


def trace(
    solver: RaySolver,
    arc: Arc,
    ideal: Array,
    scale: Array,
    steps: int,
    spacing: float,
    radial: bool,
) -> Iterator[None]:
    """Shoot `steps` even rays at `arc`, then more until its samples are at most `spacing` apart.

    With `radial` they come from the nadir, or for a face from the ideal point, as in the paper.
    """
    first, last = arc.samples[0.0].values, arc.samples[1.0].values
    rays: dict[float, Ray] = {}
    carried: set[tuple[float, int]] = set()

    def far_apart() -> list[tuple[float, float]]:
        return [
            (a, b)
            for a, b in pairwise(sorted(arc.samples))
            if np.linalg.norm((arc.samples[a].values - arc.samples[b].values) / scale) > spacing
        ]

    def carry(source: float, share: float) -> bool:
        """Solve a ray from its neighbour's design: one of the two may be on a worse branch."""
        if share not in rays or (share, id(arc.samples[source])) in carried:
            return False
        carried.add((share, id(arc.samples[source])))
        ray, before = rays[share], arc.samples[share]
        other = solver.solve(ray, Effort.POLISH, arc.samples[source]) or before
        if ray.merit(other.values) > ray.merit(before.values) - _BETTER:
            return False
        arc.samples[share] = solver.solve(ray, Effort.WARM, other) or before
        return arc.samples[share] is not before

    shares = np.linspace(0, 1, steps + 1)[1:-1].tolist()
    while shares:
        for share in shares:
            point = first + share * (last - first)
            fan = (point - ideal) / scale if arc.face else 1 - (point - ideal) / scale
            rays[share] = arc.ray(point, scale, scale * np.maximum(fan, 1e-3) if radial else None)
            if sample := solver.solve(rays[share], Effort.CHECKED):
                arc.samples[share] = sample
            yield
        while solver.rugged and any(carry(a, b) or carry(b, a) for a, b in far_apart()):
            yield
        rough = sorted({*far_apart(), *([] if radial else _bent(arc, scale, spacing))})
        middles = [(a + b) / 2 for a, b in rough if (b - a) * _JUMP * math.sqrt(2) > spacing]
        shares = [share for share in middles if share not in rays]
    arc.shots = [Shot(rays[share], arc.samples.get(share)) for share in sorted(rays)]


def _bent(arc: Arc, scale: Array, spacing: float) -> list[tuple[float, float]]:
    """The stretches of `arc` beside a corner, which a straight line would cut."""
    sides = np.diff([sample.values / scale for sample in arc.ordered], axis=0)
    lengths = np.linalg.norm(sides, axis=1)
    turns = (sides[:-1] * sides[1:]).sum(axis=1) < _CORNER * lengths[:-1] * lengths[1:]
    bent = (np.r_[turns, False] | np.r_[False, turns]) & (lengths > spacing / _FINER)
    return [pair for pair, keep in zip(pairwise(sorted(arc.samples)), bent, strict=True) if keep]
