"""Evenly spread points on a front of three objectives.

A front is a height over the plane normal to (1, 1, 1), since no ray along that direction crosses
it twice. The height is fitted by a thin-plate spline. Points are put along the front's edges by
arc length, and those inside push each other apart over the spline until they lie evenly.
Distances are Euclidean, so the objectives must be on comparable scales.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import shapely
from scipy.interpolate import RBFInterpolator
from scipy.linalg import helmert
from scipy.ndimage import map_coordinates
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree

from fidelity.box import Array, Indices

PLANE = helmert(3)
# The area that each point of a hexagonal pattern has to itself, over its spacing squared.
HEXAGON = 0.75**0.5
# Edge points closer than this share of the spacing crowd each other, and one is left out.
CROWDED = 0.7
# Points push each other up to this many spacings apart, which packs them without leaving holes.
_REACH = 1.1
_PUSHES = 400
# The spline is fitted to at most this many points and tabulated on a grid of this side; areas are
# summed on a finer one.
_SPLINE_POINTS = 500
_GRID = 96
_CELLS = 256
# A place this many spacings from every point is a hole; in an even pattern none is beyond 0.6.
_HOLE = 0.8
# The neighbours among which a point looks for its links along a curve.
_LINKS = 64


class Surface:
    """The front through `points` (n, 3), over `region`: an area in the coordinates `PLANE`."""

    def __init__(self, points: Array, region: shapely.Geometry) -> None:
        self.region = region
        self._cells, self._areas = np.empty((0, 3)), np.empty(0)
        if region.area == 0:
            return
        shapely.prepare(region)
        # The grid follows the region's own axes, so that it also resolves a narrow strip.
        corners = shapely.get_coordinates(region)
        self._axes = np.linalg.eigh(np.cov(corners.T))[1]
        self._low = (corners @ self._axes).min(axis=0)
        self._size = np.ptp(corners @ self._axes, axis=0)
        apart = max(1e-3 * self._size.max(), 1e-12)
        while len(kept := uncrowded(points @ PLANE.T, apart)) > _SPLINE_POINTS:
            points, apart = points[kept], 1.3 * apart
        spline = RBFInterpolator(points[kept] @ PLANE.T, points[kept].mean(axis=1))
        self._heights = spline(self._grid(np.linspace(0, 1, _GRID))).reshape(_GRID, _GRID)
        places = self._grid((np.arange(_CELLS) + 0.5) / _CELLS)
        places = places[shapely.contains_xy(region, *places.T)]
        self._cells = self.lift(places)
        step = 1e-3 * self._size.min()
        rises = [
            self.lift(places + step * e).mean(axis=1) - self._cells.mean(axis=1) for e in np.eye(2)
        ]
        stretch = np.sqrt(1 + 3 * (np.square(rises).sum(axis=0)) / step**2)
        self._areas = stretch * self._size.prod() / _CELLS**2

    def lift(self, places: Array) -> Array:
        """The points (n, 3) of the surface over `places` (n, 2)."""
        cells = (places @ self._axes - self._low) * ((_GRID - 1) / self._size)
        heights = map_coordinates(self._heights, cells.T, order=1, mode="nearest")
        return places @ PLANE + heights[:, None]

    def edges(self) -> list[Array]:
        """The lines (k, 3) around the surface and its holes."""
        if self.region.area == 0:
            return []
        fine = shapely.segmentize(self.region, self._size.max() / _GRID)
        rings = shapely.get_rings(shapely.get_parts(fine))
        return [self.lift(shapely.get_coordinates(ring)) for ring in rings]

    def room(self, lines: Sequence[Array]) -> Callable[[float], float]:
        """For any spacing, how many points fit inside, once `lines` have theirs."""
        if len(self._cells) == 0:
            return lambda _: 0.0
        fine = np.vstack([along(line, self._size.max() / (2 * _CELLS)) for line in lines])
        depth = KDTree(fine).query(self._cells)[0]
        return lambda h: float(self._areas[depth > HEXAGON * h / 2].sum() / (HEXAGON * h**2))

    def fill(self, fixed: Array, count: int, spacing: float) -> Array:
        """`count` points (or all that fit) that lie evenly between each other and the `fixed`."""
        if count <= 0 or len(self._cells) == 0:
            return np.empty((0, 3))
        places = self._first_guess(fixed, count, spacing)
        moving, speed = len(places), np.zeros_like(places)
        for push in range(_PUSHES if moving else 0):
            points = np.vstack([self.lift(places), fixed])
            if push % 5 == 0:
                i, j = KDTree(points).query_pairs(1.4 * spacing, output_type="ndarray").T
            apart = points[i] - points[j]
            distance = np.maximum(np.sqrt(np.einsum("ij,ij->i", apart, apart)), 1e-9 * spacing)
            # The push stiffens as points close in, or under pressure they would pair up.
            overlap = np.clip(_REACH * spacing / distance - 1, 0, 1)
            force = (apart @ PLANE.T).T * overlap * (1 + overlap)
            total = [np.bincount(i, f, len(points)) - np.bincount(j, f, len(points)) for f in force]
            speed = 0.93 * speed + 0.1 * np.array(total).T[:moving]
            inside = shapely.contains_xy(self.region, *(places + speed).T)
            speed[~inside] = 0
            places = places + speed
        return self.lift(places)

    def _first_guess(self, fixed: Array, count: int, spacing: float) -> Array:
        """Rows of points, each with an equal share of the area that the `fixed` leave."""
        free = KDTree(fixed).query(self._cells, distance_upper_bound=spacing)[0] > 0.55 * spacing
        places, areas = self._cells[free] @ PLANE.T, self._areas[free]
        if len(places) == 0:
            return places
        across, lengthwise = (places @ self._axes).T
        row = np.floor(lengthwise / (HEXAGON * spacing))
        order = np.lexsort((np.where(row % 2, across, -across), row))
        share = np.cumsum(areas[order]) / areas.sum()
        bins = np.minimum((share * count).astype(int), count - 1)
        middles = np.searchsorted(share, (np.unique(bins) + 0.5) / count)
        return places[order[np.unique(np.minimum(middles, len(order) - 1))]]

    def _grid(self, shares: Array) -> Array:
        square = np.stack(np.meshgrid(shares, shares, indexing="ij"), axis=-1).reshape(-1, 2)
        return (self._low + square * self._size) @ self._axes.T


def along(line: Array, spacing: float) -> Array:
    """Points at equal distances near `spacing` along `line` (k, m), its two ends among them."""
    length = np.r_[0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))]
    stops = np.linspace(0, length[-1], max(round(length[-1] / spacing), 1) + 1)
    return np.column_stack([np.interp(stops, length, column) for column in line.T])


def lattice(region: shapely.Geometry, step: float, triangular: bool = True) -> Array:
    """The points of a triangular or square lattice that lie in `region`, row by row."""
    if region.area == 0:
        return np.empty((0, 2))
    rise = HEXAGON if triangular else 1.0
    left, bottom, right, top = region.bounds
    columns, rows = np.meshgrid(
        np.arange((right - left) / step + 1), np.arange((top - bottom) / (step * rise))
    )
    across = columns - 0.25 + (rows % 2 / 2 if triangular else 0)
    places = [left, bottom] + step * np.c_[across.ravel(), rise * (rows.ravel() + 0.5)]
    shapely.prepare(region)
    return places[shapely.contains_xy(region, *places.T)]


def uncrowded(points: Array, distance: float) -> Indices:
    """The rows of `points` that have no earlier such row within `distance`."""
    tree, free, kept = KDTree(points), np.ones(len(points), dtype=bool), []
    for i in range(len(points)):
        if free[i]:
            kept.append(i)
            free[tree.query_ball_point(points[i], distance)] = False
    return np.array(kept, dtype=np.intp)


def edge_points(lines: Sequence[Array], spacing: float) -> tuple[Array, Indices]:
    """Even points on `lines`, with the line of each. Ends go first, and then earlier lines."""
    parts = [along(line, spacing) for line in lines]
    points = np.vstack(parts)
    owner = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    inner = np.concatenate([np.r_[False, np.ones(len(part) - 2, bool), False] for part in parts])
    ring = np.array([len(line) > 2 and (line[0] == line[-1]).all() for line in lines])[owner]
    order = np.lexsort((inner & ~ring, ring))
    kept = order[uncrowded(points[order], CROWDED * spacing)]
    return points[kept], owner[kept]


def spacing_for(count: int, lines: Sequence[Array], room: Callable[[float], float]) -> float:
    """The spacing at which the points on `lines` and those with `room` inside are about `count`."""
    length = float(sum(np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in lines))
    low, high = length / (8 * count), 2 * length
    for _ in range(14):
        middle = float(np.sqrt(low * high))
        inside = room(middle)
        many = inside > count or inside + len(edge_points(lines, middle)[0]) > count
        low, high = (middle, high) if many else (low, middle)
    return high


def holes(points: Array, spacing: float, bridge: bool) -> Array:
    """Places between `points` with room for another, the roomiest first.

    With `bridge`, they are also sought on the links of the shortest tree that joins all points.
    """
    tree = KDTree(points)
    pairs = tree.query_pairs(3 * spacing, output_type="ndarray")
    if bridge:
        k = min(len(points), _LINKS)
        lengths, others = tree.query(points, k)
        # Before 1.17, SciPy's spanning tree takes only 32-bit indices.
        links = (
            np.repeat(np.arange(len(points), dtype=np.int32), k),
            others.ravel().astype(np.int32),
        )
        graph = coo_array((lengths.ravel(), links), shape=(len(points), len(points)))
        pairs = np.vstack([pairs, np.transpose(minimum_spanning_tree(graph).nonzero())])
    middles = points[pairs].mean(axis=1)
    room = tree.query(middles)[0]
    middles = middles[np.argsort(-room, kind="stable")[: (room > _HOLE * spacing).sum()]]
    return middles[uncrowded(middles, spacing)]
