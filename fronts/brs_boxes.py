"""Boundary-Rejection-Sampling of a front of three objectives that is known through boxes.

On an exact problem the outline has to be traced ray by ray. A surrogate gives thousands of points
of the front for nothing, so here it is read off their projection, with the edges of its gaps. The
rest is the paper's Algorithm 3b: parallel rays along the outline, and on a lattice inside it.
"""

from __future__ import annotations

from itertools import product

import numpy as np
import shapely

from fidelity.box import Array
from fronts.surface import CROWDED, PLANE, along, lattice, uncrowded

# Points more than this many spacings apart have a gap between them.
_LINK = 2.5
# The rim lies this many spacings outside the outline.
_RIM = 0.75
# Places that are collinear or equal but for rounding break the triangulation. On a binary grid of
# this step, in tolerances, its arithmetic is exact.
_GRID = 2.0**-16


def brs_rays(points: Array, spacing: float, *, rim: bool) -> Array:
    """Feet (n, 3), about `spacing` apart, of the rays that cross the front through `points`.

    The rays of the individual minima come first, then the outline, then the interior. Where the
    front is only a curve or a speck, rays go through its points. With `rim`, one more row of rays
    surrounds it all, for a front that may truly reach further.
    """
    places = points @ PLANE.T
    region = outlined(places, _LINK * spacing)
    rows = [places[points.argmin(axis=0)], _around(region, spacing), lattice(region, spacing)]
    rows.append(loose := places[~shapely.intersects_xy(region, *places.T)])
    if rim:
        pieces = [region, *shapely.points(loose[uncrowded(loose, spacing / 4)])]
        wider = shapely.union_all(shapely.buffer(pieces, _RIM * spacing, quad_segs=4))
        rows.append(_around(wider, spacing))
    feet = np.vstack([*rows, places])
    return feet[uncrowded(feet, CROWDED * spacing)] @ PLANE


def box_rays(low: Array, high: Array, spacing: float) -> Array:
    """Feet (n, 3), about `spacing` apart, of the rays that cross the box from `low` to `high`."""
    corners = np.array(list(product(*zip(low, high, strict=True))))
    # The buffer gives an area to a box that is only a line or a point.
    region = shapely.multipoints(corners @ PLANE.T).convex_hull.buffer(spacing / 100, quad_segs=1)
    feet = np.vstack([_around(region, spacing), lattice(region, spacing)])
    return feet[uncrowded(feet, CROWDED * spacing)] @ PLANE


def outlined(places: Array, link: float) -> shapely.Geometry:
    """The area of those triangles between `places` (n, 2) that have no side over `link`."""
    sites = shapely.multipoints(np.round(places / _GRID) * _GRID)
    triangles = shapely.get_parts(shapely.delaunay_triangles(sites))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)
    short = (np.linalg.norm(np.diff(corners, axis=1), axis=2) <= link).all(axis=1)
    region = shapely.coverage_union_all(triangles[short]) if short.any() else shapely.Polygon()
    shapely.prepare(region)
    return region


def _around(region: shapely.Geometry, spacing: float) -> Array:
    rings = shapely.get_rings(shapely.get_parts(region))
    return np.vstack(
        [np.empty((0, 2)), *(along(shapely.get_coordinates(r), spacing) for r in rings)]
    )
