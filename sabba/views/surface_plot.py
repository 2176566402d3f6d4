"""A front of three objectives: as a surface, and as cuts through it that can be read off."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection
from scipy.linalg import helmert
from scipy.spatial import Delaunay, QhullError

from fidelity.box import Array, Indices
from sabba.result import Result
from sabba.views.canvas import (
    BLUE,
    COLOR_MAP,
    GREY,
    LITERAL,
    RED,
    SKY,
    dress,
    finite_rows,
    objective_label,
    shortened,
)
from sabba.views.front_marks import Spot, draw_boxes, draw_others, draw_reported, draw_spot
from sabba.views.text import column

# A triangle with a side this many times the usual longest spans a hole, or lies beyond the edge.
_LONGEST_SIDE = 2.0
# Where the front is cut, as shares of the third objective's extent.
_CUTS = (0.2, 0.5, 0.8)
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


def draw_surface(ax: Any, result: Result, spot: Spot | None, limits: Array) -> None:
    """On a 3-D axis, seen from the good side of the first two objectives."""
    front, signs = result.front, result.schema.outputs.signs
    ax.computed_zorder = False
    draw_others(ax, result, _ALL, within=limits)
    if len(triangles := _triangles(result)):
        surface = Poly3DCollection(
            front.estimate[triangles], facecolors=SKY, shade=True, linewidths=0, antialiased=False
        )
        surface.set(alpha=0.55, zorder=2, rasterized=True)
        ax.add_collection3d(surface)
        ax.plot([], [], [], color=SKY, alpha=0.7, linewidth=7, label="estimated front")
    if front.gaps.any():
        ax.scatter(*front.estimate[front.gaps].T, zorder=3, **_GAP)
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
        axis.set_label_text(objective_label(result, j), fontsize="small", **LITERAL)
        axis.set_major_locator(MaxNLocator(4))
        axis.set_tick_params(labelsize="small", pad=0)
    # The front faces along the diagonal, and a view from near it shows the most of its surface.
    ax.view_init(
        elev=24, azim=np.degrees(np.arctan2(signs[1] * signs[2], signs[0] * signs[2])) - 12
    )
    ax.set_box_aspect(None, zoom=0.92)


def draw_sections(
    ax: Axes, result: Result, shown: list[int], spot: Spot | None, limits: Array
) -> None:
    """Two objectives against each other, with their trade-off at three values of the third."""
    front, third, triangles = result.front, 3 - sum(shown), _triangles(result)
    draw_others(ax, result, shown)
    if front.gaps.any():
        ax.scatter(*front.estimate[front.gaps][:, shown].T, zorder=2, **_GAP)
    if len(triangles):
        heights = front.estimate[triangles, third]
        levels = heights.min() + np.ptp(heights) * np.array(_CUTS)
        levels = _rounded(levels, np.ptp(heights))
        for level, text, share in zip(levels, column(levels), _CUTS, strict=True):
            color = colormaps[COLOR_MAP](share - 0.15)
            if len(cut := _cut(front.estimate[triangles], third, level)[..., shown]):
                ax.add_collection(
                    LineCollection(
                        list(cut), colors=color, linewidths=2, zorder=4.5, capstyle="round"
                    ),
                    autolim=False,
                )
                words = f"{shortened(result.schema.outputs.names[third], 14)} = {_trimmed(text)}"
                ends = cut.reshape(-1, 2)
                ax.annotate(
                    words,
                    ends[ends[:, 1].argmax()],
                    (3, 5),
                    textcoords="offset points",
                    color=color,
                    fontsize="small",
                    zorder=6,
                    in_layout=False,
                    bbox={"facecolor": ax.get_facecolor(), "alpha": 0.85, "linewidth": 0, "pad": 1},
                    **LITERAL,
                )
            if (front.optimistic != front.pessimistic).any():
                for side in (front.optimistic, front.pessimistic):
                    edge = _cut(side[triangles], third, level)[..., shown]
                    ax.add_collection(
                        LineCollection(
                            list(edge), colors=color, linewidths=0.7, alpha=0.6, zorder=3
                        ),
                        autolim=False,
                    )
        if (front.optimistic != front.pessimistic).any():
            ax.plot([], [], color=GREY, linewidth=0.7, label="band around a cut")
        ax.plot([], [], color=GREY, linewidth=2, label="cut through the front")
    elif len(line := finite_rows(front.estimate[~front.gaps])):
        ax.scatter(*line[:, shown].T, s=4, color=SKY, zorder=2, label="estimated front")
    draw_boxes(ax, result, shown, limits, strength=0.6)
    draw_reported(ax, result, shown)
    draw_spot(ax, spot, shown)
    dress(ax, *(objective_label(result, j) for j in shown))
    ax.set(xlim=limits[:, shown[0]], ylim=limits[:, shown[1]])


def _triangles(result: Result) -> Indices:
    """(n, 3) rows of the front that join into its surface; none if it is a curve or a point."""
    front, none = result.front, np.empty((0, 3), dtype=np.intp)
    rows = np.flatnonzero(np.isfinite(front.estimate).all(axis=1))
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
