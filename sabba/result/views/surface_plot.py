"""A front of three objectives: as a surface, and as cuts through it that can be read off."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection
from scipy.linalg import helmert
from scipy.spatial import Delaunay, QhullError

from fidelity.box import Array, Indices
from sabba.result.front_rows import tails
from sabba.result.records import ResultRecord
from sabba.result.views.canvas import (
    BLUE,
    GREY,
    INK,
    LITERAL,
    RED,
    SKY,
    dress,
    finite_rows,
    objective_label,
    shortened,
)
from sabba.result.views.front_marks import (
    Spot,
    draw_boxes,
    draw_others,
    draw_region,
    draw_reported,
    draw_spot,
)
from sabba.result.views.text import column

# A triangle with a side this many times the usual longest spans a hole, or lies beyond the edge.
_LONGEST_SIDE = 2.0
# Where the front is cut, as shares of the third objective's extent, and each cut's colour.
_CUTS = {0.2: INK, 0.5: "#9c179e", 0.8: "#e8643c"}
_ALL = [0, 1, 2]
_GAP: dict[str, Any] = {
    "marker": "+",
    "s": 9,
    "color": RED,
    "linewidths": 0.5,
    "alpha": 0.6,
    "rasterized": True,
    "label": "gap: no design here",
}


def draw_surface(ax: Any, result: ResultRecord, spot: Spot | None, limits: Array) -> None:
    """On a 3-D axis, seen from where it shows the most."""
    front, signs = result.front, result.schema.outputs.signs
    ax.computed_zorder = False
    draw_others(ax, result, _ALL, within=limits)
    if len(triangles := triangles_of(result)):
        corners = front.estimate[triangles]
        heights = Normalize(*limits[:, 2])(corners[..., 2].mean(axis=1))
        colors = colormaps["Blues"](0.15 + 0.45 * heights)
        surface = Poly3DCollection(corners, facecolors=colors, edgecolors=colors, linewidths=0.4)
        surface.set(zorder=2, rasterized=True)
        ax.add_collection3d(surface)
        ax.plot([], [], [], color=colormaps["Blues"](0.35), linewidth=7, label="estimated front")
    _draw_breaks(ax, result, _ALL, limits, zorder=3)
    rows = np.isfinite(result.errors).all(axis=1) & result.errors.any(axis=1)
    if rows.any():
        arms = result.errors[rows, None] * np.eye(3)
        ends = result.values[rows, None, None] + np.stack([-arms, arms], axis=2)
        bars = np.clip(ends, *limits).reshape(-1, 2, 3)
        ax.add_collection3d(
            Line3DCollection(bars, colors=BLUE, linewidths=0.6, alpha=0.6, zorder=4)
        )
    draw_reported(ax, result, _ALL)
    draw_spot(ax, spot, _ALL)
    for drawn in ax.collections:
        if hasattr(drawn, "set_depthshade"):
            drawn.set_depthshade(False)
    ax.set(xlim=limits[:, 0], ylim=limits[:, 1], zlim=limits[:, 2])
    for j, axis in enumerate((ax.xaxis, ax.yaxis, ax.zaxis)):
        axis.set_label_text(
            shortened(result.schema.outputs.names[j], 24), fontsize="small", **LITERAL
        )
        axis.set_major_locator(MaxNLocator(4))
        axis.set_tick_params(labelsize="small", pad=0)
    # The front faces along the diagonal of the objectives' signs.
    ax.view_init(
        elev=24, azim=np.degrees(np.arctan2(signs[1] * signs[2], signs[0] * signs[2])) - 12
    )
    ax.set_box_aspect(None, zoom=1.05)


def draw_sections(
    ax: Axes, result: ResultRecord, shown: list[int], spot: Spot | None, limits: Array
) -> None:
    """Two objectives against each other, with their trade-off at three values of the third."""
    front, triangles = result.front, triangles_of(result)
    draw_region(ax, result, shown, limits)
    draw_others(ax, result, shown)
    _draw_breaks(ax, result, shown, limits, zorder=2)
    if len(triangles):
        _draw_cuts(ax, result, shown, triangles)
    elif len(line := finite_rows(front.estimate[~front.gaps])):
        ax.scatter(
            line[:, shown[0]], line[:, shown[1]], s=4, color=SKY, zorder=2, label="estimated front"
        )
    draw_boxes(ax, result, shown, limits, strength=0.6)
    draw_reported(ax, result, shown)
    draw_spot(ax, spot, shown)
    dress(ax, *(objective_label(result, j) for j in shown))
    ax.set(xlim=limits[:, shown[0]], ylim=limits[:, shown[1]])


def _draw_breaks(
    ax: Axes, result: ResultRecord, shown: list[int], limits: Array, zorder: int
) -> None:
    """Those in view, since a 3-D axis does not clip."""
    points = result.front.estimate[result.front.gaps & ~tails(result)]
    if len(points := points[((points >= limits[0]) & (points <= limits[1])).all(axis=1)]):
        ax.scatter(*points[:, shown].T, zorder=zorder, **_GAP)


def _draw_cuts(ax: Axes, result: ResultRecord, shown: list[int], triangles: Indices) -> None:
    front, third = result.front, 3 - sum(shown)
    heights = result.values[:, third] if len(result.x) > 3 else front.estimate[triangles, third]
    levels = _rounded(heights.min() + np.ptp(heights) * np.array(list(_CUTS)), np.ptp(heights))
    banded, keys = (front.optimistic != front.pessimistic).any(), []
    sides = [(front.optimistic, 0.6), (front.pessimistic, 0.6)] if banded else []
    for level, color in zip(levels, _CUTS.values(), strict=True):
        for side, width in [*sides, (front.estimate, 2)]:
            segments = list(_cut(side[triangles], third, level)[..., shown])
            cut = LineCollection(
                segments, colors=color, linewidths=width, capstyle="round", zorder=6
            )
            ax.add_collection(cut, autolim=False)
        keys.append(cut)
    ax.plot([], [], color=GREY, linewidth=2, label="cut through the front")
    if banded:
        ax.plot([], [], color=GREY, linewidth=0.6, label="band around a cut")
    name = shortened(result.schema.outputs.names[third], 24)
    key = Legend(
        ax,
        [Line2D([], [], linestyle="none"), *keys],
        [f"cut where {name} is", *map(_trimmed, column(levels))],
        loc="lower left",
        bbox_to_anchor=(-0.07, 1),
        ncols=4,
        frameon=False,
        fontsize="small",
        handlelength=1.1,
        handletextpad=0.4,
        columnspacing=0.8,
        borderaxespad=0,
    )
    key.get_texts()[0].set(**LITERAL)
    ax.add_artist(key).set_clip_on(False)


def triangles_of(result: ResultRecord) -> Indices:
    """(n, 3) rows of the front that join into its surface; none if it is a curve or a point."""
    front, none = result.front, np.empty((0, 3), dtype=np.intp)
    rows = np.flatnonzero(np.isfinite(front.estimate).all(axis=1) & ~tails(result))
    if len(rows) < 4 or result.settings.get("dimension", 2) < 2 or not (result.tolerance > 0).all():
        return none
    points = result.schema.outputs.flip(front.estimate[rows]) / result.tolerance
    plane = (points - points.mean(axis=0)) @ helmert(3).T
    try:
        triangles = Delaunay(plane).simplices
    except QhullError:
        return none
    corners = plane[triangles]
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    triangles = rows[triangles[sides <= _LONGEST_SIDE * np.median(sides)]]
    return triangles[~front.gaps[triangles].any(axis=1)]


def _cut(corners: Array, j: int, level: float) -> Array:
    """(n, 2, 3): the segments along which triangles (n, 3, 3) have objective `j` at `level`."""
    corners = corners[np.isfinite(corners).all(axis=(1, 2))]
    following = np.roll(corners, -1, axis=1)
    crosses = (corners[..., j] > level) != (following[..., j] > level)
    a, b = corners[crosses], following[crosses]
    return (a + (b - a) * ((level - a[:, j]) / (b[:, j] - a[:, j]))[:, None]).reshape(-1, 2, 3)


def _rounded(levels: Array, extent: float) -> Array:
    """Levels that are easy to read, each within a tenth of `extent` of where it was."""
    step = 10 ** np.floor(np.log10(extent / 5)) if extent > 0 else 1.0
    return np.round(levels / step) * step


def _trimmed(text: str) -> str:
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text
