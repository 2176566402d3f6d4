"""Boundary-Rejection-Sampling: an even sample of a front of three objectives.

Herrmann-Wicklmayr and Flaßkamp, "Boundary-Rejection-Sampling for Computing Pareto Fronts
Efficiently and Uniformly". "radial" and "parallel" are its Algorithm 3a and 3b. "even" goes
further: it fits the front from a coarse sample, and spreads its rays evenly over the front itself.

A *point* here is normalised: the ideal point is at 0 and the nadir at 1.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree, QhullError

from fidelity.box import Array
from fidelity.dominance import pareto_mask
from fronts.anchors import Anchors
from fronts.outline import Arc, arcs_between, trace
from fronts.rays import Effort, Ray, RaySolver, Sample, Shot, samples_of, shoot
from fronts.surface import (
    CROWDED,
    HEXAGON,
    PLANE,
    Surface,
    edge_points,
    holes,
    lattice,
    spacing_for,
    uncrowded,
)

VARIANTS = ("even", "parallel", "radial")
# The paper's outline for 1,000 points: 81 rays, refined until neighbours are this far apart.
_OUTLINE_RAYS = 81
_OUTLINE_SPACING = 0.075
# Shares of the points that "even" spends on its coarse interior, and at most on the edges of gaps.
_COARSE = 0.12
_GAP_EDGES = 0.2
_LEAST_COARSE = 20
# A sample short by this share of the points gets at most that share more rays, into its holes.
_SHORT = 0.02
_TOP_UP = 0.15
# Solved points closer than this share of the spacing are too close to keep both.
_TOO_CLOSE = 0.55
# A sample of the outline within this share of the spacing from a target stands for it.
_NEAR_ENOUGH = 0.1
# Points closer than this are the same point.
_SAME = 1e-5


class Brs:
    """One run of BRS. `run` yields after each ray.

    Attributes:
        ideal, extent: What normalises the objectives. Where not given, they are the outline's.
        edge, interior: The shots that are meant to become the result.
        scouts: The shots of "even" that only serve to find the front's shape.
        spacing: The usual distance between neighbouring points.
        dimension: 2 for a surface, 1 for a curve and 0 for a point.
    """

    def __init__(
        self,
        solver: RaySolver,
        anchors: Anchors,
        count: int,
        variant: str,
        ideal: Array | None = None,
        nadir: Array | None = None,
    ) -> None:
        self.solver, self.anchors, self.count, self.variant = solver, anchors, count, variant
        self._given = ideal, nadir
        self.edge: list[Shot] = []
        self.interior: list[Shot] = []
        self.scouts: list[Shot] = []
        self._normalise(anchors.values)
        self._arcs = [] if anchors.flat.all() else arcs_between(anchors, solver.noise)
        # The front fills less than the unit cube if the user's ideal or nadir lies far out.
        self._size = float(np.ptp(self.points(list(anchors.samples.values())), axis=0).max()) or 1.0
        self._stride = self._size * min(_OUTLINE_SPACING * math.sqrt(1000 / count), 0.25)
        self.spacing, self.dimension = self._stride / 2, 2 if self._arcs else 0
        self._spread = False

    def run(self) -> Iterator[None]:
        if not self._arcs:
            return
        yield from self._outline()
        polygon = _polygon(self._ring() @ PLANE.T)
        # The chords of two arcs along one curve enclose slivers of about this width.
        if polygon.buffer(-(1e-3 * self._size + self._stride**2 / (4 * self._size))).is_empty:
            self.dimension, polygon = 1, shapely.Polygon()
        if self.variant != "even" and self.dimension == 2:
            yield from self._published(polygon)
        if self.variant == "even" or self.dimension == 1:
            self.scouts, self.edge, self.interior = self.edge + self.interior, [], []
            yield from self._even(polygon)
            yield from self._top_up()
        yield from self._repeat_beaten(self.edge)
        yield from self._repeat_beaten(self.interior)

    def points(self, samples: Sequence[Sample]) -> Array:
        return (np.array([s.values for s in samples]).reshape(-1, 3) - self.ideal) / self.extent

    def samples(self) -> list[Sample]:
        """The distinct samples that none dominates."""
        if self.dimension == 0:
            return [self.anchors.best()]
        anchors = list(self.anchors.samples.values())
        meant, scouts = samples_of(self.edge + self.interior), samples_of(self.scouts)
        # A corner's sample may lose to its twin by rounding, so every anchor is meant as well.
        meant += anchors if self._spread else []
        samples = meant + scouts if self._spread else anchors + scouts + meant
        points = self.points(samples)
        kept = np.flatnonzero(pareto_mask(points))
        kept = kept[uncrowded(points[kept], _TOO_CLOSE * self.spacing if self._spread else _SAME)]
        if self._spread and (kept < len(meant)).any():
            # A scout stays only where it is alone, as on a speck of the front.
            own, others = kept[kept < len(meant)], kept[kept >= len(meant)]
            alone = others[KDTree(points[own]).query(points[others])[0] > self.spacing]
            kept = np.r_[own, alone[uncrowded(points[alone], self.spacing)]]
        elif not self._spread:
            # Anchors may coincide, and the outline's refinement crowds the two sides of a jump.
            inner = kept >= len(samples) - len(samples_of(self.interior))
            outer = kept[~inner]
            kept = np.r_[outer[uncrowded(points[outer], self._stride / 4)], kept[inner]]
        return [samples[i] for i in kept]

    def _normalise(self, values: Array) -> None:
        ideal, nadir = self._given
        self.ideal = values.min(axis=0) if ideal is None else ideal
        extent = (values.max(axis=0) if nadir is None else nadir) - self.ideal
        # An objective that is level at the anchors may still vary between them.
        level = extent <= np.where(self.anchors.flat, 1e-6 * self.anchors.scale, 0.0)
        self.extent = np.where(level, self.anchors.scale, extent)

    def _outline(self) -> Iterator[None]:
        chords = np.array(
            [np.linalg.norm(np.diff(self.points(a.ordered), axis=0)) for a in self._arcs]
        )
        rays = _OUTLINE_RAYS * _OUTLINE_SPACING * self._size / self._stride
        radial = self.variant != "even"
        for arc, chord in zip(self._arcs, chords, strict=True):
            steps = max(round(rays * chord / chords.sum()), 2)
            yield from trace(self.solver, arc, self.ideal, self.extent, steps, self._stride, radial)
            self.edge += arc.shots
        self._normalise(
            np.vstack([self.anchors.values, *(s.values for s in samples_of(self.edge))])
        )

    def _ring(self) -> Array:
        return self.points([sample for arc in self._arcs for sample in arc.ordered])

    def _published(self, polygon: shapely.Geometry) -> Iterator[None]:
        """Algorithm 3: a lattice on the plane, less the points outside the outline."""
        wanted = max(self.count - len(self.samples()), 1)
        self.spacing = math.sqrt(polygon.area / wanted)
        if self.variant == "parallel":
            rays = [self._ray(place @ PLANE + 0.5) for place in _lattice(polygon, wanted, False)]
        else:
            inward = np.maximum(1 - self._ring(), 1e-12)
            polygon = _polygon(inward / inward.sum(axis=1, keepdims=True) @ PLANE.T)
            shares = np.maximum(_lattice(polygon, wanted, True) @ PLANE + 1 / 3, 1e-6)
            rays = [self._ray(1 - share, share) for share in shares]
        first = rays[:: max(len(rays) // _LEAST_COARSE, 1)]
        for i, ray in enumerate(first + [ray for ray in rays if ray not in first], 1):
            self.interior.append(shoot(self.solver, ray))
            yield
            # A bent curve and its chord enclose an area too, but no ray inside it hits.
            if i == len(first) >= _LEAST_COARSE and not any(shot.hit for shot in self.interior):
                self.dimension = 1
                return

    def _even(self, polygon: shapely.Geometry) -> Iterator[None]:
        region = shapely.Polygon()
        if self.dimension == 2:
            coarse = max(round(_COARSE * self.count), _LEAST_COARSE)
            inner = polygon.buffer(-0.4 * math.sqrt(polygon.area / coarse))
            first = len(self.scouts)
            yield from self._scout(_lattice(inner, coarse, True))
            yield from self._scout_gaps(first, math.sqrt(polygon.area / self.count))
            yield from self._repeat_beaten(self.scouts)
            if any(shot.hit for shot in self.scouts[first:]) or len(self.scouts) == first:
                region = _without_gaps(polygon, *self._hits_and_misses(first))
            else:
                self.dimension = 1
        surface = Surface(self._scouted(), region)
        pieces = [(arc, line) for arc in self._arcs for line in self._unbroken(arc)]
        lines = [line for _, line in pieces] + surface.edges()
        room = surface.room(lines)
        self.spacing = spacing = spacing_for(self.count, lines, room)
        targets, owners = edge_points(lines, spacing)
        for i in np.argsort(owners, kind="stable"):
            target, arc = targets[i], pieces[owners[i]][0] if owners[i] < len(pieces) else None
            self.edge.append(self._shoot_edge(target, arc))
            yield
        solved = self.points(samples_of(self.edge))
        solved = solved[uncrowded(solved, _TOO_CLOSE * spacing)]
        # Where an edge ray missed, its target still keeps the interior points away from there.
        fixed = np.vstack([solved, targets[KDTree(solved).query(targets)[0] > CROWDED * spacing]])
        inside = surface.fill(fixed, round(room(spacing)), spacing)
        for target in inside:
            self.interior.append(shoot(self.solver, self._ray(target)))
            yield
        self._spread = True

    def _top_up(self) -> Iterator[None]:
        """If rays missed and left the sample short, shoot into its holes, the widest first."""
        tried, allowed = np.full((1, 3), 1e9), round(_TOP_UP * self.count)
        while len(tried) <= allowed:
            points = self.points(self.samples())
            short = self.count - len(points)
            if len(points) < 2 or (short < _SHORT * self.count and self.dimension == 2):
                return
            middles = holes(points, self.spacing, bridge=self.dimension == 1)
            middles = middles[KDTree(tried).query(middles)[0] > CROWDED * self.spacing]
            middles = middles[: allowed + 1 - len(tried)]
            if len(middles) == 0:
                return
            tried = np.vstack([tried, middles])
            for middle in middles:
                self.edge.append(shoot(self.solver, self._ray(middle), Effort.CHECKED))
                yield

    def _shoot_edge(self, target: Array, arc: Arc | None) -> Shot:
        if arc is None:
            return shoot(self.solver, self._ray(target))
        ray = arc.ray(self.ideal + target * self.extent, self.extent)
        distances = np.linalg.norm(self.points(arc.ordered) - target, axis=1)
        nearest = arc.ordered[distances.argmin()]
        if distances.min() < max(_SAME, _NEAR_ENOUGH * self.spacing):
            return Shot(arc.ray(nearest.values, self.extent), nearest)
        shot = Shot(ray, self.solver.solve(ray, Effort.WARM, nearest))
        # In a small jump of the arc, the front's edge is a notch that an ordinary ray finds.
        return shot if shot.hit else shoot(self.solver, self._ray(target))

    def _unbroken(self, arc: Arc) -> list[Array]:
        """The pieces of `arc` between its jumps."""
        line = self.points(arc.ordered)
        jumps = np.linalg.norm(np.diff(line, axis=0), axis=1) > 1.25 * self._stride
        return np.split(line, np.flatnonzero(jumps) + 1)

    def _scout(self, places: Array) -> Iterator[None]:
        for i, place in enumerate(places):
            # Now and then a ray looks for other minima, even if none has shown so far.
            effort = Effort.CHECKED if self.solver.rugged or i % 10 == 0 else Effort.WARM
            self.scouts.append(shoot(self.solver, self._ray(place @ PLANE + 0.5), effort))
            yield

    def _scout_gaps(self, first: int, spacing: float) -> Iterator[None]:
        """Halve the distance between rays that hit and their neighbours that missed."""
        allowed = len(self.scouts) + max(round(_GAP_EDGES * self.count), _LEAST_COARSE)
        while len(self.scouts) < allowed:
            hits, misses = self._hits_and_misses(first)
            places = np.vstack([hits, misses])
            try:
                triangles = Delaunay(places).simplices
            except QhullError:
                return
            sides = np.sort(
                np.vstack([triangles[:, [0, 1]], triangles[:, [1, 2]], triangles[:, [0, 2]]])
            )
            sides = np.unique(sides[(sides[:, 0] < len(hits)) & (sides[:, 1] >= len(hits))], axis=0)
            middles = places[sides].mean(axis=1)
            tried = np.vstack([places, self._feet(self.scouts[first:])])
            clear = KDTree(tried).query(middles)[0]
            middles = middles[np.argsort(-clear)[: (clear > 0.6 * spacing).sum()]]
            if len(middles) == 0:
                return
            yield from self._scout(
                middles[uncrowded(middles, spacing)][: allowed - len(self.scouts)]
            )

    def _scouted(self) -> Array:
        """The points of the anchors and the scouts that none of them dominates."""
        points = self.points([*self.anchors.samples.values(), *samples_of(self.scouts)])
        return points[pareto_mask(points)]

    def _hits_and_misses(self, first: int) -> tuple[Array, Array]:
        """Places on the plane that are known to be on the front, and those of missed scouts."""
        hits = self._scouted() @ PLANE.T
        missed = self._feet([s for s in self.scouts[first:] if s.sample is not None and not s.hit])
        return hits[uncrowded(hits, _SAME)], missed[KDTree(hits).query(missed)[0] > 1e-3]

    def _feet(self, shots: Sequence[Shot]) -> Array:
        origins = np.array([shot.ray.origin for shot in shots]).reshape(-1, 3)
        return (origins - self.ideal) / self.extent @ PLANE.T

    def _ray(self, point: Array, direction: Array | None = None) -> Ray:
        slant = self.extent if direction is None else self.extent * direction
        return Ray.through(self.ideal + point * self.extent, slant, self.extent)

    def _repeat_beaten(self, shots: list[Shot]) -> Iterator[None]:
        """Solve again each ray that failed, or that a design met since then does better on."""
        known = self.solver.known
        for i, shot in enumerate(shots):
            if shot.sample is None or (self.solver.rugged and shot.beaten_by(known)):
                again = shoot(self.solver, shot.ray)
                shots[i] = shot if again.sample is None else again
                yield


def _polygon(ring: Array) -> shapely.Geometry:
    """The area within `ring`, which may touch or cross itself."""
    if len(ring) < 3:
        return shapely.Polygon()
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapely.Polygon(ring))))
    return shapely.union_all([shapely.Polygon(), *parts[shapely.area(parts) > 0]])


def _lattice(region: shapely.Geometry, count: int, triangular: bool) -> Array:
    """About `count` points of a square or triangular lattice in `region`, row by row."""
    cell = region.area / (count * (HEXAGON if triangular else 1.0))
    return lattice(region, math.sqrt(cell), triangular)


def _without_gaps(polygon: shapely.Geometry, hits: Array, misses: Array) -> shapely.Geometry:
    """`polygon`, less the places that are nearer to a miss than to any hit."""
    if len(misses) == 0:
        return polygon
    misses = misses[uncrowded(misses, _SAME)]
    sites = shapely.multipoints(np.vstack([hits, misses]))
    cells = shapely.make_valid(
        shapely.get_parts(shapely.voronoi_polygons(sites, extend_to=polygon))
    )
    empty = shapely.STRtree(cells).query(shapely.points(misses), predicate="within")[1]
    parts = shapely.get_parts(polygon - shapely.union_all(cells[empty]))
    return shapely.union_all([shapely.Polygon(), *parts[shapely.area(parts) > 1e-9]])
